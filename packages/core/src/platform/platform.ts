/** A value that follows the flow of calls. */
export interface AsyncSlot<T> {
  get(): T | undefined;
  run<R>(value: T, work: () => R): R;
}

/** What core needs from the JavaScript host, which differs between Node and browsers. */
export interface Platform {
  /** Whether a slot's value outlasts an `await`. */
  readonly hasAsyncContext: boolean;
  createAsyncSlot<T>(): AsyncSlot<T>;
  /** Gives a function that runs work in all the async context that there is now, that of other libraries too. */
  keepContext(): <R>(work: () => R) => R;
  /** Runs `work` before the event loop goes on, and if it can, after the promises that are ready. */
  afterThisTick(work: () => void): void;
  /** AES-256-GCM, with the tag after the ciphertext. `bound` is authenticated and not stored. */
  encrypt(key: Uint8Array, nonce: Uint8Array, bound: Uint8Array, data: Uint8Array): Uint8Array | Promise<Uint8Array>;
  decrypt(key: Uint8Array, nonce: Uint8Array, bound: Uint8Array, data: Uint8Array): Uint8Array | Promise<Uint8Array>;
  toBase64(bytes: Uint8Array): string;
  fromBase64(text: string): Uint8Array;
  readFile(path: string): Promise<Uint8Array>;
  /** `write` fills a file beside it, which takes its place only once that has succeeded and is on disk. */
  replaceFile(path: string, write: Uint8Array | ((temporary: string) => Promise<unknown>)): Promise<void>;
  realTarget(path: string): Promise<string>;
  syncFolder(path: string): Promise<void>;
}
