// Installs Decorm into empty folders, from its tarball and from the last commit's git URL, and runs the README's example.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const root = process.cwd();
const { devDependencies, exports: entryPoints } = JSON.parse(readFileSync('package.json', 'utf8'));
const example = /^```ts\n([^]*?)^```/m.exec(readFileSync('README.md', 'utf8'))[1];
const promised = [...example.matchAll(/\/\/ → (.*)$/gm)].map(([, line]) => `${line}\n`).join('');
const pinned = (name) => `${name}@${devDependencies[name]}`;
const COMPILERS = { 'typescript-5': 'typescript@5.2', typescript: 'typescript@6', 'typescript-7': 'typescript@7' };
const NEST_VERSIONS = { tarball: 11, git: 12 };

const folder = mkdtempSync(join(tmpdir(), 'decorm-install-'));
// To build from git, npm installs the development dependencies and then throws them away. Where their SQLite drivers
// have to be compiled, optimising them takes minutes.
const env = { ...process.env, CFLAGS: '-O0', CXXFLAGS: '-O0' };
const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, env, encoding: 'utf8', stdio: 'pipe' });

function checkInstall(name, specifier) {
  const app = join(folder, name);
  const write = (file, content) =>
    writeFileSync(join(app, file), typeof content === 'string' ? content : JSON.stringify(content));
  const node = (...args) => run(app, process.execPath, ...args);
  const check = (what, work) => {
    rmSync(join(app, 'app.db'), { force: true });
    work();
    console.log(`ok: from ${name}, ${what}`);
  };
  mkdirSync(app);
  write('package.json', { name: 'app', private: true });
  const compilers = Object.entries(COMPILERS).map(([alias, version]) =>
    alias === 'typescript' ? version : `${alias}@npm:${version}`,
  );
  run(app, 'npm', 'install', '--prefer-offline', specifier, ...compilers, ...['tsx', 'jest', 'ts-jest'].map(pinned));

  check('every entry point but nestjs loads with no optional peer, and a missing driver says how to install it', () => {
    const names = Object.keys(entryPoints).filter((path) => !/json|nestjs/.test(path));
    const script = `${names.map((path) => `await import('decorm${path.slice(1)}');`).join('')}
      const [{ Database }, { sqlite }] = [await import('decorm'), await import('decorm/sqlite')];
      await new Database({ adapter: sqlite(':memory:') }).syncSchema().catch((error) => console.log(String(error)));`;
    assert.match(node('--input-type=module', '-e', script), /^UnsupportedError: .*npm install better-sqlite3@12/);
  });
  // Compiling the driver again would take minutes, and show nothing about Decorm.
  for (const module of ['better-sqlite3', 'bindings', 'file-uri-to-path']) {
    cpSync(join(root, 'node_modules', module), join(app, 'node_modules', module), { recursive: true });
  }

  const options = { strict: true, skipLibCheck: false, target: 'ES2022', module: 'Node16', types: [], outDir: 'out' };
  for (const file of ['main.mts', 'main.cts', 'script.ts']) write(file, example);
  write(
    'entries.mts',
    Object.keys(entryPoints)
      .filter((path) => !/json|internal|nestjs/.test(path))
      .map((path, i) => `export * as entry${i} from 'decorm${path.slice(1)}';`)
      .join('\n'),
  );
  for (const experimentalDecorators of [true, false]) {
    const dialect = experimentalDecorators ? 'legacy' : 'standard';
    write('tsconfig.json', {
      compilerOptions: { ...options, experimentalDecorators },
      files: ['main.mts', 'main.cts', 'script.ts', 'entries.mts'],
    });
    for (const [alias, version] of Object.entries(COMPILERS)) {
      node(`node_modules/${alias}/bin/tsc`);
      check(`${dialect} decorators, ${version}, import`, () => assert.equal(node('out/main.mjs'), promised));
      check(`${dialect} decorators, ${version}, require`, () => assert.equal(node('out/main.cjs'), promised));
    }
    // On Node 20, a .cts entry under tsx cannot load a package that requires JSON, as class-validator does.
    for (const file of ['main.mts', 'script.ts']) {
      check(`${dialect} decorators, tsx, ${file}`, () =>
        assert.equal(node('node_modules/tsx/dist/cli.mjs', file), promised),
      );
    }
  }

  check('the command, from init to a migrated database', () => {
    const decorm = (...args) => run(app, 'npx', '--no', '--', 'decorm', ...args);
    for (const args of [['init'], ['migrate', 'generate', 'init'], ['migrate', 'up']]) decorm(...args);
    assert.match(decorm('migrate', 'check'), /^No drift/);
    assert.equal(decorm('export', 'User'), 'id,email,name,createdAt,version\n');
  });

  write('tsconfig.json', {
    compilerOptions: { strict: true, target: 'ES2022', module: 'CommonJS', experimentalDecorators: true, types: [] },
  });
  write('jest.config.js', "module.exports = { preset: 'ts-jest' };");
  write(
    'main.test.ts',
    `${example.replace(/^main\(\).*$/m, '')}\ndeclare const test: any;\ntest('the example', () => main());`,
  );
  check('a default Jest', () => {
    const output = node('node_modules/jest/bin/jest.js');
    for (const line of promised.trim().split('\n')) assert.ok(output.includes(line), line);
  });

  // Last, since it removes the driver that was copied in.
  const nest = NEST_VERSIONS[name];
  run(app, 'npm', 'install', '--prefer-offline', `@nestjs/common@${nest}`, `@nestjs/core@${nest}`);
  check(`decorm/nestjs loads with Nest ${nest} alone`, () => {
    const script = "console.log((await import('decorm/nestjs')).DecormModule.name)";
    assert.equal(node('--input-type=module', '-e', script), 'DecormModule\n');
  });
}

try {
  const tarball = run(root, 'npm', 'pack', '--silent', '--pack-destination', folder).trim().split('\n').at(-1);
  checkInstall('tarball', join(folder, tarball));
  checkInstall('git', `git+${pathToFileURL(root)}`);
} catch (error) {
  console.error(error.stdout ?? '', error.stderr ?? '', error.message);
  process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
