// Compiles the packages into dist/, or into the folder given first. Further arguments go to tsc.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { bindImports } from './bind-imports.mjs';
import { emitForBundlers } from './emit-for-bundlers.mjs';
import { joinCore } from './join-core.mjs';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const [folder = 'dist', ...flags] = process.argv.slice(2);
const dist = resolve(folder);

// tsc leaves the output of deleted sources behind, and it would be published.
rmSync(dist, { recursive: true, force: true });
execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json', '--outDir', dist, ...flags], { stdio: 'inherit' });
bindImports(dist);
joinCore(join(dist, 'core/src'));
emitForBundlers(dist);
chmodSync(join(dist, 'cli/src/bin.js'), 0o755);
