import { TimeoutError } from 'decorm';
import { sendRaw } from 'decorm/internal';
import type { Turn } from 'decorm/internal/schema';
import type { Connection } from '../connection';
import { isBusy, openDatabase } from '../driver';
import type { Connections } from '../connections';
import { translate } from '../errors';
import { guard } from './guard';

export function useAmbient<T>(
  connections: Connections,
  writes: boolean,
  work: (connection: Connection) => T,
): Promise<T> {
  return sendRaw(connections, undefined, async (scope) =>
    connections.use(scope, writes, (connection) => {
      try {
        return work(connection);
      } catch (error) {
        throw translate(error, connection);
      }
    }),
  );
}

/** The database's one write lock is the lock of migrations. */
export async function tryTurn(
  connections: Connections,
  { database, isAtomic, statements }: Turn,
  work: () => Promise<void>,
): Promise<boolean> {
  if (!isAtomic) return tryWithoutTransaction(connections, work);
  let hasLock = false;
  try {
    await database.transaction(async () => {
      await useAmbient(connections, true, (connection) => statements && connection.suspendForeignKeys());
      hasLock = true;
      const check = statements && (await useAmbient(connections, true, (connection) => guard(connection, statements)));
      await work();
      if (check) await useAmbient(connections, true, check);
    });
  } catch (error) {
    if (hasLock || !(error instanceof TimeoutError)) throw error;
  }
  return hasLock;
}

/** The lock is then that of a second file, which the system frees if the process dies. */
async function tryWithoutTransaction(connections: Connections, work: () => Promise<void>): Promise<boolean> {
  const lock = connections.isInMemory ? undefined : openDatabase(`${connections.path}-migrating`, connections.key);
  try {
    try {
      lock?.exec('BEGIN IMMEDIATE');
    } catch (error) {
      if (isBusy(error)) return false;
      throw error;
    }
    await work().finally(() => useAmbient(connections, true, (connection) => connection.restoreSettings()));
    return true;
  } finally {
    lock?.close();
  }
}
