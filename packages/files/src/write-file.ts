import { existsSync, promises as fs } from 'node:fs';
import { QueryError } from 'decorm';
import { fileError, platform } from 'decorm/internal';

const SQLITE_MAGIC = 'SQLite format 3\0';
const SMALLEST_PAGE = 512;

export async function writeToPath(
  path: string,
  writeAll: (write: (text: string) => Promise<unknown>) => Promise<void>,
): Promise<void> {
  const fill = async (target: string): Promise<void> => {
    const file = await fs.open(target, 'w');
    await writeAll((text) => file.writeFile(text)).finally(() => file.close());
  };
  // A pipe or a device cannot be replaced.
  const found = await fs.stat(path).catch(() => undefined);
  if (found?.isFile()) await refuseDatabase(path, found.size);
  if (!found || found.isFile()) return platform.replaceFile(path, fill);
  await fill(path).catch((error: unknown) => Promise.reject(fileError(error, 'write', path) as Error));
}

/** Closing a file would drop this process's locks on it, so one that may be in use is known by its log alone. */
async function refuseDatabase(path: string, size: number): Promise<void> {
  const real = await fs.realpath(path);
  const isInUse = existsSync(`${real}-wal`) || /-(wal|shm)$/.test(real);
  const start = isInUse ? '' : await startOf(real);
  if (isInUse || start.startsWith(SQLITE_MAGIC))
    throw new QueryError(`"${path}" is a SQLite database, which an export would destroy. Give it another path.`);
  // An encrypted one has no header. It is whole pages of noise, in which a ninth of the bytes are control characters.
  const controls = [...start].filter((byte) => byte < ' ' && !'\0\t\r\n'.includes(byte));
  if (size % SMALLEST_PAGE === 0 && new Set(controls).size > 8) {
    throw new QueryError(
      `"${path}" is no text, and may be an encrypted SQLite database. Give the export another path, or remove that file.`,
    );
  }
}

async function startOf(path: string): Promise<string> {
  const file = await fs.open(path).catch(() => undefined);
  try {
    return (await file?.read(Buffer.alloc(SMALLEST_PAGE)))?.buffer.toString('latin1') ?? '';
  } finally {
    await file?.close();
  }
}
