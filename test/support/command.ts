import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { uniqueName } from './backends';
import { userProject } from './project';

export const TSCONFIG = {
  compilerOptions: {
    strict: true,
    target: 'ES2022',
    module: 'Node16',
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    types: [],
  },
};

const IMPORTS = `import { belongsTo, check, column, createdAt, generated, hash, hasMany, id, index, Model, model, Op, required, unique, version } from 'decorm';`;

/** Gives a function that makes a new app, whose `decorm` is the built command in a process of its own. */
export function apps() {
  const project = userProject();
  return (url = undefined) => {
    const name = uniqueName();
    const folder = join(project.folder, name);
    mkdirSync(folder);
    const bin = join(project.folder, 'node_modules/decorm/dist/cli/src/bin.js');
    const app = {
      folder,
      bin,
      write: (files) =>
        project.write(Object.fromEntries(Object.entries(files).map(([path, text]) => [join(name, path), text]))),
      read: (path) => readFileSync(join(folder, path), 'utf8'),
      list: (path = '.') => readdirSync(join(folder, path)).sort(),
      node: (...args) => project.node(args, { folder: name, env: { DATABASE_URL: url } }),
      /** A config that holds these classes. */
      declare(classes) {
        const names = [...classes.matchAll(/class (\w+)/g)].map(([, one]) => one);
        const config = `export default { url: process.env.DATABASE_URL, models: [${names}] };`;
        app.write({ 'tsconfig.json': TSCONFIG, 'decorm.config.ts': [IMPORTS, classes, config].join('\n') });
      },
      run(line, { input = '', cwd = '.' } = {}): Promise<any> {
        const args = [bin, ...(Array.isArray(line) ? line : line.split(' ').filter(Boolean))];
        const options = { cwd: join(folder, cwd), env: { ...process.env, DATABASE_URL: url }, maxBuffer: 2 ** 26 };
        return new Promise((resolve) => {
          const child = execFile(process.execPath, args, options, (error, stdout, stderr) =>
            resolve({ code: error?.code ?? 0, stdout, stderr }),
          );
          child.stdin.end(input);
        });
      },
      async ok(line, options = {}) {
        const { code, stdout, stderr } = await app.run(line, options);
        if (code !== 0) throw new Error(`decorm ${line} exited with ${code}:\n${stdout}${stderr}`);
        return stdout;
      },
      /** Its one message, which is no stack trace. */
      async fails(line, exitCode) {
        const { code, stderr } = await app.run(line);
        expect({ code, stderr }).toEqual({ code: exitCode, stderr: expect.stringMatching(/^decorm: /) });
        expect(stderr).not.toMatch(/^\s+at |node:internal/m);
        return stderr;
      },
      async migrate(flags = '') {
        await app.ok(`migrate generate step ${flags}`);
        await app.ok('migrate up');
        return app.read(`migrations/${app.list('migrations').at(-1)}`);
      },
    };
    return app;
  };
}
