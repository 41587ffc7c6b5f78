/** What `sqlite()` takes. */
export interface SqliteOptions {
  /** How many milliseconds a call waits for another transaction, in this process or another. Defaults to 5000. */
  busyTimeout?: number;
  /** `'normal'` commits faster, and a power cut may then lose the last commits. Defaults to `'full'`. */
  synchronous?: 'full' | 'normal';
  /** Encrypts the whole file: a passphrase, or 32 random bytes. It needs the package better-sqlite3-multiple-ciphers. */
  key?: string | Uint8Array;
}
