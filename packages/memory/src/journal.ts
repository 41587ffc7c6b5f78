import type { Row } from 'decorm';

const FEWEST_WORTH_ROOM = 100;

/** What the open transaction's changes to a table replaced, in order. Two lists cost less than an object for each. */
export class Journal {
  #ids: number[] = [];
  #replaced: (Row | undefined)[] = [];
  /** The lists may have room for more. */
  #length = 0;
  readonly #originals = new Map<number, Row | undefined>();
  /** How many changes `#originals` covers. Few transactions are looked past, so it is only filled when asked for. */
  #covered = 0;

  get length(): number {
    return this.#length;
  }

  /** Each touched row as it was before its first change. */
  get originals(): ReadonlyMap<number, Row | undefined> {
    for (; this.#covered < this.length; this.#covered++) {
      const id = this.#ids[this.#covered] as number;
      if (!this.#originals.has(id)) this.#originals.set(id, this.#replaced[this.#covered]);
    }
    return this.#originals;
  }

  /** Makes room for a batch at once, where its lists would else be copied many times as they grow. */
  expect(count: number): void {
    if (count > Math.max(this.#ids.length, FEWEST_WORTH_ROOM))
      this.#ids.length = this.#replaced.length = this.#length + count;
  }

  add(id: number, replaced: Row | undefined): void {
    this.#ids[this.#length] = id;
    this.#replaced[this.#length++] = replaced;
  }

  /** Has `restore` take back the changes past that length, the last one first. */
  undoTo(length: number, restore: (id: number, replaced: Row | undefined) => void): void {
    while (this.#length > length) restore(this.#ids[--this.#length] as number, this.#replaced[this.#length]);
    this.#covered = Math.min(this.#covered, length);
  }

  clear(): void {
    if (this.#ids.length > 0) [this.#ids, this.#replaced, this.#length, this.#covered] = [[], [], 0, 0];
    if (this.#originals.size > 0) this.#originals.clear();
  }
}
