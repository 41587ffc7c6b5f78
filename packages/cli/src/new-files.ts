import { existsSync, promises as fs, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { QueryError } from 'decorm';
import { fileError, platform } from 'decorm/internal';
import { findAbove } from './config';

/** Imports between ES modules need an extension, which some tools for CommonJS refuse. */
export function importExtensionIn(folder: string): string {
  const manifest = findAbove(resolve(folder), ['package.json']);
  return manifest !== undefined && /"type"\s*:\s*"module"/.test(readFileSync(manifest, 'utf8')) ? '.js' : '';
}

export function refuseExisting(paths: readonly string[], fix: string): void {
  const existing = paths.find((path) => existsSync(path));
  if (existing !== undefined) throw new QueryError(`${existing} exists already, so nothing was written. ${fix}`);
}

export async function writeFiles(files: ReadonlyMap<string, string>): Promise<void> {
  for (const [path, text] of files) {
    await fs
      .mkdir(dirname(path), { recursive: true })
      .catch((error: unknown) => Promise.reject(fileError(error, 'write', path) as Error));
    await platform.replaceFile(path, Buffer.from(text));
  }
}
