import { deepEqual, pause } from 'decorm/internal';
import { IdbConnection, resultOf } from '../indexed-db/connection';
import { webApi } from '../web-apis';
import type { PagedHead } from './pages';

const STORE = 'commits';
/** A commit that has not arrived by then never will: localStorage was cleared, or lost it in a crash. */
const ARRIVAL_MILLISECONDS = 5000;
/** The time for a tab that has been asleep to take in what has long been sent to it. */
const LEAST_WAIT_MILLISECONDS = 250;

interface Notice {
  readonly id: string;
  readonly revision: number;
  /** When it was committed, and when the database's first commit was. */
  readonly at: number;
  readonly firstAt: number;
}

/**
 * Each process of a browser has its own copy of localStorage, and a write reaches the others a little later, even
 * later than a lock does. IndexedDB has no such lag, so a commit leaves its number there, and readers wait to see it.
 * It looks at localStorage itself, and so also serves a store that only wraps that.
 */
export class LocalStorageFence {
  readonly #headKey: string;
  readonly #connection = new IdbConnection(
    'decorm-local-storage',
    [STORE],
    'the IndexedDB database "decorm-local-storage"',
  );
  #passed: Notice | undefined;

  constructor(headKey: string) {
    this.#headKey = headKey;
  }

  /** Resolves once this tab's localStorage has every commit that had resolved before the call. */
  async pass(): Promise<void> {
    const wanted = await this.#readNotice();
    if (!wanted || deepEqual(wanted, this.#passed)) return;
    const began = performance.now();
    const [age, firstAge] = [Math.max(0, Date.now() - wanted.at), Math.max(0, Date.now() - wanted.firstAt)];
    for (let latest = wanted; ; latest = (await this.#readNotice()) ?? wanted) {
      const shown = this.#shownHead();
      if ([wanted, latest].some(({ id, revision }) => shown?.id === id && Number(shown.revision) >= revision)) break;
      const waited = performance.now() - began;
      // Until then, to read the notice is pause enough. Timers are slow in a tab that is in the background.
      if (waited < LEAST_WAIT_MILLISECONDS) continue;
      if (waited + (shown ? age : firstAge) > ARRIVAL_MILLISECONDS) break;
      await pause(20, undefined);
    }
    this.#passed = wanted;
  }

  /** For the holder of the lock, once it has written this head. It never rejects, since the commit has happened. */
  async raise({ id, revision }: PagedHead, headText: string): Promise<void> {
    if (this.#shownText() !== headText) return;
    const at = Date.now();
    const notice: Notice = { id, revision, at, firstAt: this.#passed?.id === id ? this.#passed.firstAt : at };
    try {
      await this.#connection.write('relaxed', (transaction) => {
        transaction.objectStore(STORE).put(notice, this.#headKey);
        return Promise.resolve();
      });
      this.#passed = notice;
    } catch {
      // All that is left is to keep the lock while the write spreads.
      await pause(LEAST_WAIT_MILLISECONDS, undefined);
    }
  }

  close(): void {
    this.#connection.close();
  }

  /** Where IndexedDB fails for readers it fails for writers, who then wait in their place. */
  #readNotice(): Promise<Notice | undefined> {
    return this.#connection
      .read((transaction) => resultOf(transaction.objectStore(STORE).get(this.#headKey)))
      .then(
        (notice) => (isNotice(notice) ? notice : undefined),
        () => undefined,
      );
  }

  #shownText(): string | null {
    return webApi('localStorage')?.getItem(this.#headKey) ?? null;
  }

  #shownHead(): Partial<PagedHead> | null {
    try {
      return JSON.parse(this.#shownText() ?? 'null') as Partial<PagedHead> | null;
    } catch {
      return null;
    }
  }
}

function isNotice(value: unknown): value is Notice {
  const { id, revision, at, firstAt } = (value ?? {}) as Partial<Notice>;
  return typeof id === 'string' && [revision, at, firstAt].every(Number.isFinite);
}
