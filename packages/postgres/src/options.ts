/** What `postgres()` takes beside a URL. */
export interface PostgresOptions {
  /** The most connections open at once. Defaults to 10. */
  poolSize?: number;
  /** How many milliseconds a call waits for a new or a free connection. Defaults to 10,000. */
  connectionTimeout?: number;
  /** pg's `ssl` setting, for what a URL cannot say, such as a certificate held in memory. */
  ssl?: boolean | object;
}

/** A `Pool` of the package pg. It is described here so that using Decorm does not need pg's types. */
export interface PostgresPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
  end(): Promise<void>;
}
