import {
  callingSubscriber,
  guardReportingTo,
  iteratorOf,
  Listeners,
  requireFunction,
  type Subscriber,
} from 'decorm/internal';

/** How a device stands with its server. */
export interface SyncStatus {
  /** `'syncing'` also while writes wait for a round. `'error'` is any failure but that of reaching the server. */
  readonly state: 'synced' | 'syncing' | 'offline' | 'error';
  /** The writes in the outbox. */
  readonly pending: number;
  /** How many writes `rejected()` has. */
  readonly rejected: number;
  /** Why the state is `'offline'` or `'error'`. */
  readonly error?: unknown;
}

/** A status that stays current until its Database is closed. As an async iterable it gives the latest at each step. */
export interface LiveSyncStatus extends AsyncIterable<SyncStatus> {
  readonly current: SyncStatus;
  /** Calls `listener` at once, and whenever the status changes. Gives a function that stops that. */
  subscribe(listener: (status: SyncStatus) => unknown): () => void;
}

export class Status implements LiveSyncStatus {
  #current: SyncStatus = Object.freeze({ state: 'syncing', pending: 0, rejected: 0 });
  readonly #subscribers = new Listeners<Subscriber<SyncStatus>>('a sync status');
  readonly #report: (error: unknown) => void;
  #hasEnded = false;

  constructor(report: (error: unknown) => void) {
    this.#report = report;
  }

  get current(): SyncStatus {
    return this.#current;
  }

  // It is bound, for the likes of useSyncExternalStore.
  readonly subscribe = (listener: (status: SyncStatus) => unknown): (() => void) => {
    requireFunction('a sync status', listener);
    return this.#join(callingSubscriber(guardReportingTo(this.#report), listener, undefined));
  };

  [Symbol.asyncIterator](): AsyncIterator<SyncStatus> {
    return iteratorOf((subscriber) => this.#join(subscriber));
  }

  set(changes: Partial<SyncStatus>): void {
    const old = this.#current;
    const { state: said, pending, rejected, error } = { ...old, ...changes };
    const state = said === 'synced' && pending > 0 ? 'syncing' : said;
    const hasFailed = state === 'offline' || state === 'error';
    const next = { state, pending, rejected, ...(hasFailed && { error }) };
    const textOf = (status: SyncStatus): string => JSON.stringify({ ...status, error: String(status.error) });
    if (textOf(next) === textOf(old)) return;
    this.#current = Object.freeze(next);
    for (const subscriber of this.#subscribers.all()) subscriber.next(this.#current);
  }

  end(): void {
    this.#hasEnded = true;
    for (const subscriber of this.#subscribers.all()) subscriber.end();
    this.#subscribers.clear();
  }

  #join(subscriber: Subscriber<SyncStatus>): () => void {
    if (this.#hasEnded) return (subscriber.end(), () => undefined);
    const leave = this.#subscribers.add(subscriber);
    subscriber.next(this.#current);
    return () => (leave(), subscriber.end());
  }
}
