/** What `sqlite()` takes. */
export interface SqliteOptions {
  /** How many milliseconds a call waits for another transaction, in this process or another. Defaults to 5000. */
  busyTimeout?: number;
  /** `'normal'` commits faster, and a power cut may then lose the last commits. Defaults to `'full'`. */
  synchronous?: 'full' | 'normal';
}
