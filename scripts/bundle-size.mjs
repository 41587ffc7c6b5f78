// Bundles small apps for a browser from dist/, as a user's bundler would, and prints their sizes.
import { gzipSync } from 'node:zlib';
import { build, version } from 'esbuild';

const MODEL = `export { access, Allow, column, Database, generated, id, maxlength, Model, model, Op, required, version } from 'decorm';`;
const HTTP = `export { http } from 'decorm/http';`;
const INDEXED_DB = `export { indexedDb } from 'decorm/browser';`;

const APPS = {
  'http()': [MODEL, HTTP],
  'indexedDb()': [MODEL, INDEXED_DB],
  'synced() with both': [MODEL, HTTP, INDEXED_DB, `export { synced } from 'decorm/sync';`],
};

console.log(`esbuild ${version}`);
for (const [name, lines] of Object.entries(APPS)) {
  const stdin = { contents: lines.join('\n'), resolveDir: process.cwd() };
  const options = { bundle: true, minify: true, format: 'esm', target: 'es2022', tsconfigRaw: {}, write: false };
  const [{ contents }] = (await build({ stdin, ...options })).outputFiles;
  const kilobytes = ({ length }) => `${Math.round(length / 1000)} kB`;
  console.log(`${name}: ${kilobytes(contents)} minified, ${kilobytes(gzipSync(contents, { level: 9 }))} gzipped`);
}
