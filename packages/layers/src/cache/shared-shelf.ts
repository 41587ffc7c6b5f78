// Processes of different releases share a store, so the names of tokens are a format: see docs/caching.md.
import { ConnectionError } from 'decorm';
import { type ChangeSet, isList, sha256Hex } from 'decorm/internal';
import type { Entry, Found, Shelf } from './shelf';
import type { CacheStore } from './store';

const EVERY_TABLE = 'all';
const tokenNameOf = (table: string): string => `table:${table}`;
const entryNameOf = (key: string): string => `result:1:${sha256Hex(key)}`;

const TOKEN_MILLISECONDS = 7 * 24 * 3600 * 1000;
const RETRY_MILLISECONDS = 500;
const NO_ENTRY = '-';
const UNUSABLE: Found = { entry: undefined, stamp: undefined };

export interface SharedOptions {
  readonly keepFor: number;
  readonly timeout: number;
  readonly maxEntryBytes: number;
  report(error: unknown): void;
}

/** Its digest ties a text to its key, and shows any damage. */
function encode(name: string, { stamp, loadedAt, result }: Entry): string {
  const body = JSON.stringify([stamp, loadedAt, result]);
  return `${sha256Hex(name + body)}${body}`;
}

function decode(name: string, text: unknown): Entry | undefined {
  const body = typeof text === 'string' ? text.slice(64) : undefined;
  if (body === undefined || !(text as string).startsWith(sha256Hex(name + body))) return undefined;
  const [stamp, loadedAt, result] = JSON.parse(body) as [string, number, unknown];
  return { stamp, loadedAt, result };
}

/**
 * Keeps results in a store. Each table has a random token there, which a change replaces, and a result counts only while
 * its tables have the tokens that they had before its load. So no step needs two keys to be on one server.
 */
export class SharedShelf implements Shelf {
  readonly #store: CacheStore;
  readonly #options: SharedOptions;
  /** The latest replacement of each token that is on its way. It gives undefined if it fails. */
  readonly #renewing = new Map<string, Promise<string | undefined>>();
  /** The tokens to replace before the store is read again. */
  readonly #missed = new Set<string>();
  /** The name of a result that the store has failed to take. */
  #refused: string | undefined;
  #isDown = false;
  #retry: ReturnType<typeof setTimeout> | undefined;
  #isClosed = false;

  constructor(store: CacheStore, options: SharedOptions) {
    this.#store = store;
    this.#options = options;
  }

  async look(key: string, tables: readonly string[]): Promise<Found> {
    const [name, names] = [entryNameOf(key), [EVERY_TABLE, ...tables.map(tokenNameOf)]];
    if (this.#renewing.size > 0) await Promise.all(names.flatMap((one) => this.#renewing.get(one) ?? []));
    if (this.#isDown) return UNUSABLE;
    try {
      const texts = await this.#inTime(() => this.#store.get([name, ...names]));
      if (!isList(texts)) throw new TypeError('its get() gave no list');
      const tokens = await Promise.all(
        names.map(async (one, i) => texts[i + 1] ?? this.#renewing.get(one) ?? this.#renew(one)),
      );
      return { entry: decode(name, texts[0]), stamp: this.#isDown ? undefined : JSON.stringify(tokens) };
    } catch (error) {
      this.#goDown(error);
      return UNUSABLE;
    }
  }

  async put(key: string, _tables: readonly string[], entry: Entry): Promise<void> {
    const { keepFor, maxEntryBytes } = this.#options;
    const name = entryNameOf(key);
    const text = encode(name, entry);
    if (this.#isDown || text.length > maxEntryBytes) return;
    await this.#inTime(() => this.#store.set(name, text, keepFor)).catch((error: unknown) => {
      this.#refused = name;
      this.#goDown(error);
    });
  }

  invalidate({ isAnything, tables }: ChangeSet): Promise<void> | undefined {
    const names = isAnything ? [EVERY_TABLE] : [...tables.keys()].map(tokenNameOf);
    if (!this.#isDown) return Promise.all(names.map((name) => this.#renew(name))).then(() => undefined);
    for (const name of names) this.#missed.add(name);
    return undefined;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#retry);
    await Promise.all([...this.#renewing.values(), this.#makeUp()]);
    await this.#store.close?.();
  }

  #renew(name: string): Promise<string | undefined> {
    const token = crypto.getRandomValues(new Uint32Array(4)).join('-');
    const renewing = this.#inTime(() => this.#store.set(name, token, TOKEN_MILLISECONDS))
      .then(
        () => token,
        (error: unknown) => (this.#missed.add(name), void this.#goDown(error)),
      )
      .finally(() => this.#renewing.get(name) === renewing && this.#renewing.delete(name));
    this.#renewing.set(name, renewing);
    return renewing;
  }

  /** Says whether all were replaced. */
  async #makeUp(): Promise<boolean> {
    const names = [...this.#missed];
    this.#missed.clear();
    return !(await Promise.all(names.map((name) => this.#renew(name)))).includes(undefined);
  }

  #goDown(cause: unknown): void {
    if (this.#isDown || this.#isClosed) return;
    this.#isDown = true;
    const reason = cause instanceof Error ? cause.message : 'it has rejected';
    this.#options.report(
      new ConnectionError(`The cache's store has failed, so reads go to the database until it is back: ${reason}`),
    );
    this.#retryLater();
  }

  /** On a timer rather than at the next read, since other processes are waiting for what was missed. */
  #retryLater(): void {
    if (this.#isClosed) return;
    this.#retry = setTimeout(() => void this.#recover(), RETRY_MILLISECONDS);
    // A browser's timer is a number.
    (this.#retry as { unref?(): void }).unref?.();
  }

  async #recover(): Promise<void> {
    const refused = this.#refused;
    // One that answers but stores nothing has not taken the replacements of other processes either.
    const [reading, storing] = await Promise.allSettled([
      this.#inTime(() => this.#store.get([EVERY_TABLE])),
      refused && this.#inTime(() => this.#store.set(refused, NO_ENTRY, RETRY_MILLISECONDS)),
    ]);
    // Also after a refusal, since a store that is full may at least forget the old tokens.
    const isMadeUp = reading.status === 'fulfilled' && (await this.#makeUp());
    if (!isMadeUp || storing.status === 'rejected') return this.#retryLater();
    // Writes may have come meanwhile. Reads wait for these replacements, and a failure of one starts all this again.
    [this.#isDown, this.#refused] = [false, undefined];
    await this.#makeUp();
  }

  #inTime<T>(call: () => Promise<T>): Promise<T> {
    const { timeout } = this.#options;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(`it gave no answer in ${timeout} ms.`)), timeout);
      new Promise<T>((settle) => settle(call())).then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
}
