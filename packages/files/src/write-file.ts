import { existsSync, promises as fs } from 'node:fs';
import { QueryError } from 'decorm';
import { fileError, platform } from 'decorm/internal';

const SQLITE_MAGIC = 'SQLite format 3\0';

export async function writeToPath(
  path: string,
  writeAll: (write: (text: string) => Promise<unknown>) => Promise<void>,
): Promise<void> {
  const fill = async (target: string): Promise<void> => {
    const file = await fs.open(target, 'w');
    await writeAll((text) => file.writeFile(text)).finally(() => file.close());
  };
  // A pipe or a device cannot be replaced.
  const isFile = (await fs.stat(path).catch(() => undefined))?.isFile();
  if (isFile) await refuseDatabase(path);
  if (isFile !== false) return platform.replaceFile(path, fill);
  await fill(path).catch((error: unknown) => Promise.reject(fileError(error, 'write', path) as Error));
}

/** Closing a file would drop this process's locks on it, so one that may be in use is known by its log alone. */
async function refuseDatabase(path: string): Promise<void> {
  const real = await fs.realpath(path);
  const isInUse = existsSync(`${real}-wal`) || /-(wal|shm)$/.test(real);
  if (isInUse || (await startOf(real)) === SQLITE_MAGIC)
    throw new QueryError(`"${path}" is a SQLite database, which an export would destroy. Give it another path.`);
}

async function startOf(path: string): Promise<string | undefined> {
  const file = await fs.open(path).catch(() => undefined);
  try {
    return (await file?.read(Buffer.alloc(SQLITE_MAGIC.length)))?.buffer.toString('latin1');
  } finally {
    await file?.close();
  }
}
