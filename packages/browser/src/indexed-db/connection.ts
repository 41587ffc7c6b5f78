import { UnsupportedError } from 'decorm';
import { databaseClosed } from 'decorm/internal';
import { damaged } from 'decorm/internal/memory';
import { tooNew } from '../errors';
import { VERSION } from '../format';
import {
  type IdbDatabase,
  type IdbDurability,
  type IdbMode,
  type IdbRequest,
  type IdbTransaction,
  webApi,
} from '../web-apis';

export function resultOf<T>(request: IdbRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error ?? new Error('The request failed.'));
  });
}

/** One IndexedDB database. It is opened at first need, and again whenever the browser has closed it. */
export class IdbConnection {
  readonly #name: string;
  readonly #stores: readonly string[];
  readonly #place: string;
  #opening: Promise<IdbDatabase> | undefined;
  #isClosed = false;

  constructor(name: string, stores: readonly string[], place: string) {
    this.#name = name;
    this.#stores = stores;
    this.#place = place;
  }

  /** A transaction over all object stores. */
  async begin(mode: IdbMode, durability: IdbDurability): Promise<IdbTransaction> {
    for (let isRetry = false; ; isRetry = true) {
      if (this.#isClosed) throw databaseClosed();
      const opening = (this.#opening ??= this.#open());
      try {
        return (await opening).transaction(this.#stores, mode, { durability });
      } catch (error) {
        if (this.#opening === opening) this.#disconnect();
        // That is how a connection says that it has been closed.
        if (isRetry || (error as Error).name !== 'InvalidStateError') throw error;
      }
    }
  }

  /** `work` may await only the transaction's own requests, since it ends as soon as none is pending. */
  async read<T>(work: (transaction: IdbTransaction) => Promise<T>): Promise<T> {
    return work(await this.begin('readonly', 'relaxed'));
  }

  /** The same holds here. It resolves once all is stored; if it rejects, nothing is. */
  async write(durability: IdbDurability, work: (transaction: IdbTransaction) => Promise<void>): Promise<void> {
    const transaction = await this.begin('readwrite', durability);
    return new Promise((resolve, reject) => {
      let failure: Error | undefined;
      transaction.oncomplete = () => resolve();
      transaction.onabort = () => reject(transaction.error ?? failure ?? new Error('The browser aborted the write.'));
      work(transaction).catch((error: unknown) => {
        failure = error as Error;
        try {
          transaction.abort();
        } catch {
          // A failed request has aborted it already.
        }
      });
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#disconnect();
  }

  #disconnect(): void {
    this.#opening?.then((database) => database.close()).catch(() => undefined);
    this.#opening = undefined;
  }

  async #open(): Promise<IdbDatabase> {
    const factory = webApi('indexedDB');
    if (!factory) {
      throw new UnsupportedError(
        'There is no IndexedDB here. Use keyValue() in React Native, and memory() on a server or in a test.',
      );
    }
    const request = factory.open(this.#name, VERSION);
    request.onupgradeneeded = () => this.#stores.forEach((store) => request.result.createObjectStore(store));
    const database = await resultOf(request).catch((error: Error) =>
      Promise.reject(error.name === 'VersionError' ? tooNew(this.#place) : error),
    );
    // An open connection would block whoever deletes the database, or upgrades it.
    database.onversionchange = () => database.close();
    const missing = this.#stores.find((store) => !database.objectStoreNames.contains(store));
    if (missing === undefined) return database;
    database.close();
    throw damaged(this.#place, `it has no object store "${missing}"`);
  }
}
