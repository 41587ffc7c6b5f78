import type { Row } from 'decorm';

/** What the open transaction's changes to a table replaced, in order. Two lists cost less than an object for each. */
export class Journal {
  #ids: number[] = [];
  #replaced: (Row | undefined)[] = [];
  readonly #originals = new Map<number, Row | undefined>();
  /** How many changes `#originals` covers. Few transactions are looked past, so it is only filled when asked for. */
  #covered = 0;

  get length(): number {
    return this.#ids.length;
  }

  /** Each touched row as it was before its first change. */
  get originals(): ReadonlyMap<number, Row | undefined> {
    for (; this.#covered < this.length; this.#covered++) {
      const id = this.#ids[this.#covered] as number;
      if (!this.#originals.has(id)) this.#originals.set(id, this.#replaced[this.#covered]);
    }
    return this.#originals;
  }

  add(id: number, replaced: Row | undefined): void {
    this.#ids.push(id);
    this.#replaced.push(replaced);
  }

  /** Has `restore` take back the changes past that length, the last one first. */
  undoTo(length: number, restore: (id: number, replaced: Row | undefined) => void): void {
    while (this.length > length) restore(this.#ids.pop() as number, this.#replaced.pop());
    this.#covered = Math.min(this.#covered, length);
  }

  clear(): void {
    if (this.length > 0) [this.#ids, this.#replaced, this.#covered] = [[], [], 0];
    if (this.#originals.size > 0) this.#originals.clear();
  }
}
