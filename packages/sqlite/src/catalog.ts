import type { TableSchema } from 'decorm';
import { qualifiedName } from 'decorm/internal';
import { type ExistingTable, quote } from 'decorm/internal/sql';
import type { Connection } from './connection';

/** SQLite ignores the case of ASCII letters only. */
export const foldedName = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

export function describeTable(connection: Connection, table: TableSchema): ExistingTable | undefined {
  const name = qualifiedName(table);
  const [entry] = connection.all(
    "SELECT type, sql FROM sqlite_schema WHERE type IN ('table', 'view') AND name = ? COLLATE NOCASE",
    name,
  );
  if (!entry) return undefined;
  const firstValues = (text: string, ...values: unknown[]): string[] =>
    connection.all(text, ...values).map(([value]) => value as string);

  const columns = firstValues('SELECT lower(name) FROM pragma_table_xinfo(?)', name);
  const indexes = connection
    .all('SELECT name, "unique", partial FROM pragma_index_list(?)', name)
    .map(([index, unique, partial]) => {
      const parts = firstValues("SELECT ifnull(name, '') FROM pragma_index_info(?) ORDER BY seqno", index);
      return {
        name: index as string,
        unique: unique === 1n,
        columns: partial === 1n || parts.includes('') ? [] : parts,
      };
    });
  const foreignKeys = connection
    .all('SELECT DISTINCT id FROM pragma_foreign_key_list(?)', name)
    .map(([id]) => firstValues('SELECT "from" FROM pragma_foreign_key_list(?) WHERE id = ? ORDER BY seq', name, id));
  return {
    isView: entry[0] === 'view',
    hasColumn: (column) => columns.includes(foldedName(column)),
    // SQLite lists its checks nowhere but in the table's definition.
    hasCheck: (check) =>
      [quote(check), `${check} `].some((spelt) => (entry[1] as string).includes(`CONSTRAINT ${spelt}`)),
    indexes,
    foreignKeys,
  };
}
