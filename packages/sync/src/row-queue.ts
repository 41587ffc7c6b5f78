import { type Entry, groupBy, type Transaction } from './ledger';
import type { Write } from './write';

type Version = Write['version'];

/** One row's entries in the outbox, by transaction. Settling the oldest costs the same however many wait behind it. */
export class RowQueue {
  readonly #newestFirst: Transaction[];
  /** The version that entries count on now, by that which they came with. */
  readonly #versions: Map<Version, Version>;

  constructor(entries: readonly Entry[]) {
    this.#newestFirst = [...groupBy(entries, ({ number }) => number).values()].reverse();
    this.#versions = new Map(entries.map(({ write }) => [write.version, write.version]));
  }

  get transactions(): Transaction[] {
    return this.#newestFirst.map((entries) => entries.map((entry) => this.#asItIsNow(entry))).reverse();
  }

  dropOldest(): void {
    this.#newestFirst.pop();
  }

  /** The entries that counted on the same version as the oldest transaction go on from the one that it has made. */
  applyOldest(made: Version): void {
    const first = this.#newestFirst.pop()?.[0];
    const from = first && this.#asItIsNow(first).write.version;
    for (const [original, now] of this.#versions) if (now === from) this.#versions.set(original, made);
  }

  #asItIsNow(entry: Entry): Entry {
    const version = this.#versions.get(entry.write.version) ?? null;
    return version === entry.write.version ? entry : { ...entry, write: { ...entry.write, version } };
  }
}
