import { promises as fs } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { QueryError } from '../errors/errors';
import { fileError } from '../errors/file-error';
import type { Platform } from './platform';

export async function readFile(path: string): Promise<Uint8Array> {
  try {
    return await fs.readFile(path);
  } catch (error) {
    throw fileError(error, 'read', path);
  }
}

const MOST_LINKS = 40;

/** Where a path leads, also through a link to what does not exist yet. */
export async function realTarget(given: string): Promise<string> {
  let path = given;
  for (let count = 0; count < MOST_LINKS; count++) {
    path = join(await fs.realpath(dirname(path)).catch(() => dirname(path)), basename(path));
    const next = await fs.readlink(path).catch(() => undefined);
    if (next === undefined) break;
    path = resolve(dirname(path), next);
  }
  return path;
}

export const replaceFile: Platform['replaceFile'] = async (path, write) => {
  // A link stays a link, and a private file stays private.
  const target = await realTarget(path);
  const old = await fs.stat(target).catch(() => undefined);
  if (old && !old.isFile()) throw new QueryError(`Cannot write "${path}": it is a folder or a device. Name a file.`);
  const temporary = `${target}.${crypto.randomUUID().slice(0, 8)}.partial`;
  try {
    await fs.writeFile(temporary, typeof write === 'function' ? '' : write, {
      flag: 'wx',
      mode: old ? old.mode | 0o200 : 0o666,
    });
    if (typeof write === 'function') await write(temporary);
    const file = await fs.open(temporary, 'r+');
    try {
      // Only root may give a file away, and some file systems have no modes.
      if (old) await file.chown(old.uid, old.gid).catch(() => undefined);
      if (old) await file.chmod(old.mode).catch(() => undefined);
      await file.sync();
    } finally {
      await file.close();
    }
    await fs.rename(temporary, target);
  } catch (error) {
    await fs.rm(temporary, { force: true }).catch(() => undefined);
    throw fileError(error, 'write', path);
  }
  await syncFolder(dirname(target));
};

/** Makes a file's new name durable. Windows and some file systems cannot, and need not. */
export async function syncFolder(path: string): Promise<void> {
  const folder = await fs.open(path).catch(() => undefined);
  await folder?.sync().catch(() => undefined);
  await folder?.close();
}
