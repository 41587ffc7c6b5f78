import { QueryError } from '../errors/errors';
import type { Watcher } from './watcher';

/** A change that wakes thousands must leave connections for other calls. */
const MOST_LOADS_AT_ONCE = 4;

/** The open live queries of one Database. */
export class Watchers {
  readonly #open = new Map<unknown, Watcher<unknown>>();
  /** A live query is in it once at most. */
  readonly #queue = new Set<() => Promise<void>>();
  #loadCount = 0;

  constructor(readonly most: number) {}

  /** The one that is open under this name, or else a new one. */
  open(name: string | undefined, make: () => Watcher<unknown>): Watcher<unknown> {
    const known = this.#open.get(name);
    if (known) return known;
    if (this.#open.size >= this.most) {
      throw new QueryError(
        `This Database has ${this.most} live queries open, the most that it allows. Close those that are done with, or raise maxWatchers.`,
      );
    }
    const watcher = make();
    this.#open.set(name ?? watcher, watcher);
    watcher.whenClosed(() => this.#open.delete(name ?? watcher));
    return watcher;
  }

  inTurn(load: () => Promise<void>): void {
    this.#queue.add(load);
    if (this.#loadCount < MOST_LOADS_AT_ONCE) void this.#work();
  }

  closeAll(): void {
    for (const watcher of this.#open.values()) watcher.close();
  }

  async #work(): Promise<void> {
    this.#loadCount++;
    for (const load of this.#queue) {
      this.#queue.delete(load);
      await load();
    }
    this.#loadCount--;
  }
}
