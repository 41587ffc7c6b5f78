import { untilAborted } from 'decorm/internal';
import { IdbConnection } from '../indexed-db/connection';
import { type LockManager, webApi } from '../web-apis';
import type { Sharers } from './sharers';

export type Release = () => void;

/** Keeps out the other adapters on a database. A tab that dies lets go of it. */
export interface SharedLock {
  /** Rejects once the signal aborts. */
  acquire(signal: AbortSignal): Promise<Release>;
  close?(): void;
}

/** The best that this platform has. */
export function lockOf({ name, localLock }: Sharers, place: string): SharedLock {
  const locks = webApi('navigator')?.locks;
  if (locks) return webLock(locks, name);
  if (webApi('indexedDB')) return transactionLock(name, place);
  return {
    async acquire(signal) {
      await localLock.acquire(signal);
      return () => localLock.release();
    },
  };
}

function webLock(locks: LockManager, name: string): SharedLock {
  const request = (options: Parameters<LockManager['request']>[1]): Promise<Release | undefined> =>
    new Promise((resolve, reject) => {
      const hold = (lock: object | null): unknown =>
        lock ? new Promise<void>((release) => resolve(release)) : resolve(undefined);
      locks.request(name, options, hold).catch(reject);
    });
  // The first request has no limit, so that a busy machine cannot make a free lock look taken.
  return {
    acquire: async (signal) => (await request({ ifAvailable: true })) ?? ((await request({ signal })) as Release),
  };
}

/**
 * An insecure origin has no Web Locks, but IndexedDB runs one writing transaction at a time, and each for as long as it
 * has a request pending. It is in a database of its own, as some browsers allow only one writer for all object stores.
 */
function transactionLock(name: string, place: string): SharedLock {
  const connection = new IdbConnection(`${name}:lock`, ['lock'], place);
  return {
    async acquire(signal) {
      const transaction = await connection.begin('readwrite', 'relaxed');
      let isWanted = true;
      const release = (): void => void (isWanted = false);
      const granted = new Promise<Release>((resolve, reject) => {
        const keepBusy = (): void => {
          transaction.objectStore('lock').count().onsuccess = () => {
            resolve(release);
            if (isWanted) keepBusy();
          };
        };
        transaction.onabort = () => reject(transaction.error ?? new Error('The lock was taken away.'));
        keepBusy();
      });
      try {
        return await untilAborted(granted, signal);
      } catch (error) {
        release();
        throw error;
      }
    },
    close: () => connection.close(),
  };
}
