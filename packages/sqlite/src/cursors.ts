import type { Cursor, RequestScope, Row } from 'decorm';
import type { Statement, Subject } from 'decorm/internal/sql';
import type { Connection } from './connection';
import { cleanupsOf, type Connections } from './connections';
import { translate } from './errors';

type Raw = readonly (readonly unknown[])[];

let snapshotCount = 0;

/**
 * A connection can do nothing else while it steps through a statement. So a cursor gets a connection of its own, or where
 * that could not see the rows, in a transaction or in memory, they are copied to a temporary table.
 */
export async function openCursor(
  connections: Connections,
  { text, values }: Statement,
  scope: RequestScope,
  subject: Subject,
  decode: (rows: Raw) => Row[],
): Promise<Cursor> {
  const translating =
    <T>(work: (connection: Connection) => T) =>
    (connection: Connection): T => {
      try {
        return work(connection);
      } catch (error) {
        throw translate(error, connection, subject);
      }
    };
  if (scope.transaction === undefined && !connections.isInMemory) {
    const own = await connections.borrow(
      scope,
      translating((connection) => connection.compile(text).iterate(...values)),
    );
    const take = (count: number): Raw => {
      const rows: unknown[][] = [];
      for (let step; rows.length < count && !(step = own.rows.next()).done;) rows.push(step.value as unknown[]);
      return rows;
    };
    return {
      next: async (count) => decode(await own.use(translating(() => take(count)))),
      close: () => Promise.resolve(own.release()),
    };
  }

  const table = `temp.decorm_cursor_${++snapshotCount}`;
  const use = async <T>(work: (connection: Connection) => T): Promise<T> =>
    connections.use({ ...scope, signal: undefined }, false, translating(work));
  await use((connection) => connection.compile(`CREATE TABLE ${table} AS ${text}`).run(...values));
  const drop = `DROP TABLE IF EXISTS ${table}`;
  cleanupsOf(scope)?.add(drop);
  let done = 0;
  return {
    async next(count) {
      const page = `SELECT * FROM ${table} WHERE _rowid_ > ${done} ORDER BY _rowid_ LIMIT ${count}`;
      done += count;
      return decode(await use((connection) => connection.compile(page).all() as Raw));
    },
    async close() {
      await use((connection) => connection.database.exec(drop));
      cleanupsOf(scope)?.delete(drop);
    },
  };
}
