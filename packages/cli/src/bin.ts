#!/usr/bin/env node
import { main } from './main';
import { explain } from './failure';

/** What a config has opened, such as the app's own pool, would keep the process alive. */
function exit(code: number): void {
  process.stderr.write('', () => process.stdout.write('', () => process.exit(code)));
}

// A reader such as `head` has seen enough.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));
process.on('uncaughtException', (error) => {
  process.stderr.write(`decorm: ${explain(error).message}\n`);
  exit(1);
});
process.exitCode = 1;
void main(process.argv.slice(2)).then(exit);
