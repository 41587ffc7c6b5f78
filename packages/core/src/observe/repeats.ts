import type { Observed } from './observer';
import type { QueryEvent } from './query-event';

const MOST_STATEMENTS = 1000;

/** Without a context or a transaction, reads count as one caller's while each follows the last within this time. */
const LONGEST_GAP_MILLISECONDS = 2;

type Tally = Map<string, { count: number; call: object }>;

/** Notices a read that one caller makes call after call. It does so once for each statement. */
export class Repeats {
  readonly #byCaller = new WeakMap<object, Tally>();
  readonly #noticed = new Set<string>();
  /** The calls that have read a page, and go on to its total or its includes. */
  readonly #paging = new WeakSet<object>();
  #unowned: Tally = new Map();
  #lastEnd = -Infinity;

  constructor(readonly limit: number) {}

  completesLoop({ statement, cached, duration }: QueryEvent, { exchange, frame, origin, start }: Observed): boolean {
    const caller = frame?.link?.session ?? frame?.unit?.root;
    if (!caller) {
      if (start < this.#lastEnd || start > this.#lastEnd + LONGEST_GAP_MILLISECONDS) this.#unowned = new Map();
      this.#lastEnd = start + duration;
    }
    if (!exchange || !origin || origin.isWrite || cached || frame?.reading?.interests) return false;
    const { method, request } = exchange;
    // Going from page to page is a loop too, but a right one.
    const isPaging = ('skip' in request && request.skip) || ('also' in request && request.also && request.limit);
    if (isPaging) this.#paging.add(origin);
    if (this.#paging.has(origin) || method === 'openCursor' || this.#noticed.has(statement)) return false;
    const tally = caller ? (this.#byCaller.get(caller) ?? (new Map() as Tally)) : this.#unowned;
    if (caller) this.#byCaller.set(caller, tally);
    if (tally.size >= MOST_STATEMENTS) tally.clear();
    const { count = 0, call } = tally.get(statement) ?? {};
    // The batches of a stream and the levels of a tree are one call.
    if (call === origin) return false;
    tally.set(statement, { count: count + 1, call: origin });
    if (count + 1 < this.limit || this.#noticed.size >= MOST_STATEMENTS) return false;
    this.#noticed.add(statement);
    return true;
  }
}
