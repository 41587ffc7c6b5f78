import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex } from '@noble/hashes/utils';
import { mayHaveCommitted, transactionEnded } from '../transactions/refusals';
import { reportingTo, type Resource } from '../transactions/resource';
import { untilAborted, withAny } from '../transactions/signals';
import type { UnitOfWork } from '../transactions/unit-of-work';
import { timeOrderedUuid } from '../values/uuid';
import type { AttachmentStore, Particulars } from './attachment';
import { dropStream, type Upload } from './upload';

type Written = Pick<Particulars, 'id' | 'size' | 'digest'>;

/**
 * The files of one transaction. Each is written before any row names it, and removed only once no row can, so a crash can
 * leave a file without a row, and never a row without its file.
 */
export class FileLedger {
  readonly #written = new Set<string>();
  /** Those of them that a row names. */
  readonly #claimed = new Set<string>();
  /** Those that a row named and no longer does. */
  readonly #released = new Set<string>();
  /** A write may read its input twice, or apply it to several rows. */
  readonly #byStream = new Map<object, Promise<Written>>();
  readonly #writings: Promise<Written>[] = [];
  readonly #ended = new AbortController();

  constructor(
    readonly store: AttachmentStore,
    readonly onError: Resource['onError'],
    { aftermath }: UnitOfWork,
  ) {
    aftermath.addCallback(() =>
      this.#end([...this.#written].filter((id) => !this.#claimed.has(id)).concat([...this.#released])),
    );
    aftermath.addCleanup((error) => this.#end(mayHaveCommitted(error) ? [] : [...this.#written]));
  }

  write(upload: Upload, signals: readonly AbortSignal[] = []): Promise<Written> {
    const { stream } = upload;
    const writing =
      (stream && this.#byStream.get(stream)) ??
      withAny([this.#ended.signal, ...signals], (signal) => this.#write(upload, signal));
    this.#writings.push(writing);
    if (stream) this.#byStream.set(stream, writing);
    return writing;
  }

  /** Says whether the file was free for a row. It is again if `unit` rolls back. */
  claim(id: string, unit: UnitOfWork): boolean {
    if (!this.#written.has(id) || this.#claimed.has(id)) return false;
    this.#claimed.add(id);
    unit.aftermath.addUndo(() => this.#claimed.delete(id));
    return true;
  }

  release(id: string, unit: UnitOfWork): void {
    this.#released.add(id);
    unit.aftermath.addUndo(() => this.#released.delete(id));
  }

  async #write(upload: Upload, signal: AbortSignal | undefined): Promise<Written> {
    const [id, hash] = [timeOrderedUuid(), sha256.create()];
    const chunks = upload.chunks()[Symbol.asyncIterator]();
    let size = 0;
    async function* counted(): AsyncIterable<Uint8Array> {
      // A sender may stall for ever.
      for (let chunk; !(chunk = await untilAborted(chunks.next(), signal)).done;) {
        size += chunk.value.length;
        hash.update(chunk.value);
        yield chunk.value;
      }
    }
    try {
      await this.store.write(id, counted());
      signal?.throwIfAborted();
    } catch (error) {
      chunks.return?.().catch(() => undefined);
      dropStream(upload.stream);
      await this.#remove(id);
      throw error;
    }
    this.#written.add(id);
    return { id, size, digest: bytesToHex(hash.digest()) };
  }

  async #end(unwanted: readonly string[]): Promise<void> {
    this.#ended.abort(transactionEnded());
    await Promise.allSettled(this.#writings);
    for (const id of unwanted) await this.#remove(id);
  }

  #remove(id: string): Promise<void> {
    return reportingTo(this.onError, () => this.store.remove(id));
  }
}
