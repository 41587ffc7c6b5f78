/** What `postgres()` takes. With a pool of your own, only the timeouts and `prepare`. */
export interface PostgresOptions {
  /** The most connections open at once. Defaults to 10. */
  poolSize?: number;
  /** How many milliseconds a call waits for a new or a free connection. Defaults to 10,000. */
  connectionTimeout?: number;
  /** How many milliseconds a statement may run, or wait for a lock, before it is stopped. By default there is no limit. */
  statementTimeout?: number;
  /** `false` has the server plan each statement anew. Behind a pooler such as PgBouncer, that happens by itself. */
  prepare?: boolean;
  /** pg's `ssl` setting, for what a URL cannot say, such as a certificate held in memory. */
  ssl?: boolean | object;
}

/** A `Pool` of the package pg. It is described here so that using Decorm does not need pg's types. */
export interface PostgresPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
  end(): Promise<void>;
}
