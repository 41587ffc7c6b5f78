import { type ColumnSchema, type ColumnType, type JsonValue, type TableSchema, UnsupportedError } from 'decorm';
import { canonicalJson, columnOf, isBytes, qualifiedName } from 'decorm/internal';
import { type Binder, type Dialect, encodeRawValue, type Purpose, quote } from 'decorm/internal/sql';
import type { AggregateTask } from './functions';
import { search } from './search';
import { typeOf } from './types';
import { decoder, encode } from './values';

/** A name that ends in TEXT keeps SQLite from turning digits into a number, which could round them. */
const TYPES: Readonly<Record<ColumnType, string>> = {
  string: 'TEXT',
  uuid: 'UUID_TEXT',
  integer: 'INTEGER',
  float: 'REAL',
  bigint: 'BIGINT',
  decimal: 'DECIMAL_TEXT',
  boolean: 'BOOLEAN',
  timestamp: 'DATETIME',
  date: 'DATE',
  json: 'JSON_TEXT',
  bytes: 'BLOB',
};

/**
 * Text that sorts as the decimal does: its sign, the length of its whole part, then its digits, reversed for a negative
 * one. It is plain SQL, so that a file with such an index or check stays writable by other programs.
 */
function decimalKey({ scale = 15, precision = Infinity }: ColumnSchema, expression: string): string {
  // A float from a table that Decorm did not create is spelt with an exponent when it is very small or large.
  const mayHaveExponent = scale > 4 || precision - scale > 15;
  const text = mayHaveExponent
    ? `iif(typeof(${expression}) = 'real', printf('%.${scale}f', ${expression}), ${expression})`
    : expression;
  const point = `instr(${text} || '.', '.')`;
  const digits = `rtrim(${text} || iif(instr(${text}, '.'), '', '.'), '0')`;
  const reversed = [...'jihgfedcba'].reduce(
    (inner, letter, digit) => `replace(${inner}, '${digit}', '${letter}')`,
    digits,
  );
  return `iif(substr(${text}, 1, 1) = '-', printf('0%04d', 9999 - ${point}) || ${reversed} || '~', printf('1%04d', ${point}) || ${digits})`;
}

function usesDecimalKey(table: TableSchema, column: ColumnSchema, purpose: Purpose): boolean {
  // A key has a fixed scale, and so one spelling, which its own index holds.
  const isExact = purpose === 'identity' || (purpose === 'equality' && table.key.includes(column.name));
  return column.type === 'decimal' && !column.array && !isExact;
}

/** Other programs, and CURRENT_TIMESTAMP, spell an instant in other ways. It is compared to the millisecond. */
function isRespelt(table: TableSchema, { type, array, name }: ColumnSchema): boolean {
  return type === 'timestamp' && !array && !table.key.includes(name);
}

function comparable(
  table: TableSchema,
  column: ColumnSchema,
  expression: string,
  purpose: Purpose,
  binder?: Binder,
): string {
  if (column.array) return expression;
  if (column.type === 'json') return binder?.isLiteral ? expression : `decorm_json(${expression})`;
  if (usesDecimalKey(table, column, purpose)) return decimalKey(column, expression);
  if (isRespelt(table, column)) return `strftime('%Y-%m-%dT%H:%M:%fZ', ${expression})`;
  const isByCodePoint = column.type === 'string' && (purpose === 'identity' || column.collation === 'binary');
  return isByCodePoint ? `${expression} COLLATE BINARY` : expression;
}

function operand(table: TableSchema, column: ColumnSchema, value: JsonValue, purpose: Purpose, binder: Binder): string {
  if (column.type === 'json') {
    if (!binder.isLiteral || !JSON.stringify(value).includes('{')) return binder.value(canonicalJson(value));
    throw new UnsupportedError(
      `SQLite cannot compare ${table.model}.${column.field} with an object in a check or index. Use @validate().`,
    );
  }
  const bound = binder.value(encode(column, value));
  // A cursor may hold a stored time with microseconds.
  if (isRespelt(table, column) && /\.\d{4}/.test(value as string)) return comparable(table, column, bound, purpose);
  if (!usesDecimalKey(table, column, purpose)) return bound;
  return binder.isLiteral
    ? decimalKey(column, bound)
    : `(SELECT ${decimalKey(column, 'v')} FROM (SELECT ${bound} AS v))`;
}

/** How a value travels inside the JSON of a list, and the SQL that takes it out again. */
function listItem({ type }: ColumnSchema): { pack: (value: JsonValue) => JsonValue; unpack: (item: string) => string } {
  const same = (value: JsonValue): JsonValue => value;
  if (type === 'bigint') return { pack: same, unpack: (item) => `CAST(${item} AS INTEGER)` };
  // SQLite's own reading of a float can be off in the last digit.
  if (type === 'float') return { pack: (value) => JSON.stringify(value), unpack: (item) => `decorm_float(${item})` };
  if (type !== 'bytes') return { pack: same, unpack: (item) => item };
  return {
    pack: (value) => Buffer.from(value as string, 'base64').toString('hex'),
    unpack: (item) => `unhex(${item})`,
  };
}

/** A value in stored form, as its column would hold it. It is given both as SQL reads it and as JSON text. */
function fromJson({ type }: ColumnSchema, value: string, json: string): string {
  if (type === 'bigint') return `CAST(${value} AS INTEGER)`;
  if (type === 'float') return `decorm_float(nullif(${json}, 'null'))`;
  return type === 'bytes' ? `decorm_bytes(${value})` : value;
}

function inside(expression: string, path: readonly string[], column: ColumnSchema): string {
  // A key in a path ends at a quote, and may not be spelt with a backslash before one.
  const keys = path.map(
    (key) => `."${key.replace(/["\\]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`)}"`,
  );
  const at = sqliteDialect.literal(`$${keys.join('')}`);
  const json = `${expression} -> ${at}`;
  return column.array || column.type === 'json'
    ? `nullif(${json}, 'null')`
    : fromJson(column, `(${expression} ->> ${at})`, json);
}

const compute: Dialect['compute'] = (fn, table, input, output, value) => {
  if (input.type === 'decimal' || output.type === 'decimal') {
    const task: AggregateTask = { model: table.model, name: table.name, columns: [input], fn, output };
    return `decorm_aggregate(${sqliteDialect.literal(JSON.stringify(task))}, ${value})`;
  }
  if (fn === 'avg') return `CAST(sum(${value}) AS REAL) / count(${value})`;
  return `${fn}(${comparable(table, input, value, 'order')})`;
};

export const sqliteDialect: Dialect = {
  placeholder: () => '?',
  literal(value) {
    if (isBytes(value)) return `x'${(value as Buffer).toString('hex')}'`;
    return typeof value === 'string' ? `'${value.replaceAll("'", "''")}'` : String(value);
  },
  tableName: (table) => quote(qualifiedName(table)),
  mostParameters: 32_766,
  // SQLite would plan the statement anew on every run for a bare placeholder.
  limit: (placeholder) => (placeholder === undefined ? '-1' : `+${placeholder}`),
  // A transaction holds the only write lock from its start.
  lockClause: () => '',
  // Each is run again for each row, so it needs an index, and nested ones multiply. A many-to-many relation takes two.
  correlates: ({ table, to }, depth) =>
    depth <= 2 &&
    [table.key, ...table.indexes.map(({ columns, where }) => (where ? [] : columns))].some(([first = '']) =>
      to.includes(first),
    ),

  encode,
  decoder,
  // The driver binds a number as a float, which would make '1.0' of 1 in a text column.
  encodeRaw: (value) =>
    typeof value === 'boolean' || Number.isSafeInteger(value) ? BigInt(value as number) : encodeRawValue(value),

  comparable,
  operand,
  among(table, columns, lists, binder) {
    const isTuple = columns.length > 1;
    const left = columns.map(([column, expression]) => comparable(table, column, expression, 'equality'));
    const right = columns.map(([column], i) => {
      const item = listItem(column).unpack(isTuple ? `(value ->> ${i})` : 'value');
      return usesDecimalKey(table, column, 'equality') ? decimalKey(column, item) : item;
    });
    const packed = columns.map(([column], i) => (lists[i] ?? []).map(listItem(column).pack));
    const [first = []] = packed;
    const items = isTuple ? first.map((_item, position) => packed.map((values) => values[position])) : first;
    const list = binder.value(JSON.stringify(items));
    return `(${left.join(', ')}) IN (SELECT ${right.join(', ')} FROM json_each(${list}))`;
  },
  search,
  inside,
  amongItems(column, array, value, listed) {
    const [item, items] = [
      fromJson(column, '"#item".value', `${array} -> "#item".key`),
      `json_each(${array}) AS "#item"`,
    ];
    return listed
      ? `EXISTS (SELECT 1 FROM ${items} WHERE ${item} IN (${value}))`
      : `${value} IN (SELECT ${item} FROM ${items})`;
  },
  compute,
  sum({ name, type, precision, scale, dbType }, expression, amount) {
    const column = sqliteDialect.literal(JSON.stringify({ name, type, precision, scale, dbType }));
    const exact = (): string => `decorm_add(${column}, ${expression}, ${amount()})`;
    if (type !== 'integer') return exact();
    // The usual case, as of every version, needs no call into JavaScript.
    const isSmall = `typeof(${expression}) = 'integer' AND ${expression} + ${amount()} BETWEEN -2147483648 AND 2147483647`;
    return `CASE WHEN ${isSmall} THEN ${expression} + ${amount()} ELSE ${exact()} END`;
  },

  columnType({ type, array, increment, dbType, values, length, precision, scale }) {
    // Only this exact name makes a column the row's number.
    if (increment) return 'INTEGER';
    // Given the name of a PostgreSQL enum, SQLite would turn '01' into a number.
    if (dbType !== undefined && !(values && typeOf(dbType).isForeign)) return dbType;
    if (array) return 'ARRAY_TEXT';
    if (type === 'string' && length !== undefined) return `VARCHAR(${length})`;
    return precision === undefined ? TYPES[type] : `${TYPES[type]}(${precision}, ${scale})`;
  },
  incrementClause: 'PRIMARY KEY AUTOINCREMENT',
  indexKey(table, { columns, nullsEqual }) {
    const parts = columns.flatMap((name) => {
      const column = columnOf(table, name);
      const expression = column.type === 'json' ? quote(name) : comparable(table, column, quote(name), 'equality');
      return nullsEqual ? [`ifnull(${expression}, 0)`, `${quote(name)} IS NULL`] : [expression];
    });
    return `(${parts.join(', ')})`;
  },
  inlinesForeignKeys: true,
};
