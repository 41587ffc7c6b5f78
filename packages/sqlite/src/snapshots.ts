import { promises as fs } from 'node:fs';
import { resolve } from 'node:path';
import type BetterSqlite3 from 'better-sqlite3';
import { ConnectionError, DecormError, QueryError, type RequestScope, UnsupportedError } from 'decorm';
import { fileError, isBytes, platform, type SnapshotStore } from 'decorm/internal';
import { openDatabase } from './driver';
import type { Connections } from './connections';

const MAGIC = 'SQLite format 3\0';
const HEADER_LENGTH = 100;

/** These two bytes of the header say whether a database needs a log beside it, which a snapshot must not. */
const LOG_FLAGS = { at: 18, off: Uint8Array.of(1, 1) };

export function snapshotStoreOf(connections: Connections): SnapshotStore {
  return {
    toBytes: (scope) => toBytes(connections, scope),
    async toFile(path, scope) {
      if (connections.isInMemory) return platform.replaceFile(path, await toBytes(connections, scope));
      await refuseOwnFile(connections, path);
      return copyToFile(connections, path);
    },
    restore: (snapshot, scope) => restore(connections, snapshot, scope),
  };
}

async function toBytes(connections: Connections, scope: RequestScope): Promise<Uint8Array> {
  if (connections.key) {
    // The driver's own bytes would be plain text.
    const path = `${connections.path}.${crypto.randomUUID().slice(0, 8)}.snapshot`;
    await copyToFile(connections, path);
    return platform.readFile(path).finally(() => fs.rm(path, { force: true }));
  }
  const bytes = await connections.use(scope, false, ({ database }) => database.serialize());
  bytes.set(LOG_FLAGS.off, LOG_FLAGS.at);
  return bytes;
}

async function refuseOwnFile({ path: own }: Connections, path: string): Promise<void> {
  const [ours, theirs] = await Promise.all([own, path].map((one) => fs.realpath(one).catch(() => one)));
  if (ours === theirs) throw new QueryError(`"${path}" is the database itself. Give the snapshot another path.`);
}

/** It reads in a transaction of its own, so writers neither wait for it nor make it start again. */
export async function copyToFile(connections: Connections, path: string): Promise<void> {
  if (connections.key) return platform.replaceFile(path, (temporary) => copyUnderKey(connections, temporary, path));
  const transaction = await connections.begin({ readOnly: true }, {});
  try {
    const database = await connections.use(
      { transaction },
      false,
      (connection) => (connection.all('SELECT count(*) FROM sqlite_schema'), connection.database),
    );
    await platform.replaceFile(path, async (temporary) => {
      await database.backup(temporary).catch((error: unknown) => Promise.reject(cannotCopy(path, error)));
      const file = await fs.open(temporary, 'r+');
      await file.write(LOG_FLAGS.off, 0, LOG_FLAGS.off.length, LOG_FLAGS.at).finally(() => file.close());
    });
  } finally {
    await connections.rollback(transaction);
  }
}

/** The driver's backup cannot give its target a key. */
async function copyUnderKey(connections: Connections, temporary: string, path: string): Promise<void> {
  try {
    await connections.use({}, false, ({ database }) => database.prepare('VACUUM INTO ?').run(resolve(temporary)));
  } catch (error) {
    throw cannotCopy(path, error);
  }
}

function cannotCopy(path: string, cause: unknown): Error {
  if (cause instanceof DecormError) return cause;
  return new ConnectionError(
    `Cannot write "${path}": ${(cause as Error).message}. Check its permissions, the free space, and that both have one page size.`,
    { cause },
  );
}

async function restore(connections: Connections, snapshot: Uint8Array | string, scope: RequestScope): Promise<void> {
  if (connections.key) {
    throw new UnsupportedError(
      'An encrypted SQLite database cannot be restored while it is open. Close it in every process, and copy the snapshot over its file.',
    );
  }
  if (!isBytes(snapshot)) await refuseOwnFile(connections, snapshot);
  const source = await openSnapshot(snapshot);
  try {
    await connections.replaceContent(scope, source, async () => {
      const { totalPages } = await source
        .backup(connections.path)
        .catch((error: unknown) => Promise.reject(cannotCopy(connections.path, error)));
      // The driver resolves without having copied anything when another process is writing.
      return totalPages > 0;
    });
  } finally {
    source.close();
  }
}

async function openSnapshot(snapshot: Uint8Array | string): Promise<BetterSqlite3.Database> {
  const start = isBytes(snapshot) ? Buffer.from(snapshot) : await headerOf(snapshot);
  let source: BetterSqlite3.Database | undefined;
  try {
    if (start.length >= HEADER_LENGTH && start.toString('latin1', 0, MAGIC.length) === MAGIC) {
      start.set(LOG_FLAGS.off, LOG_FLAGS.at);
      source = openDatabase(isBytes(snapshot) ? start : snapshot);
      if (source.pragma('quick_check', { simple: true }) === 'ok') return source;
    }
  } catch {
    // It is refused below.
  }
  source?.close();
  throw new QueryError(
    `${isBytes(snapshot) ? 'This' : `"${snapshot}"`} is no snapshot of SQLite, or is damaged. Nothing was restored.`,
  );
}

async function headerOf(path: string): Promise<Buffer> {
  try {
    const file = await fs.open(path);
    const { buffer, bytesRead } = await file.read(Buffer.alloc(HEADER_LENGTH)).finally(() => file.close());
    return buffer.subarray(0, bytesRead);
  } catch (error) {
    throw fileError(error, 'read', path);
  }
}
