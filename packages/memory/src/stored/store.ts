import type { RequestScope, Row, TableSchema } from 'decorm';
import type { PagedMap } from '../paged-map';
import type { ChangeFeed } from 'decorm/internal';

/** A table as a commit leaves it. Its rows go by ids, which are the engine's and no column. */
export interface TableCommit {
  readonly name: string;
  readonly lastNumber: string;
  /** Given if the table is new or has been built anew, so that none of its stored rows is of further use. */
  readonly schema: TableSchema | undefined;
  readonly rows: Omit<PagedMap<number, Row>, 'set' | 'delete'>;
  /** The rows that were added, changed or removed. */
  readonly changedIds: readonly number[];
}

/** What has happened to a table in storage. Nobody has checked `schema` and `rows` yet. */
export interface TableUpdate {
  readonly name: string;
  readonly lastNumber: string;
  /** Given if `rows` are all that the table has. */
  readonly schema?: unknown;
  /** Undefined stands for a row that is gone. */
  readonly rows: Iterable<readonly [id: number, row: unknown]>;
}

/** Where commits are kept. It remembers the state that it last read or wrote, and gets one call at a time. */
export interface Store {
  /** What messages call it. */
  readonly place: string;
  /** Every table, with what has changed since that state, as of one moment. Undefined if nothing has. */
  read(): Promise<readonly TableUpdate[] | undefined>;
  /** Takes every table, and stores all of the changes or none. It refuses if the stored state is not the known one. */
  write(tables: readonly TableCommit[]): Promise<void>;
  /** Makes the next `read` give everything. */
  forget(): void;
  close(): void;
}

/** The right to write, which one has at a time among all who share a store. */
export interface Turn {
  take(scope: RequestScope): Promise<void>;
  /** It does not fail. The next `take` may be called at once. */
  release(): void | Promise<void>;
  /** Resolves once the turn is free for others. */
  close(): void | Promise<void>;
}

/** How those who share a store hear that there may have been a commit. */
export interface CommitFeed extends ChangeFeed {
  tellOthers(): void;
  close(): void;
}
