import { platform } from '#platform';
import { currentFrame, type Frame, FRESH, inFrame, lasting } from '../context/frame';
import type { DatabaseLink } from '../database/link';
import { ConnectionError, MigrationError, TimeoutError } from '../errors/errors';
import { reportingTo } from '../transactions/resource';
import { deepEqual } from '../values/deep';
import { Listeners, requireFunction } from '../values/listeners';
import { imprintOf } from './imprint';
import { Interests } from './interests';
import type { LiveQuery } from './live-query';
import { callingSubscriber, type Guard, guardReportingTo, iteratorOf, type Subscriber } from './subscribers';

/** The changes of this long share one load. */
const BURST_MILLISECONDS = 10;
const RETRY_MILLISECONDS = { first: 100, longest: 5000 };

export interface Watched<T> {
  readonly link: DatabaseLink;
  readonly model: object;
  /** Its creator's, outside any transaction. */
  readonly frame: Frame;
  readonly isShared: boolean;
  /** Refuses a bad query, and gives the function that loads a good one. */
  prepare(query: unknown): () => Promise<T>;
}

type Timer = ReturnType<typeof setTimeout>;

export class Watcher<T> implements LiveQuery<T, unknown> {
  current: T | undefined;
  error: unknown;
  readonly #watched: Watched<T>;
  readonly #subscribers = new Listeners<Subscriber<T>>('a live query');
  readonly #onClose: (() => void)[] = [];
  readonly #asCreator = platform.keepContext();
  #fetch: () => Promise<T>;
  /** Undefined until there is a result, and again after a failure, so that a recovery is told. */
  #imprint: unknown[] | undefined;
  #hasResult = false;
  #interests: Interests | undefined;
  /** Those of the latest load, which may still be waiting for a server. */
  #newInterests: Interests | undefined;
  #running: Promise<void> = Promise.resolve();
  /** A load that has yet to begin, and so serves all who ask meanwhile. */
  #next: Promise<void> | undefined;
  #askedCount = 0;
  #failureCount = 0;
  #burst: Timer | undefined;
  #retry: Timer | undefined;
  #isClosed = false;

  constructor(watched: Watched<T>, query: unknown) {
    this.#watched = watched;
    this.#fetch = watched.prepare(query);
    void this.refresh();
  }

  get loading(): boolean {
    return this.#askedCount > 0 && !this.#isClosed;
  }

  subscribe(listener: (result: T) => unknown, onError?: (error: unknown) => unknown): () => void {
    for (const given of [listener, onError ?? listener]) requireFunction('a live query', given);
    return this.#join(callingSubscriber(this.#guardOfCaller(), listener, onError));
  }

  /** Leaving the loop closes it, unless somebody else may be using it. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return iteratorOf((subscriber) => {
      const leave = this.#join(subscriber);
      return () => {
        leave();
        if (this.#subscribers.size === 0 && !this.#watched.isShared) this.close();
      };
    });
  }

  refresh(): Promise<void> {
    this.#askedCount++;
    return this.#reload();
  }

  setQuery(query: unknown): Promise<void> {
    this.#fetch = this.#watched.prepare(query);
    return this.refresh();
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearTimeout(this.#burst);
    clearTimeout(this.#retry);
    this.#interests?.drop();
    this.#newInterests?.drop();
    for (const subscriber of this.#subscribers.all()) subscriber.end();
    this.#subscribers.clear();
    for (const release of this.#onClose.splice(0)) release();
  }

  whenClosed(release: () => void): void {
    if (this.#isClosed) release();
    else this.#onClose.push(release);
  }

  #join(subscriber: Subscriber<T>): () => void {
    if (this.#isClosed) return (subscriber.end(), () => undefined);
    const remove = this.#subscribers.add(subscriber);
    if (this.#hasResult) subscriber.next(this.current as T);
    if (this.#failureCount > 0) subscriber.fail(this.error, isPassing(this.error));
    return () => (remove(), subscriber.end());
  }

  /** A listener runs as whoever subscribed it, who need be neither the creator nor the writer. */
  #guardOfCaller(): Guard {
    const [asCaller, frame] = [platform.keepContext(), lasting(currentFrame())];
    const guard = guardReportingTo(this.#watched.link.onError);
    return (work) => asCaller(() => inFrame(frame, () => guard(work)));
  }

  readonly #wake = (): void => {
    if (this.#burst || this.#isClosed) return;
    const load = (): Promise<void> => ((this.#burst = undefined), this.#reload());
    this.#burst = setTimeout(() => this.#watched.link.watchers.inTurn(this.#watched.model, load), BURST_MILLISECONDS);
  };

  #reload(): Promise<void> {
    return (this.#next ??= this.#running.then(() => {
      this.#next = undefined;
      return (this.#running = this.#asCreator(() => this.#load(this.#askedCount)));
    }));
  }

  async #load(askedCount: number): Promise<void> {
    const { link, frame } = this.#watched;
    await link.hub.feed?.listen();
    if (this.#isClosed) return;
    clearTimeout(this.#retry);
    const [fetch, interests] = [this.#fetch, new Interests(this.#wake)];
    this.#newInterests = interests;
    const reading = { ...FRESH, interests };
    const [outcome] = await Promise.allSettled([
      (async () => {
        const result = await inFrame({ ...frame, reading }, fetch);
        return { result, imprint: imprintOf(result) };
      })(),
    ]);
    this.#askedCount -= askedCount;
    // After a failure it has not read all, but whatever it had yet to read cannot mend that.
    interests.complete();
    this.#interests?.drop();
    this.#interests = interests;
    if (this.#isClosed) return interests.drop();
    if (fetch !== this.#fetch) return;
    if (outcome.status === 'rejected') return this.#fail(outcome.reason);
    const { result, imprint } = outcome.value;
    [this.error, this.#failureCount] = [undefined, 0];
    if (deepEqual(imprint, this.#imprint)) return;
    [this.current, this.#imprint, this.#hasResult] = [result, imprint, true];
    for (const subscriber of this.#subscribers.all()) subscriber.next(result);
  }

  #fail(error: unknown): void {
    const { first, longest } = RETRY_MILLISECONDS;
    const willRetry = isPassing(error);
    // The table may be about to be made.
    const retries = willRetry || error instanceof MigrationError;
    const isNews = this.#failureCount === 0 || !retries || willRetry !== isPassing(this.error);
    [this.error, this.#imprint] = [error, undefined];
    const delay = Math.min(first * 2 ** this.#failureCount++, longest);
    if (retries) this.#retry = setTimeout(this.#wake, (delay * (1 + Math.random())) / 2);
    if (!isNews) return;
    const told = Array.from(this.#subscribers.all(), (subscriber) => subscriber.fail(error, willRetry));
    if (!told.includes(true))
      void inFrame(this.#watched.frame, () => reportingTo(undefined, () => this.#watched.link.onError(error)));
  }
}

function isPassing(error: unknown): boolean {
  return error instanceof ConnectionError || error instanceof TimeoutError;
}
