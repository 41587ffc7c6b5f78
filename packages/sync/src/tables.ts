import type { ColumnSchema, TableSchema } from 'decorm';
import { deepFreeze, oncePer, ownTable } from 'decorm/internal';

export const STORE_FORMAT = 1;

/** Its one row says who this store is to the server, and how far it has got. */
export const STATE = ownTable('decorm_sync_state', {
  id: 'integer',
  format: 'integer',
  client: 'uuid',
  'owner?': 'string',
  last_number: 'integer',
  pending: 'integer',
  revision: 'integer',
  cursors: 'json',
});

/** One row for each write that the server has yet to settle. Those of one transaction share its number. */
export const OUTBOX = ownTable(
  'decorm_sync_outbox',
  { id: 'increment', number: 'integer', transaction_id: 'uuid', row_id: 'string', write: 'json' },
  ['row_id'],
);

/** For each row that has writes in the outbox, the server's own, or null where the server has none. */
export const BASES = ownTable('decorm_sync_bases', { row_id: 'string', table_name: 'string', 'base?': 'json' });

/** The writes that were undone, until the app dismisses them. */
export const REJECTED = ownTable('decorm_sync_rejected', {
  id: 'increment',
  rejected_at: 'timestamp',
  write: 'json',
  problem: 'json',
});

export const OWN_TABLES = [STATE, OUTBOX, BASES, REJECTED];

/**
 * A model's table without its constraints. A device has only the rows and fields that its user may read, and has to take
 * the server's in whatever order they come.
 */
export const localTableOf = oncePer((table: TableSchema): TableSchema => {
  const columns = table.columns.map(({ name, field, type, array, precision, scale, renamedFrom }): ColumnSchema => {
    const nullable = !table.key.includes(name);
    return { name, field, type, array, precision, scale, renamedFrom, nullable, increment: false };
  });
  const indexes = table.indexes.map(({ name, columns }) => ({ name, columns, unique: false, nullsEqual: false }));
  // The round trip drops the undefined options.
  return deepFreeze(
    JSON.parse(JSON.stringify({ ...table, columns, indexes, checks: [], foreignKeys: [] })) as TableSchema,
  );
});
