import type { ColumnSchema, TableSchema } from '../adapter/table-schema';
import type { ColumnType } from '../values/column-types';
import { deepFreeze } from '../values/deep';

/** A table that Decorm keeps for itself. The first column is its key, and a name that ends in `?` allows null. */
export function ownTable(
  name: string,
  types: Readonly<Record<string, ColumnType | 'increment'>>,
  indexed: readonly string[] = [],
): TableSchema {
  const columns = Object.entries(types).map(([spelt, type]): ColumnSchema => {
    const field = spelt.replace('?', '');
    const increment = type === 'increment';
    return {
      name: field,
      field,
      type: increment ? 'bigint' : type,
      array: false,
      nullable: field !== spelt,
      increment,
    };
  });
  const index = { name: `${name}_${indexed.join('_')}_idx`, columns: indexed, unique: false, nullsEqual: false };
  return deepFreeze({
    model: name,
    name,
    columns,
    key: columns.slice(0, 1).map((column) => column.name),
    indexes: indexed.length > 0 ? [index] : [],
    checks: [],
    foreignKeys: [],
  });
}

/** One row for each row written. Without a `row_key`, any row of the table may have changed. */
export const CHANGES = ownTable(
  'decorm_changes',
  { id: 'increment', 'position?': 'bigint', table_name: 'string', 'row_key?': 'string' },
  ['position', 'id'],
);

/** Its one row has the last position that was given out, and the last that was pruned. */
export const CHANGES_HEAD = ownTable('decorm_changes_head', {
  id: 'integer',
  format: 'integer',
  position: 'bigint',
  pruned: 'bigint',
});

/** For each client, the last write that was settled, and what became of those that it may not have heard about. */
export const RECEIPTS = ownTable('decorm_sync_receipts', { client: 'uuid', settled: 'bigint', outcomes: 'json' });
