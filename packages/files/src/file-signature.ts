import { promises as fs } from 'node:fs';
import { unlessMissing } from './disk';

/** What tells one state of a file from the next without reading it. */
export interface Signature {
  /** Empty where there is no file. */
  readonly text: string;
  readonly size: number;
  /** The file is so new that it could change again within one tick of the file system's clock, and look the same. */
  readonly isTooFresh: boolean;
}

export async function signatureOf(path: string): Promise<Signature> {
  const now = Date.now();
  const found = await fs.stat(path, { bigint: true }).catch(unlessMissing);
  if (!found) return { text: '', size: 0, isTooFresh: false };
  const { ino, size, mtimeNs, ctimeNs, ctimeMs } = found;
  const tickMilliseconds = ctimeNs % 1_000_000_000n === 0n ? 2000 : 50;
  return {
    text: [ino, size, mtimeNs, ctimeNs].join(),
    size: Number(size),
    isTooFresh: now - Number(ctimeMs) < tickMilliseconds,
  };
}
