import { QueryError } from '../errors/errors';
import { snakeCase } from '../plan/naming';
import { addDecimals, shortestDecimal } from '../values/decimal';
import { type Limits, VALUE_TYPES } from '../values/column-types';
import { canonicalJson, type JsonValue } from '../values/json';
import type { Row } from './adapter';
import type { Filter, Source } from './filter';
import type { ColumnSchema, TableSchema } from './table-schema';

const columnsByName = new WeakMap<TableSchema, ReadonlyMap<string, ColumnSchema>>();

export function findColumn(table: TableSchema, name: string): ColumnSchema | undefined {
  let columns = columnsByName.get(table);
  if (!columns) columnsByName.set(table, (columns = new Map(table.columns.map((column) => [column.name, column]))));
  return columns.get(name);
}

export function columnOf(table: TableSchema, name: string): ColumnSchema {
  const column = findColumn(table, name);
  if (!column) throw new QueryError(`The table of ${table.model} has no column "${name}".`);
  return column;
}

/** The column of a table that `renamedFrom` means, which may be spelt as its field was. */
export function earlierNameOf({ renamedFrom }: ColumnSchema, exists: (name: string) => boolean): string | undefined {
  return renamedFrom === undefined ? undefined : [renamedFrom, snakeCase(renamedFrom)].find(exists);
}

/** The column that a source's value behaves as. */
export function columnAt(table: TableSchema, { column, through, inside }: Source): ColumnSchema {
  if (inside) return inside.as;
  const joined = through?.at(-1)?.table;
  return joined ? { ...columnOf(joined, column), nullable: true } : columnOf(table, column);
}

export function isOwnColumn({ through, inside }: Source): boolean {
  return through === undefined && inside === undefined;
}

/** One name for a table and its schema, for backends that have no schemas. */
export function qualifiedName(table: { readonly name: string; readonly schema?: string }): string {
  return table.schema === undefined ? table.name : `${table.schema}.${table.name}`;
}

export function limitsOf(column: Pick<ColumnSchema, 'length' | 'precision' | 'scale' | 'dbType'>): Limits {
  const { length, precision, scale, dbType } = column;
  // With a type of the user's choosing, the database is the judge of an integer's range.
  return { length, precision, scale, wide: dbType !== undefined };
}

export function columnsIn(filter: Filter): string[] {
  if ('filters' in filter) return [...new Set(filter.filters.flatMap(columnsIn))];
  if ('filter' in filter) return columnsIn(filter.filter);
  if ('join' in filter) return [...filter.join.from];
  return 'columns' in filter ? [...filter.columns] : [...(filter.through?.[0]?.from ?? [filter.column])];
}

/** What equal values of a column have in common, fit to be the key of a Map. */
export function identityOf(column: Pick<ColumnSchema, 'type' | 'array'>, value: JsonValue): unknown {
  if (value === null) return null;
  if (column.type === 'decimal') {
    return column.array ? (value as string[]).map(shortestDecimal).join() : shortestDecimal(value as string);
  }
  return column.array || column.type === 'json' ? canonicalJson(value) : value;
}

/** It goes by index, since the engine maps a frozen list slowly and a copy of a long one is not cheap either. */
export function identitiesIn(column: ColumnSchema, values: readonly JsonValue[]): unknown[] {
  const identities = new Array<unknown>(values.length);
  for (let i = 0; i < values.length; i++) identities[i] = identityOf(column, values[i] as JsonValue);
  return identities;
}

export function tupleIdentity(columns: readonly ColumnSchema[], values: readonly JsonValue[]): unknown {
  if (columns.length === 1) return identityOf(columns[0] as ColumnSchema, values[0] ?? null);
  return JSON.stringify(columns.map((column, i) => identityOf(column, values[i] ?? null)));
}

export function valuesAt(row: Row, columns: readonly string[]): JsonValue[] {
  // Most lists are of one column, and the engine maps a frozen one slowly.
  return columns.length === 1 ? [row[columns[0] as string] ?? null] : columns.map((name) => row[name] ?? null);
}

/** The sum in stored form, or undefined when the column cannot hold it. */
export function addToColumn(
  column: Pick<ColumnSchema, 'type' | 'precision' | 'scale' | 'dbType'>,
  stored: JsonValue,
  amount: JsonValue,
): JsonValue | undefined {
  const type = VALUE_TYPES[column.type];
  const sum =
    typeof amount === 'number'
      ? Number(stored ?? 0) + amount
      : type.load(addDecimals((stored ?? '0') as string, amount as string));
  const limits = limitsOf(column);
  return type.problem(sum, limits) === undefined ? type.store(sum, limits) : undefined;
}
