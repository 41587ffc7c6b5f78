import type { Row } from '../adapter/adapter';

type Identify = (row: Row, position: number) => unknown;

/** Rows by the identities of their keys. Most bulk writes never look one up, so they are only indexed when one is. */
export class LockedRows {
  readonly #unindexed: [readonly Row[], Identify][] = [];
  readonly #byKey = new Map<unknown, Row>();

  get isEmpty(): boolean {
    return this.#unindexed.length === 0 && this.#byKey.size === 0;
  }

  /** The row, if there is exactly one. */
  get only(): Row | undefined {
    const byKey = this.#indexed();
    return byKey.size === 1 ? [...byKey.values()][0] : undefined;
  }

  add(rows: readonly Row[], identify: Identify): void {
    if (rows.length > 0) this.#unindexed.push([rows, identify]);
  }

  get(identity: unknown): Row | undefined {
    return this.#indexed().get(identity);
  }

  #indexed(): ReadonlyMap<unknown, Row> {
    if (this.#unindexed.length === 0) return this.#byKey;
    for (const [rows, identify] of this.#unindexed.splice(0))
      rows.forEach((row, position) => this.#byKey.set(identify(row, position), row));
    return this.#byKey;
  }
}
