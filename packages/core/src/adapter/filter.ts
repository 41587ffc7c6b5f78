import type { JsonValue } from '../values/json';
import type { ColumnSchema, TableSchema } from './table-schema';

/** The way from a row to the rows of another table that belong to it. */
export interface Join {
  readonly table: TableSchema;
  /** The row's own columns, which must equal `to`. One that is an array must hold it. Null joins nothing. */
  readonly from: readonly string[];
  readonly to: readonly string[];
  /** What else the joined rows must match. */
  readonly where: Filter;
  /** Says which is first, where a source may be led to several rows. */
  readonly order?: readonly Ordering[];
}

/** A value of a row: a column, perhaps of a joined row, or something inside that column's JSON. */
export interface Source {
  readonly column: string;
  /** Each step leads to the first joined row. Where there is none, the value is null. */
  readonly through?: readonly Join[];
  /** The keys that lead to the value, which is in stored form, and the column that it should behave as. */
  readonly inside?: { readonly path: readonly string[]; readonly as: ColumnSchema };
}

/** A test of one value. Only `isNull` holds for null. */
export type Test =
  | { readonly op: 'isNull' }
  | { readonly op: 'eq' | 'gt' | 'gte' | 'lt' | 'lte'; readonly value: JsonValue }
  /** `includes` asks an array for all of the values, and `overlaps` for any. */
  | { readonly op: 'in' | 'includes' | 'overlaps'; readonly values: readonly JsonValue[] }
  /** The pattern has `%` for any text, `_` for one character, and a backslash before a character meant as it is. */
  | { readonly op: 'like' | 'ilike'; readonly pattern: string }
  /** The pattern means the same to PostgreSQL's `~` and to JavaScript with the flag `u`. */
  | { readonly op: 'regexp'; readonly pattern: string };

/**
 * A condition on a row, with columns by name and values in stored form. Logic is two-valued: a comparison with a null
 * column is false, and `not` matches exactly the other rows. An empty `and` is true and an empty `or` is false.
 */
export type Filter =
  | { readonly op: 'and' | 'or'; readonly filters: readonly Filter[] }
  | { readonly op: 'not'; readonly filter: Filter }
  | { readonly op: 'exists'; readonly join: Join }
  | { readonly op: 'tupleIn'; readonly columns: readonly string[]; readonly tuples: readonly (readonly JsonValue[])[] }
  | (Source & Test);

/** One step of a sort. Nulls come last when ascending and first when descending. */
export interface Ordering extends Source {
  readonly direction: 'asc' | 'desc';
}
