import { indexedDb, keyValue } from 'decorm/browser';
import { type Notebook, openNotebook } from '../notebook';

export { Op } from 'decorm';
export { indexedDb, keyValue } from 'decorm/browser';
export { examine, fill } from '../fixtures/specimen';
export { manyNotes } from '../notebook';

export const ADAPTERS = {
  indexedDb: (options?) => indexedDb('notes', options),
  localStorage: (options?) => keyValue(localStorage, options),
  sessionStorage: (options?) => keyValue(sessionStorage, options),
  // As AsyncStorage is on the web.
  wrappedLocalStorage: (options?) =>
    keyValue(
      {
        getItem: async (key) => localStorage.getItem(key),
        setItem: async (key, value) => localStorage.setItem(key, value),
        removeItem: async (key) => localStorage.removeItem(key),
      },
      options,
    ),
};

export let book: Notebook;

export async function open(kind: string, options?: object): Promise<void> {
  book = await openNotebook(ADAPTERS[kind](options));
}

/** An error's own members do not reach the test otherwise. */
export function failureOf(call: PromiseLike<unknown>) {
  return call.then(
    () => undefined,
    ({ code, message, retryable }) => ({ code, message, retryable }),
  );
}

/** Writes a note in a transaction that stays open until `finish` is called. */
export let finish: () => Promise<unknown>;

export function beginWriting(text: string): Promise<void> {
  return new Promise((onWritten) => {
    const outcome = book.db.transaction(async () => {
      await book.notes.create({ text });
      await new Promise<void>((resume) => {
        finish = () => (resume(), failureOf(outcome));
        onWritten();
      });
    });
  });
}

export function resultOf(request: IDBRequest): Promise<any> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

type Records = Record<string, [IDBValidKey, unknown][]>;

/** All that `indexedDb('notes')` has stored, by object store. */
export async function dump(): Promise<Records> {
  const database: IDBDatabase = await resultOf(indexedDB.open('decorm:notes'));
  const records: Records = {};
  for (const name of database.objectStoreNames) {
    const store = database.transaction(name).objectStore(name);
    const [keys, values] = await Promise.all([resultOf(store.getAllKeys()), resultOf(store.getAll())]);
    records[name] = keys.map((key, i) => [key, values[i]]);
  }
  database.close();
  return records;
}

/** Puts these records in its place. */
export async function plant(records: Records, version = 1): Promise<void> {
  await resultOf(indexedDB.deleteDatabase('decorm:notes'));
  const request = indexedDB.open('decorm:notes', version);
  request.onupgradeneeded = () => {
    for (const [name, entries] of Object.entries(records)) {
      const store = request.result.createObjectStore(name);
      for (const [key, value] of entries) store.put(value, key);
    }
  };
  (await resultOf(request)).close();
}
