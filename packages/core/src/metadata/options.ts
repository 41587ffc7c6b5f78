import type { ColumnType } from '../values/column-types';
import type { Loose } from './loose';

/** A class of models. */
export type ModelConstructor<M extends object = object> = new (...args: Loose[]) => M;

/** The direction of a sort, for each field in turn: `{ name: 'asc', age: 'desc' }`. */
export type SortOrder = Readonly<Record<string, 'asc' | 'desc'>>;

/** What `@model()` takes. A subclass inherits `schema`, `order` and `unknown`. */
export interface ModelOptions {
  /** Defaults to the class's name, which a minifier may change. */
  name?: string;
  /** Defaults to the name in snake_case; `false` marks a value object or a base class. */
  table?: string | false;
  /** The PostgreSQL schema. Other backends make it a prefix of the table's name. */
  schema?: string;
  /** The rows are those of a view: they cannot be written, and schema changes leave it alone. */
  view?: boolean;
  /** The sort of a query that gives none. */
  order?: SortOrder;
  /** What a write does with an undeclared key. Defaults to `'error'`. */
  unknown?: 'error' | 'drop';
  description?: string;
}

/** Converts between a field's value and the value of its column's type. Neither method sees null. */
export interface Codec<Value = unknown, Stored = unknown> {
  encode(value: Value): Stored;
  decode(stored: Stored): Value;
}

/** What `@column()` takes. */
export interface ColumnOptions {
  type?: ColumnType;
  /** The column's name. Defaults to the field's, in snake_case. */
  name?: string;
  /** `false` refuses null and, unlike `@required()`, allows `''`. */
  nullable?: boolean;
  /** The most characters of a string, or bytes of `bytes`. */
  length?: number;
  /** The most digits of a decimal. Defaults to 38 when `scale` is given. */
  precision?: number;
  /** The digits after a decimal's point. Defaults to 0 when `precision` is given. */
  scale?: number;
  /** A list of the type. */
  array?: boolean;
  /** `'binary'` sorts by code point on every backend. Any other name is a PostgreSQL collation. */
  collation?: string;
  description?: string;
  /** The earlier name of the column or its field, so that a schema change moves its data. */
  renamedFrom?: string;
  /** A value, or a function that makes one, for a create that leaves the field out. */
  default?: unknown;
  /** Read in place of a stored null. */
  fallback?: unknown;
  /** The only values allowed: a list or a TypeScript enum. */
  values?: readonly (string | number)[] | Readonly<Record<string, string | number>>;
  /** Input values, such as `''`, to treat as though the field had been left out. */
  empty?: readonly unknown[];
  codec?: Codec;
  /** `false` keeps untrusted queries from sorting by the field. */
  sortable?: boolean;
  /** The SQL type, in place of the one that `type` maps to. */
  dbType?: string;
  /** A SQL expression that fills the column when a create leaves the field out. */
  dbDefault?: string;
  /** The SQL expression that computes the column, or `true` if the table already does. It is never written. */
  dbGenerated?: string | true;
}

export const MODEL_OPTIONS: readonly (keyof ModelOptions)[] = [
  'name',
  'table',
  'schema',
  'view',
  'order',
  'unknown',
  'description',
];

export const COLUMN_OPTIONS: readonly (keyof ColumnOptions)[] = [
  'type',
  'name',
  'nullable',
  'length',
  'precision',
  'scale',
  'array',
  'collation',
  'description',
  'renamedFrom',
  'default',
  'fallback',
  'values',
  'empty',
  'codec',
  'sortable',
  'dbType',
  'dbDefault',
  'dbGenerated',
];
