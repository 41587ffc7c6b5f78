import { type ChangeSet, isObject } from 'decorm/internal';
import { LRUCache } from 'lru-cache';
import type { Entry, Found, Shelf } from './shelf';

const OVERHEAD_BYTES = { entry: 256, object: 32, value: 16 };

/** Roughly what it takes of the heap. */
function bytesOf(value: unknown): number {
  if (typeof value === 'string') return OVERHEAD_BYTES.value + 2 * value.length;
  if (!isObject(value)) return OVERHEAD_BYTES.value;
  return Object.values(value).reduce<number>((sum, one) => sum + bytesOf(one), OVERHEAD_BYTES.object);
}

/** Keeps results in this process as they are, since nobody changes a row that has been handed over. */
export class LocalShelf implements Shelf {
  readonly #entries: LRUCache<string, Entry>;
  /** When each table that has been read last changed, on a clock that counts changes. */
  readonly #changedAt = new Map<string, number>();
  #allChangedAt = 0;
  #clock = 0;

  constructor(maxBytes: number, maxEntryBytes: number) {
    this.#entries = new LRUCache({
      maxSize: maxBytes,
      maxEntrySize: Math.min(maxEntryBytes, maxBytes),
      sizeCalculation: ({ result }, key) => OVERHEAD_BYTES.entry + bytesOf(key) + bytesOf(result),
    });
  }

  look(key: string, tables: readonly string[]): Found {
    return { entry: this.#entries.get(key), stamp: this.#stampOf(tables) };
  }

  put(key: string, tables: readonly string[], entry: Entry): void {
    if (entry.stamp === this.#stampOf(tables)) this.#entries.set(key, entry);
  }

  invalidate({ isAnything, tables }: ChangeSet): undefined {
    this.#clock++;
    if (isAnything) this.#allChangedAt = this.#clock;
    for (const table of tables.keys()) if (this.#changedAt.has(table)) this.#changedAt.set(table, this.#clock);
  }

  close(): void {
    this.#entries.clear();
  }

  #stampOf(tables: readonly string[]): number {
    let stamp = this.#allChangedAt;
    for (const table of tables) {
      const changedAt = this.#changedAt.get(table);
      if (changedAt === undefined) this.#changedAt.set(table, 0);
      else if (changedAt > stamp) stamp = changedAt;
    }
    return stamp;
  }
}
