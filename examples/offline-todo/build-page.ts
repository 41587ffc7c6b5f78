import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { build } from 'esbuild';

const inPage = (name: string): string => join(__dirname, 'page', name);

async function bundle(name: string): Promise<string> {
  // The condition takes Decorm from this repository's source. An app that has installed it needs none.
  const conditions = ['decorm-source'];
  const options = { entryPoints: [inPage(name)], bundle: true, minify: true, target: 'es2022', conditions };
  const { outputFiles } = await build({ ...options, write: false });
  return outputFiles.map(({ text }) => text).join('');
}

/** The page's files, by their path. */
export async function buildPage(): Promise<Map<string, { type: string; text: string }>> {
  return new Map([
    ['/', { type: 'text/html', text: await readFile(inPage('index.html'), 'utf8') }],
    ['/style.css', { type: 'text/css', text: await readFile(inPage('style.css'), 'utf8') }],
    ['/app.js', { type: 'text/javascript', text: await bundle('app.ts') }],
    ['/worker.js', { type: 'text/javascript', text: await bundle('worker.ts') }],
  ]);
}
