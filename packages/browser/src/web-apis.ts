// As much of the browser's APIs as is used here. TypeScript's own DOM library would apply to every package.

export interface IdbRequest<T> {
  readonly result: T;
  readonly error: Error | null;
  onsuccess: (() => void) | null;
  onerror: (() => void) | null;
}

export interface IdbObjectStore {
  get(key: unknown): IdbRequest<unknown>;
  getAll(range: unknown): IdbRequest<unknown[]>;
  getAllKeys(range: unknown): IdbRequest<unknown[]>;
  count(): IdbRequest<number>;
  put(value: unknown, key: unknown): unknown;
  delete(keyOrRange: unknown): unknown;
}

export interface IdbTransaction {
  readonly error: Error | null;
  oncomplete: (() => void) | null;
  onabort: (() => void) | null;
  objectStore(name: string): IdbObjectStore;
  abort(): void;
}

export type IdbMode = 'readonly' | 'readwrite';
export type IdbDurability = 'strict' | 'relaxed';

export interface IdbDatabase {
  readonly objectStoreNames: { contains(name: string): boolean };
  onversionchange: (() => void) | null;
  createObjectStore(name: string): unknown;
  transaction(stores: readonly string[], mode: IdbMode, options: { durability: IdbDurability }): IdbTransaction;
  close(): void;
}

export interface LockManager {
  request(
    name: string,
    options: { ifAvailable: true } | { signal: AbortSignal },
    whileHeld: (lock: object | null) => unknown,
  ): Promise<unknown>;
}

export interface Channel {
  onmessage: (() => void) | null;
  postMessage(message: null): void;
  close(): void;
  /** Only Node has it. */
  unref?(): void;
}

interface WebApis {
  readonly indexedDB: {
    open(name: string, version: number): IdbRequest<IdbDatabase> & { onupgradeneeded: (() => void) | null };
  };
  readonly IDBKeyRange: { bound(lower: unknown, upper: unknown): unknown };
  readonly navigator: { readonly locks?: LockManager };
  readonly BroadcastChannel: new (name: string) => Channel;
  readonly localStorage: { getItem(key: string): string | null };
  readonly sessionStorage: object;
}

/** Undefined where it is missing or forbidden: with site data blocked, even to look at `localStorage` throws. */
export function webApi<N extends keyof WebApis>(name: N): WebApis[N] | undefined {
  try {
    return (globalThis as unknown as Partial<WebApis>)[name] ?? undefined;
  } catch {
    return undefined;
  }
}
