import { execFile } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export const ROOT = join(__dirname, '../..');
export const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');
export const TSX = join(ROOT, 'node_modules/tsx/dist/cli.mjs');

/** On a busy machine, the build outlasts the limit of a test. */
const BUILD_MILLISECONDS = 180_000;

/** Runs Node and gives what it printed. A failure carries the output too. */
export function node(args, { cwd = ROOT, env = {} } = {}): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(
      process.execPath,
      args,
      { cwd, env: { ...process.env, DATABASE_URL: '', ...env }, maxBuffer: 2 ** 26 },
      (error, stdout, stderr) =>
        error ? reject(new Error(`${args.join(' ')}\n${stdout}\n${stderr}`)) : resolve(stdout),
    );
  });
}

/** A user's project that has Decorm, freshly built, in its node_modules. It sits in the checkout to share the rest. */
export function userProject() {
  const project = {
    folder: '',
    write(files) {
      for (const [name, text] of Object.entries<any>(files)) {
        mkdirSync(dirname(join(project.folder, name)), { recursive: true });
        writeFileSync(join(project.folder, name), typeof text === 'string' ? text : JSON.stringify(text));
      }
    },
    node: (args, { folder = '.', env = {} } = {}) => node(args, { cwd: join(project.folder, folder), env }),
  };
  beforeAll(async () => {
    mkdirSync(join(ROOT, '.scratch'), { recursive: true });
    project.folder = mkdtempSync(join(ROOT, '.scratch/project-'));
    project.write({ 'package.json': { name: 'app' } });
    const installed = join(project.folder, 'node_modules/decorm');
    await node(['scripts/build.mjs', join(installed, 'dist'), '--noCheck']);
    copyFileSync(join(ROOT, 'package.json'), join(installed, 'package.json'));
  }, BUILD_MILLISECONDS);
  afterAll(() => rmSync(project.folder, { recursive: true, force: true }));
  return project;
}
