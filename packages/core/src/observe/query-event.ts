import type { JsonValue } from '../values/json';

/** One request to the backend, as `db.on('query')` tells of it. */
export interface QueryEvent {
  /** The SQL with its placeholders, or where there was none, words such as `select track`. */
  readonly statement: string;
  readonly operation: 'select' | 'insert' | 'update' | 'delete' | 'raw' | 'transaction';
  readonly model?: string;
  /** In milliseconds, with any wait for a connection or a lock. */
  readonly duration: number;
  /** How many were read or written. Absent after a failure, and for a stream. */
  readonly rows?: number;
  /** The cache answered. */
  readonly cached: boolean;
  readonly error?: unknown;
  /** Only on request: the values that were written or filtered by, in stored form, by field. */
  readonly values?: Readonly<Record<string, readonly JsonValue[]>>;
}

/** A logger such as pino's. */
export interface Logger {
  debug(details: object, message: string): unknown;
  warn(details: object, message: string): unknown;
}

/** What a Database's `log` takes, besides `true` or a logger. */
export interface LogOptions {
  /** Defaults to the console. */
  logger?: Logger;
  /** `false` leaves only the warnings. */
  queries?: boolean;
  /** Adds each query's values. */
  values?: boolean;
  /** Warns of a query that takes this many milliseconds. Defaults to 1,000. */
  slow?: number | false;
  /** Warns of a read that one caller repeats this often. Defaults to 20. */
  repeats?: number | false;
}
