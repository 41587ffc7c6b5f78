import { untilAborted } from 'decorm/internal';
import type { Stamp } from './shelf';

interface Load {
  readonly stamp: Stamp;
  readonly result: Promise<unknown>;
  readonly controller: AbortController | undefined;
  waiting: number;
}

/** `isLatest` says whether no other load of its key has begun since. */
type Start = (signal: AbortSignal | undefined, isLatest: () => boolean) => Promise<unknown>;

/** The loads that are on their way, which callers share unless a write has come between. */
export class Loads {
  readonly #byKey = new Map<string, Load>();

  join(key: string, stamp: Stamp, signal: AbortSignal | undefined): Promise<unknown> | undefined {
    const load = this.#byKey.get(key);
    return load?.stamp === stamp ? this.#await(key, load, signal) : undefined;
  }

  start(key: string, stamp: Stamp, signal: AbortSignal | undefined, start: Start): Promise<unknown> {
    const controller = signal && new AbortController();
    const result = start(controller?.signal, () => this.#byKey.get(key) === load).finally(() =>
      this.#forget(key, load),
    );
    const load: Load = { stamp, result, controller, waiting: 0 };
    this.#byKey.set(key, load);
    return this.#await(key, load, signal);
  }

  /** A signal ends its own caller's wait, and the load only if that was the last. */
  async #await(key: string, load: Load, signal: AbortSignal | undefined): Promise<unknown> {
    load.waiting++;
    try {
      return await untilAborted(load.result, signal);
    } finally {
      if (--load.waiting === 0 && signal?.aborted) {
        this.#forget(key, load);
        load.controller?.abort(signal.reason);
      }
    }
  }

  #forget(key: string, load: Load): void {
    if (this.#byKey.get(key) === load) this.#byKey.delete(key);
  }
}
