import { QueryError } from '../errors/errors';
import type { Watcher } from './watcher';

/** A change that wakes thousands must leave connections for other calls, and one locked table turns for other models. */
const MOST_LOADS = { atOnce: 4, ofOneModel: 2 };

interface Lane {
  /** A live query is in it once at most. */
  readonly waiting: Set<() => Promise<void>>;
  loadCount: number;
}

/** The open live queries of one Database. */
export class Watchers {
  readonly #open = new Map<unknown, Watcher<unknown>>();
  readonly #lanes = new Map<object, Lane>();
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

  inTurn(model: object, load: () => Promise<void>): void {
    const lane = this.#lanes.get(model) ?? { waiting: new Set(), loadCount: 0 };
    this.#lanes.set(model, lane);
    lane.waiting.add(load);
    this.#startLoads();
  }

  closeAll(): void {
    for (const watcher of this.#open.values()) watcher.close();
  }

  #startLoads(): void {
    for (const [model, lane] of this.#lanes) {
      if (this.#loadCount >= MOST_LOADS.atOnce) return;
      const [load] = lane.waiting;
      if (!load || lane.loadCount >= MOST_LOADS.ofOneModel) continue;
      lane.waiting.delete(load);
      // It goes to the back, where this loop meets it again.
      this.#lanes.delete(model);
      this.#lanes.set(model, lane);
      this.#count(lane, 1);
      void load().then(() => (this.#count(lane, -1), this.#startLoads()));
    }
  }

  #count(lane: Lane, change: number): void {
    lane.loadCount += change;
    this.#loadCount += change;
  }
}
