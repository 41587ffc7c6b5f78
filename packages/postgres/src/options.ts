/** What `postgres()` takes. With a pool of your own, only the timeouts, `prepare` and `changes`. */
export interface PostgresOptions {
  /** The most connections open at once to each server. Defaults to 10. */
  poolSize?: number;
  /** How many milliseconds a call waits for a new or a free connection. Defaults to 10,000. */
  connectionTimeout?: number;
  /** How many milliseconds a statement may run, or wait for a lock, before it is stopped. By default there is no limit. */
  statementTimeout?: number;
  /** `false` has the server plan each statement anew. Behind a pooler such as PgBouncer, that happens by itself. */
  prepare?: boolean;
  /** pg's `ssl` setting, for what a URL cannot say, such as a certificate held in memory. */
  ssl?: boolean | object;
  /** Tells other processes of each commit, and hears of theirs, for live queries and caches. */
  changes?: boolean | ChangesOptions;
  /** The URLs of streaming replicas, which get the plain reads. One that is promoted becomes the primary. */
  replicas?: readonly string[];
  /** How many milliseconds a replica may be behind and still get reads. Defaults to 5,000. */
  maxLag?: number;
}

/** What `changes` takes besides `true`. */
export interface ChangesOptions {
  /** Only processes on one channel hear each other. Defaults to `decorm_changes`. */
  channel?: string;
  /** Where to listen, if the main URL is that of a pooler. */
  url?: string;
}

/** The connections to one server. */
export interface PoolStats {
  /** As `host:port`. */
  readonly server: string;
  readonly role: 'primary' | 'replica';
  /** The most that can be open. */
  readonly size: number;
  readonly open: number;
  readonly idle: number;
  /** The calls that are waiting for one. */
  readonly waiting: number;
  /** How many milliseconds a replica was behind when it was last asked. Absent while it gets no reads. */
  readonly lag?: number;
}

/** A `Pool` of the package pg. It is described here so that using Decorm does not need pg's types. */
export interface PostgresPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
  end(): Promise<void>;
}
