import type { ColumnSchema, ColumnType, TableSchema } from 'decorm';
import { isList, type RowLock } from 'decorm/internal';
import { type Dialect, encodeRawValue, quote } from 'decorm/internal/sql';
import { search } from './search';
import { decoder, encode, encodeList } from './values';

const TYPES: Readonly<Record<ColumnType, string>> = {
  string: 'text',
  uuid: 'uuid',
  integer: 'integer',
  float: 'double precision',
  bigint: 'bigint',
  decimal: 'numeric',
  boolean: 'boolean',
  // A Date has milliseconds; a finer default of now() could not be found again by equality.
  timestamp: 'timestamptz(3)',
  date: 'date',
  json: 'jsonb',
  bytes: 'bytea',
};

const LOCKS: Readonly<Record<RowLock, string>> = {
  reference: ' FOR KEY SHARE',
  share: ' FOR SHARE',
  change: ' FOR NO KEY UPDATE',
  exclusive: ' FOR UPDATE',
};

// Parameters carry no type, so that they take that of the column, be it an enum, a domain or a timestamp without zone.
// Integers are the exception: an operand beyond a small column's range should match nothing rather than fail.
const isInteger = ({ type, array }: ColumnSchema): boolean => type === 'integer' && !array;

/** An expression of the column's type, whatever that is, from which untyped parameters beside it take theirs. */
export function sampleOf(table: TableSchema, column: string): string {
  return `(SELECT ${quote(column)} FROM ${postgresDialect.tableName(table)} LIMIT 0)`;
}

function encodeRaw(value: unknown): unknown {
  return isList(value) ? value.map(encodeRaw) : encodeRawValue(value);
}

function inside(expression: string, path: readonly string[], { type, array }: ColumnSchema): string {
  const keys = `ARRAY[${path.map((key) => postgresDialect.literal(key)).join(', ')}]`;
  const json = `NULLIF(${expression}::jsonb #> ${keys}, 'null')`;
  const typed = (text: string): string =>
    type === 'bytes' ? `decode(${text}, 'base64')` : `(${text})::${type === 'integer' ? 'bigint' : TYPES[type]}`;
  if (!array) return type === 'json' ? json : typed(`${expression}::jsonb #>> ${keys}`);
  return `(CASE WHEN ${json} IS NOT NULL THEN ARRAY(SELECT ${typed('item')} FROM jsonb_array_elements_text(${json}) AS item) END)`;
}

const compute: Dialect['compute'] = (fn, table, input, output, value) => {
  if (fn === 'sum') return `sum(${value})`;
  if (fn === 'avg') {
    const [sum, count] = [`sum(${value})::float8`, `count(${value})`];
    // A quotient too small for a float is an error here, and zero elsewhere.
    const vanishes = `LEAST(abs(${sum}), 1) * 2 <= ${count} * '5e-324'::float8`;
    if (output.type === 'float') return `CASE WHEN ${vanishes} THEN 0 ELSE ${sum} / ${count} END`;
    // PostgreSQL's own quotient is rounded already, to a number of digits that it chooses.
    const digits = (output.scale ?? 0) + 1;
    return `round(div(sum(${value}) * 1e${digits}, count(${value})) * 1e-${digits}, ${digits - 1})`;
  }
  // These types have an order, but no min or max.
  if (input.type === 'boolean') return `${fn === 'min' ? 'bool_and' : 'bool_or'}(${value})`;
  if (input.type === 'uuid') return `${fn}(${value}::text COLLATE "C")::uuid`;
  if (input.type === 'bytes') return `decode(${fn}(encode(${value}, 'hex') COLLATE "C"), 'hex')`;
  return `${fn}(${postgresDialect.comparable(table, input, value, 'order')})`;
};

export const postgresDialect: Dialect = {
  placeholder: (position) => `$${position}`,
  literal(value) {
    const text = String(value).replaceAll("'", "''");
    // The E form means the same whatever standard_conforming_strings says.
    return text.includes('\\') ? `E'${text.replaceAll('\\', '\\\\')}'` : `'${text}'`;
  },
  tableName: ({ name, schema }) => (schema === undefined ? quote(name) : `${quote(schema)}.${quote(name)}`),
  mostParameters: 65_535,
  limit: (placeholder = 'ALL') => placeholder,
  lockClause: (lock, whenLocked) =>
    LOCKS[lock] + (whenLocked ? (whenLocked === 'skip' ? ' SKIP LOCKED' : ' NOWAIT') : ''),
  // The planner makes a join of it, whatever the indexes.
  correlates: () => true,

  encode,
  decoder,
  encodeRaw,

  comparable(_table, { type, array, collation }, expression, purpose) {
    // An existing column may be json, which has no equality, or citext, which has too much.
    if (type === 'json') return `${expression}::jsonb`;
    if (type === 'string' && purpose === 'identity') return `${expression}::text${array ? '[]' : ''} COLLATE "C"`;
    return collation === 'binary' && purpose === 'order' ? `${expression} COLLATE "C"` : expression;
  },
  wouldChange({ type, scale }, current, next) {
    if (type !== 'decimal' || scale !== undefined) return undefined;
    // 1.0 and 1.00 are stored apart, unless the column has a scale that its model does not state. A record applies that.
    const assigned = `jsonb_populate_record(ROW(${current}), jsonb_build_object('f1', ${next}::text))`;
    return `ROW(${current})::text <> ${assigned}::text`;
  },
  operand: (_table, column, value, _purpose, binder) =>
    binder.value(encode(column, value)) + (isInteger(column) ? '::bigint' : ''),
  among(table, columns, lists, binder) {
    const arrays = columns.map(([column], i) => {
      const values = lists[i] ?? [];
      const list = binder.value(encodeList(column, values));
      // The server hashes a list only if it has the column's own type, and otherwise goes through it for each row.
      const isNarrow = (): boolean => values.every((value) => ((value as number) | 0) === value);
      if (isInteger(column)) return `${list}::${column.dbType === undefined && isNarrow() ? 'integer' : 'bigint'}[]`;
      // The inner COALESCE gives a domain's base type. A value that breaks the domain's check should just match nothing.
      return columns.length === 1
        ? list
        : `COALESCE(${list}, ARRAY(SELECT COALESCE(${sampleOf(table, column.name)}, NULL)))`;
    });
    const names = columns.map(([, expression]) => expression).join(', ');
    return columns.length === 1
      ? `${names} = ANY(${arrays.join()})`
      : `(${names}) IN (SELECT * FROM unnest(${arrays.join(', ')}))`;
  },
  search,
  inside,
  amongItems: (_column, array, value, listed) => (listed ? `${array} && ARRAY(${value})` : `${value} = ANY(${array})`),
  compute,
  sum: (_column, expression, amount) => `COALESCE(${expression}, 0) + ${amount()}`,

  columnType({ type, array, dbType, length, precision, scale, collation }) {
    const sized = type === 'string' && length !== undefined ? `varchar(${length})` : TYPES[type];
    const name = dbType ?? (precision === undefined ? sized : `numeric(${precision}, ${scale})`) + (array ? '[]' : '');
    return collation === undefined ? name : `${name} COLLATE ${quote(collation === 'binary' ? 'C' : collation)}`;
  },
  incrementClause: 'GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY',
  indexKey: (_table, { columns, nullsEqual }) =>
    `(${columns.map(quote).join(', ')})${nullsEqual ? ' NULLS NOT DISTINCT' : ''}`,
  inlinesForeignKeys: false,
};
