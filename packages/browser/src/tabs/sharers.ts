import { Mutex, oncePer } from 'decorm/internal';

/** How the adapters that have one database open find each other. */
export interface Sharers {
  /** Names their lock and their channel. Tabs that run different releases have to agree on it. */
  readonly name: string;
  /** These two stand in for the lock and the channel where there are none, and reach no further than this program. */
  readonly localLock: Mutex;
  readonly localListeners: Set<() => void>;
}

const sharersIn = oncePer<object, Map<string, Sharers>>(() => new Map());

export function sharersOf(storage: object, name: string): Sharers {
  const all = sharersIn(storage);
  const sharers = all.get(name) ?? { name, localLock: new Mutex(), localListeners: new Set() };
  all.set(name, sharers);
  return sharers;
}
