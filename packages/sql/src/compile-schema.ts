import type { CheckSchema, ColumnSchema, ForeignKeySchema, IndexSchema, TableSchema } from 'decorm';
import { compileFilter } from './compile-filter';
import type { Dialect } from './dialect';
import { quote } from './sql';
import { literalsOf } from './statement';

export const list = (names: readonly string[]): string => `(${names.map(quote).join(', ')})`;

export function columnDefinition(dialect: Dialect, column: ColumnSchema, isAdded = false): string {
  const { name, increment, nullable, dbDefault, dbGenerated, backfill } = column;
  const parts = [quote(name), dialect.columnType(column)];
  if (increment) return [...parts, dialect.incrementClause].join(' ');
  if (typeof dbGenerated === 'string') parts.push(`GENERATED ALWAYS AS (${dbGenerated}) STORED`);
  else if (dbDefault !== undefined) parts.push(`DEFAULT (${dbDefault})`);
  else if (isAdded && backfill !== undefined)
    parts.push(`DEFAULT ${dialect.literal(dialect.encode(column, backfill))}`);
  if (!nullable) parts.push('NOT NULL');
  return parts.join(' ');
}

/** SQL lets a row pass a check that comes out null; a filter does not. */
export function checkDefinition(dialect: Dialect, table: TableSchema, { name, filter }: CheckSchema): string {
  return `CONSTRAINT ${quote(name)} CHECK ((${compileFilter(dialect, table, filter, literalsOf(dialect))}) IS TRUE)`;
}

export function referenceTo(dialect: Dialect, { target }: ForeignKeySchema): string {
  return `REFERENCES ${dialect.tableName(target)} ${list(target.columns)}`;
}

export function foreignKeyDefinition(dialect: Dialect, key: ForeignKeySchema): string {
  return `CONSTRAINT ${quote(key.name)} FOREIGN KEY ${list(key.columns)} ${referenceTo(dialect, key)}`;
}

export function createTable(dialect: Dialect, table: TableSchema): string {
  const hasOwnKeyClause = table.key.length > 0 && !table.columns.some((column) => column.increment);
  const parts = [
    ...table.columns.map((column) => columnDefinition(dialect, column)),
    ...(hasOwnKeyClause ? [`PRIMARY KEY ${list(table.key)}`] : []),
    ...table.checks.map((check) => checkDefinition(dialect, table, check)),
    ...(dialect.inlinesForeignKeys ? table.foreignKeys.map((key) => foreignKeyDefinition(dialect, key)) : []),
  ];
  return `CREATE TABLE ${dialect.tableName(table)} (\n  ${parts.join(',\n  ')}\n)`;
}

export function createIndex(dialect: Dialect, table: TableSchema, index: IndexSchema, name: string): string {
  const where = index.where ? ` WHERE ${compileFilter(dialect, table, index.where, literalsOf(dialect))}` : '';
  const kind = index.unique ? 'UNIQUE INDEX' : 'INDEX';
  return `CREATE ${kind} ${quote(name)} ON ${dialect.tableName(table)} ${dialect.indexKey(table, index)}${where}`;
}
