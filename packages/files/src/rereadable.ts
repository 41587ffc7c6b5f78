import { createReadStream, createWriteStream, promises as fs } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileError } from 'decorm/internal';

export type Input = string | AsyncIterable<Uint8Array | string>;

/** A file's encoding and ambiguous cells take further passes, so a stream or a pipe is first copied to a file. */
export async function asRereadable<T>(
  input: Input,
  signal: AbortSignal | undefined,
  work: (path: string) => Promise<T>,
): Promise<T> {
  if (typeof input === 'string') {
    const stats = await fs.stat(input).catch(() => undefined);
    // Reading it says what is wrong with it.
    if (!stats || stats.isFile() || stats.isDirectory()) return work(input);
  }
  const folder = await fs.mkdtemp(join(tmpdir(), 'decorm-import-'));
  const path = join(folder, 'input');
  try {
    await pipeline(typeof input === 'string' ? createReadStream(input) : input, createWriteStream(path), {
      signal,
    }).catch((error: unknown) => {
      throw signal?.aborted ? signal.reason : fileError(error, 'write', path);
    });
    return await work(path);
  } finally {
    await fs.rm(folder, { recursive: true, force: true });
  }
}
