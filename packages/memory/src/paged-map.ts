const PAGE_BITS = 4;
const SLOTS = 2 ** PAGE_BITS;

/** Its values, and after them their count. */
type Page<V> = (V | number | undefined)[];

const BLANK_PAGE: readonly undefined[] = Array.from({ length: SLOTS + 1 }, () => undefined);

const isPaged = (key: unknown): key is number => typeof key === 'number' && (key | 0) === key;

/**
 * A Map that keeps neighbouring integers side by side. A plain one scatters them, so that in a large table each row of a
 * batch misses the processor's cache. It cannot hold undefined.
 */
export class PagedMap<K, V> {
  readonly #pages = new Map<number, Page<V>>();
  readonly #others = new Map<K, V>();
  #pagedCount = 0;

  get size(): number {
    return this.#pagedCount + this.#others.size;
  }

  get(key: K): V | undefined {
    if (!isPaged(key)) return this.#others.get(key);
    return this.#pages.get(key >> PAGE_BITS)?.[key & (SLOTS - 1)] as V | undefined;
  }

  has(key: K): boolean {
    return this.get(key) !== undefined;
  }

  set(key: K, value: V): void {
    if (!isPaged(key)) return void this.#others.set(key, value);
    let page = this.#pages.get(key >> PAGE_BITS);
    if (!page) this.#pages.set(key >> PAGE_BITS, (page = BLANK_PAGE.slice()));
    if (page[key & (SLOTS - 1)] === undefined) this.#count(page, 1);
    page[key & (SLOTS - 1)] = value;
  }

  delete(key: K): void {
    if (!isPaged(key)) return void this.#others.delete(key);
    const page = this.#pages.get(key >> PAGE_BITS);
    if (page?.[key & (SLOTS - 1)] === undefined) return;
    page[key & (SLOTS - 1)] = undefined;
    if (this.#count(page, -1) === 0) this.#pages.delete(key >> PAGE_BITS);
  }

  /** Integers that were set in rising order come in that order. */
  forEach(visit: (value: V, key: K) => unknown): void {
    this.#pages.forEach((page, number) => {
      for (let slot = 0; slot < SLOTS; slot++) {
        if (page[slot] !== undefined) visit(page[slot] as V, ((number << PAGE_BITS) + slot) as K);
      }
    });
    this.#others.forEach((value, key) => visit(value, key));
  }

  keys(): K[] {
    const keys: K[] = [];
    this.forEach((_value, key) => keys.push(key));
    return keys;
  }

  values(): V[] {
    const values: V[] = [];
    this.forEach((value) => values.push(value));
    return values;
  }

  [Symbol.iterator](): Iterator<[K, V]> {
    return this.keys()
      .map((key): [K, V] => [key, this.get(key) as V])
      .values();
  }

  #count(page: Page<V>, change: number): number {
    this.#pagedCount += change;
    return (page[SLOTS] = ((page[SLOTS] as number | undefined) ?? 0) + change);
  }
}
