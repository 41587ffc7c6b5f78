// Installs the rivals and Decorm as packed into bench/, compiles the benchmark and runs it with this script's arguments.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const bench = join(root, 'bench');
const npm = (cwd, ...args) =>
  execFileSync('npm', [...args, '--loglevel=error'], { cwd, stdio: ['ignore', 'ignore', 'inherit'] });

console.error('Packing Decorm and installing it beside its rivals…');
if (!existsSync(join(bench, 'node_modules'))) npm(bench, 'ci', '--ignore-scripts');
const folder = mkdtempSync(join(tmpdir(), 'decorm-pack-'));
try {
  npm(root, 'pack', '--pack-destination', folder);
  npm(bench, 'install', '--no-save', '--ignore-scripts', join(folder, readdirSync(folder)[0]));
} finally {
  rmSync(folder, { recursive: true, force: true });
}
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
execFileSync(process.execPath, [tsc, '-p', bench], { stdio: 'inherit' });
const main = join(bench, 'dist', 'main.js');
process.exitCode = spawnSync(process.execPath, [main, ...process.argv.slice(2)], { stdio: 'inherit' }).status ?? 1;
