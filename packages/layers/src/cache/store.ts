/** Texts by key, which processes can share. It may forget any at any time, and a failure only costs the cache. */
export interface CacheStore {
  /** The texts in the order of their keys, with undefined for those that it lacks. */
  get(keys: readonly string[]): Promise<readonly (string | undefined)[]>;
  /** It need keep the text for no more than this many milliseconds. */
  set(key: string, text: string, milliseconds: number): Promise<unknown>;
  /** Called when the Database is closed. */
  close?(): Promise<void>;
}
