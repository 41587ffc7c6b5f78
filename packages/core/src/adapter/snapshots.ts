import { ChangeSet } from '../changes/change-set';
import { QueryError, TransactionError } from '../errors/errors';
import { currentFrame } from '../context/frame';
import { resourceOf } from '../transactions/resource';
import { sendRaw } from '../transactions/send';
import { isBytes } from '../values/kinds';
import type { RequestScope, TransactionSupport } from './adapter';

/** Copies of a whole database. Neither call can be made inside a transaction. */
export interface Snapshots {
  /**
   * All that is committed, as of one moment, while the database stays in use.
   *
   * @example
   * const clean = await db.adapter.snapshot();
   * await db.adapter.restore(clean);
   */
  snapshot(): Promise<Uint8Array>;
  /** The same in a file, which appears only once it is whole. Gives the path. */
  snapshot(path: string): Promise<string>;
  /** Replaces every table with those of a snapshot, given as bytes or by its path. It does all of that or none. */
  restore(snapshot: Uint8Array | string): Promise<void>;
}

/** A backend's part in that. */
export interface SnapshotStore {
  toBytes(scope: RequestScope): Promise<Uint8Array>;
  toFile(path: string, scope: RequestScope): Promise<void>;
  restore(snapshot: Uint8Array | string, scope: RequestScope): Promise<void>;
}

export function snapshotsOf(transactions: TransactionSupport, store: SnapshotStore): Snapshots {
  const send = async <T>(
    name: string,
    request: (scope: RequestScope) => Promise<T>,
    changes?: ChangeSet,
  ): Promise<T> => {
    if (currentFrame().unit)
      throw new TransactionError(`${name}() is about the whole database. Call it outside a transaction.`);
    await resourceOf(transactions).whenSeeded?.();
    return sendRaw(transactions, undefined, request, changes);
  };
  const isPath = (value: unknown): value is string => typeof value === 'string' && value.trim() !== '';
  async function snapshot(path?: string): Promise<Uint8Array | string> {
    if (path === undefined) return send('snapshot', (scope) => store.toBytes(scope));
    if (!isPath(path)) throw new QueryError('snapshot() takes the path of a file, or nothing.');
    await send('snapshot', (scope) => store.toFile(path, scope));
    return path;
  }
  return {
    snapshot: snapshot as Snapshots['snapshot'],
    async restore(given) {
      if (!isPath(given) && !isBytes(given))
        throw new QueryError('restore() takes what snapshot() resolved to: bytes or a path.');
      await send('restore', (scope) => store.restore(given, scope), ChangeSet.ANYTHING);
    },
  };
}
