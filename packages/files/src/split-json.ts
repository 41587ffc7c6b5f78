import { DEEPEST_NESTING } from 'decorm/internal';
import { LONGEST_ROW, malformed, type Place, placeAfter, TOO_LONG } from './source';

export interface JsonRecord {
  readonly text: string;
  readonly start: Place;
}

type Stage = 'start' | 'lines' | 'item' | 'comma' | 'end';

const EXPECTED: Readonly<Record<Stage, string>> = {
  start: 'The file must be an array of objects, or have one object on each line.',
  lines: 'An object must start here.',
  item: 'An object must start here.',
  comma: 'A comma or the closing bracket must come here.',
  end: 'Nothing may follow the array.',
};

const NEXT: Readonly<Record<Stage, Readonly<Record<string, Stage>>>> = {
  start: { '[': 'item', '{': 'lines' },
  lines: { '{': 'lines' },
  item: { '{': 'comma', ']': 'end' },
  comma: { ',': 'item', ']': 'end' },
  end: {},
};

/** Cuts an array of objects, or a run of them, into the text of each, without holding more than one. */
export class JsonSplitter {
  #stage: Stage = 'start';
  #place: Place = { line: 1, column: 1 };
  /** The object that is being read. */
  #held = '';
  #depth = 0;
  #isInString = false;
  #isEscaped = false;

  constructor(readonly name: string) {}

  push(chunk: string, take: (record: JsonRecord) => unknown): void {
    for (let at = 0; at < chunk.length;) {
      if (this.#depth === 0) {
        at = this.#skipBetween(chunk, at);
        if (at === chunk.length) break;
      }
      const end = this.#scan(chunk, at);
      this.#held += chunk.slice(at, end);
      if (this.#held.length > LONGEST_ROW) throw malformed(this.name, this.#place, `This object ${TOO_LONG}.`);
      if (this.#depth === 0) take(this.#finish());
      at = end;
    }
  }

  /** `take` gets an object that was never closed, to say what it lacks. */
  end(take: (record: JsonRecord) => unknown): void {
    if (this.#depth > 0) take(this.#finish());
    if (this.#stage !== 'item' && this.#stage !== 'comma') return;
    throw malformed(this.name, this.#place, 'The file ends before its array does. It may have been cut off.');
  }

  #finish(): JsonRecord {
    const record = { text: this.#held, start: this.#place };
    this.#place = placeAfter(this.#place, this.#held);
    [this.#held, this.#depth, this.#isInString] = ['', 0, false];
    return record;
  }

  /** Stops at the start of an object. */
  #skipBetween(chunk: string, from: number): number {
    let at = from;
    for (; at < chunk.length; at++) {
      const character = chunk[at] as string;
      if (/\s/.test(character)) continue;
      const next = NEXT[this.#stage][character];
      if (!next) throw malformed(this.name, placeAfter(this.#place, chunk.slice(from, at)), EXPECTED[this.#stage]);
      this.#stage = next;
      if (character === '{') break;
    }
    this.#place = placeAfter(this.#place, chunk.slice(from, at));
    return at;
  }

  /** Stops after the end of the object, or where a string runs into a line end, which the parser then reports. */
  #scan(chunk: string, from: number): number {
    for (let at = from; at < chunk.length; at++) {
      const character = chunk[at];
      if (this.#isEscaped) {
        this.#isEscaped = false;
      } else if (this.#isInString) {
        if (character === '\n') return ((this.#depth = 0), at);
        this.#isEscaped = character === '\\';
        this.#isInString = character !== '"';
      } else if (character === '"') {
        this.#isInString = true;
      } else if (character === '}' || character === ']') {
        if (--this.#depth === 0) return at + 1;
      } else if ((character === '{' || character === '[') && ++this.#depth > DEEPEST_NESTING + 1) {
        const place = placeAfter(this.#place, this.#held + chunk.slice(from, at));
        throw malformed(this.name, place, `A value may nest at most ${DEEPEST_NESTING} levels deep.`);
      }
    }
    return chunk.length;
  }
}
