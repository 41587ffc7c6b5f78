import { type RequestScope, TimeoutError } from 'decorm';
import { databaseClosed, withAny, WriterLock } from 'decorm/internal';
import type { Turn } from 'decorm/internal/memory';
import { onDisk } from '../disk';
import { FileLock } from '../file-lock';

/** The turn to write: first among this adapter's callers, and then among all who have the file open. */
export class FileTurn implements Turn {
  readonly #here: WriterLock;
  readonly #closed = new AbortController();
  #lock: FileLock | undefined;
  #busy: Promise<unknown> = Promise.resolve();

  constructor(
    readonly path: string,
    busyTimeout: number | undefined,
  ) {
    this.#here = new WriterLock(busyTimeout);
  }

  async isHeld(): Promise<boolean> {
    return (await this.#lock?.isHeld()) ?? false;
  }

  async take(scope: RequestScope): Promise<void> {
    const { path } = this;
    const { signal, noWait } = scope;
    await this.#here.take(scope);
    try {
      const wait = noWait ? 0 : this.#here.busyTimeout;
      const taking = this.#busy.then(() =>
        withAny([this.#closed.signal, ...(signal ? [signal] : [])], (either) =>
          onDisk('write', path, () => FileLock.take(path, wait, either)),
        ),
      );
      this.#busy = taking.catch(() => undefined);
      if ((this.#lock = await taking)) return;
      if (noWait) throw this.#here.wouldWait();
      throw new TimeoutError(
        `Another process or Database has been writing to ${path} for ${wait} ms. Keep transactions short, or raise the option busyTimeout.`,
      );
    } catch (error) {
      this.#here.release();
      throw error;
    }
  }

  release(): Promise<void> {
    const releasing = this.#lock?.release() ?? Promise.resolve();
    [this.#lock, this.#busy] = [undefined, releasing];
    this.#here.release();
    return releasing;
  }

  async close(): Promise<void> {
    this.#closed.abort(databaseClosed());
    await this.#busy;
    await this.#lock?.release();
  }
}
