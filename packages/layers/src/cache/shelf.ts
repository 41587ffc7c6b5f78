import type { ChangeSet, Eventual } from 'decorm/internal';

/** Stands for the state of some tables. Once one of them has changed, it never comes again. */
export type Stamp = string | number;

export interface Entry {
  readonly result: unknown;
  /** Taken before its load began, so that a write during the load outdates it. */
  readonly stamp: Stamp;
  readonly loadedAt: number;
}

export interface Found {
  /** It may be outdated. */
  readonly entry: Entry | undefined;
  /** Undefined while the shelf cannot be used. */
  readonly stamp: Stamp | undefined;
}

/** Where results are kept. Nothing here rejects. */
export interface Shelf {
  look(key: string, tables: readonly string[]): Eventual<Found>;
  put(key: string, tables: readonly string[], entry: Entry): Eventual<void>;
  invalidate(changes: ChangeSet): Promise<void> | undefined;
  close(): Eventual<void>;
}
