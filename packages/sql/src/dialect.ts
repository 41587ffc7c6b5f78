import type { ColumnSchema, IndexSchema, Join, JsonValue, TableSchema } from 'decorm';
import type { RowLock, Test } from 'decorm/internal';

export interface TableName {
  readonly name: string;
  readonly schema?: string;
}

/** Writes a value into a statement: as a placeholder in a query, and as a literal in a table's definition. */
export interface Binder {
  readonly isLiteral: boolean;
  value(driverValue: unknown): string;
  /** Writes all that depends on the values in one part of a request, so that it can be done again for the next. */
  part<Part extends object>(source: Part, write: Writer<Part>): string;
}

export type Writer<Part> = (source: Part, binder: Binder) => string;

/** Turns what the driver gives for a column into stored form; undefined says that the value does not fit the type. */
export type Decoder = (raw: unknown) => JsonValue | undefined;

/** What a comparison is for: `'identity'` asks whether a write would change the value. */
export type Purpose = 'equality' | 'order' | 'identity';

/** All that one SQL database does differently from the others. */
export interface Dialect {
  placeholder(position: number): string;
  literal(driverValue: unknown): string;
  tableName(table: TableName): string;
  readonly mostParameters: number;
  /** What follows `LIMIT`, for a bound number or for none. */
  limit(placeholder: string | undefined): string;
  lockClause(lock: RowLock, whenLocked: 'skip' | 'fail' | undefined): string;
  /** Whether a subquery at this depth should look at the row around it, rather than list its keys once. */
  correlates(join: Join, depth: number): boolean;

  /** The driver's value for a stored one that is not null. */
  encode(column: ColumnSchema, value: JsonValue): unknown;
  decoder(column: ColumnSchema): Decoder;
  /** The driver's value for one interpolated in raw SQL, where no column says what it is. */
  encodeRaw(value: unknown): unknown;

  /** Wraps a column so that the database compares it as Decorm does. */
  comparable(table: TableSchema, column: ColumnSchema, expression: string, purpose: Purpose, binder?: Binder): string;
  /** A value to compare with that. */
  operand(table: TableSchema, column: ColumnSchema, value: JsonValue, purpose: Purpose, binder: Binder): string;
  /** A test that assigning `next` changes the column, where comparing the two would not tell. */
  wouldChange?(column: ColumnSchema, current: string, next: string): string | undefined;
  /** A test of columns against any number of tuples, given as a list for each column. Its parameters are as few. */
  among(
    table: TableSchema,
    columns: readonly (readonly [ColumnSchema, expression: string])[],
    lists: readonly (readonly JsonValue[])[],
    binder: Binder,
  ): string;
  /** The tests that are no plain comparison: patterns and the contents of arrays. Undefined for the others. */
  search(table: TableSchema, column: ColumnSchema, expression: string, test: Test, binder: Binder): string | undefined;
  /** A value inside JSON, as a column of its type would give it. */
  inside(expression: string, path: readonly string[], column: ColumnSchema): string;
  /** A test that a value, or with `listed` any value of that query, is an item of an array. */
  amongItems(column: ColumnSchema, array: string, value: string, listed?: boolean): string;
  /** An aggregate of `input` that can be read as `output`. */
  compute(
    fn: 'sum' | 'avg' | 'min' | 'max',
    table: TableSchema,
    input: ColumnSchema,
    output: ColumnSchema,
    expression: string,
  ): string;
  /** Each call of `amount` binds it anew. */
  sum(column: ColumnSchema, expression: string, amount: () => string): string;

  columnType(column: ColumnSchema): string;
  /** What follows the type of an incremented key, which makes it the primary key too. */
  readonly incrementClause: string;
  /** The parenthesised columns of an index, and what follows them. */
  indexKey(table: TableSchema, index: Pick<IndexSchema, 'columns' | 'nullsEqual'>): string;
  /** Foreign keys have to be declared with their table or column, and may name a table that does not exist yet. */
  readonly inlinesForeignKeys: boolean;
}
