import type { LiveQuery } from 'decorm';
import {
  callingSubscriber,
  deepEqual,
  guardReportingTo,
  iteratorOf,
  Listeners,
  reportingTo,
  requireFunction,
  type Subscriber,
} from 'decorm/internal';
import type { Place } from './place';

/** What a source's `watch()` gives. */
export type LiveValue<T> = Omit<LiveQuery<T>, 'setQuery'>;

export interface Watched<T> {
  readonly place: Place;
  readonly interval: number | undefined;
  /** Is told of this program's own writes. */
  readonly onWrite: Listeners<() => void>;
  decode(raw: unknown): Promise<T>;
}

export class ValueWatcher<T> implements LiveValue<T> {
  current: T | undefined;
  error: unknown;
  readonly #watched: Watched<T>;
  readonly #subscribers = new Listeners<Subscriber<T>>('a source');
  readonly #stopListening: () => void;
  /** What the place held at the last look that went well. */
  #seen: { readonly raw: unknown; readonly signature: string | undefined } | undefined;
  #hasValue = false;
  #running: Promise<void> = Promise.resolve();
  #next: Promise<void> | undefined;
  #askedCount = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isClosed = false;

  constructor(watched: Watched<T>) {
    this.#watched = watched;
    this.#stopListening = watched.onWrite.add(() => void this.#lookNext());
    void this.refresh();
  }

  get loading(): boolean {
    return this.#askedCount > 0 && !this.#isClosed;
  }

  subscribe(listener: (value: T) => unknown, onError?: (error: unknown) => unknown): () => void {
    for (const given of [listener, onError ?? listener]) requireFunction('a source', given);
    return this.#join(callingSubscriber(guardReportingTo(undefined), listener, onError));
  }

  /** Leaving the loop closes it, unless it has other subscribers. */
  [Symbol.asyncIterator](): AsyncIterator<T> {
    return iteratorOf((subscriber) => {
      const leave = this.#join(subscriber);
      return () => (leave(), this.#subscribers.size === 0 && this.close());
    });
  }

  refresh(): Promise<void> {
    this.#askedCount++;
    return this.#lookNext();
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.#stopListening();
    for (const subscriber of this.#subscribers.all()) subscriber.end();
    this.#subscribers.clear();
  }

  #join(subscriber: Subscriber<T>): () => void {
    if (this.#isClosed) return (subscriber.end(), () => undefined);
    const remove = this.#subscribers.add(subscriber);
    if (this.#hasValue) subscriber.next(this.current as T);
    if (this.error !== undefined) subscriber.fail(this.error, true);
    return () => (remove(), subscriber.end());
  }

  /** One look that has yet to begin serves all who ask meanwhile. */
  #lookNext(): Promise<void> {
    return (this.#next ??= this.#running.then(() => {
      this.#next = undefined;
      return (this.#running = this.#look(this.#askedCount));
    }));
  }

  async #look(askedCount: number): Promise<void> {
    clearTimeout(this.#timer);
    if (this.#isClosed) return;
    const [outcome] = await Promise.allSettled([this.#readIfChanged()]);
    this.#askedCount -= askedCount;
    if (this.#isClosed) return;
    const { interval } = this.#watched;
    if (interval !== undefined) this.#timer = setTimeout(() => void this.#lookNext(), interval);
    if (outcome.status === 'rejected') return this.#fail(outcome.reason);
    const { value: news } = outcome;
    if (!news || (this.#hasValue && this.error === undefined && deepEqual(news.value, this.current))) return;
    [this.current, this.error, this.#hasValue] = [news.value, undefined, true];
    for (const subscriber of this.#subscribers.all()) subscriber.next(news.value);
  }

  async #readIfChanged(): Promise<{ value: T } | undefined> {
    const [{ place }, seen] = [this.#watched, this.#seen];
    const signature = await place.signature?.();
    if (signature !== undefined && signature === seen?.signature) return undefined;
    const raw = await place.read();
    const news = seen && deepEqual(raw, seen.raw) ? undefined : { value: await this.#watched.decode(raw) };
    this.#seen = { raw, signature };
    return news;
  }

  /** A file may be caught half edited, so no failure ends the watch. */
  #fail(error: unknown): void {
    const isNews = String(error) !== String(this.error);
    [this.error, this.#seen] = [error, undefined];
    if (!isNews || Array.from(this.#subscribers.all(), (one) => one.fail(error, true)).includes(true)) return;
    void reportingTo(undefined, () => Promise.reject(error as Error));
  }
}
