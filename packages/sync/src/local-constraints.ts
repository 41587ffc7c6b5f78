import { BackendErrors, type Row, type TableSchema } from 'decorm';
import { allOf, among, columnOf, columnsIn, compileRowTest, EVERY_ROW, tupleIdentity, valuesAt } from 'decorm/internal';
import type { Ledger } from './ledger';

/**
 * Holds rows that the device itself has written to the checks and unique indexes that their table lacks here. A null may
 * be a value that the server has yet to fill in or does not show, so whatever reads one is left to the server.
 */
export async function requireConstraints(
  ledger: Ledger,
  table: TableSchema,
  rows: readonly Row[],
  isWritten: (column: string) => boolean,
): Promise<void> {
  const judgeable = (columns: readonly string[]): Row[] =>
    columns.some(isWritten) ? rows.filter((row) => !valuesAt(row, columns).includes(null)) : [];
  for (const { name, filter } of table.checks) {
    const known = judgeable(columnsIn(filter));
    if (known.length > 0 && !known.every(compileRowTest(table, filter))) throw BackendErrors.check(table, name);
  }
  for (const { columns, where = EVERY_ROW } of table.indexes.filter(({ unique }) => unique)) {
    const tuples = judgeable(columns).map((row) => valuesAt(row, columns));
    if (tuples.length === 0) continue;
    const found = await ledger.select(table, allOf([among(columns, tuples), where]));
    const schemas = columns.map((name) => columnOf(table, name));
    if (new Set(found.map((row) => tupleIdentity(schemas, valuesAt(row, columns)))).size < found.length)
      throw BackendErrors.unique(table, columns);
  }
}
