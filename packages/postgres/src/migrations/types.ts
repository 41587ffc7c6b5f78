import type { ColumnType } from 'decorm';
import type { SqlType } from 'decorm/internal/schema';

/** A domain or an enum, by the name that the catalog spells it with. */
export type CustomTypes = ReadonlyMap<
  string,
  { readonly base: string | null; readonly labels: readonly string[] | null }
>;

const SHORT_NAMES: Readonly<Record<string, string>> = {
  'character varying': 'varchar',
  character: 'char',
  'timestamp with time zone': 'timestamptz',
  'timestamp without time zone': 'timestamp',
  'time with time zone': 'timetz',
  'time without time zone': 'time',
};

const KNOWN: Readonly<Record<string, readonly [ColumnType, precision?: number]>> = {
  text: ['string'],
  varchar: ['string'],
  char: ['string'],
  citext: ['string'],
  uuid: ['uuid'],
  smallint: ['integer', 5],
  integer: ['integer', 10],
  bigint: ['bigint', 19],
  real: ['float', 6],
  'double precision': ['float', 15],
  numeric: ['decimal'],
  boolean: ['boolean'],
  timestamp: ['timestamp', 6],
  timestamptz: ['timestamp', 6],
  date: ['date'],
  json: ['json'],
  jsonb: ['json'],
  bytea: ['bytes'],
};

/** Reads a type as the catalog or Decorm spells it. */
export function typeOf(given: string, custom: CustomTypes = new Map()): SqlType {
  if (given.endsWith('[]')) {
    const item = typeOf(given.slice(0, -2), custom);
    const sql = `${item.sql}[]`;
    return item.type === 'json' || item.array ? foreign(sql) : { ...item, sql, signature: sql, array: true };
  }
  const { base, labels } = custom.get(given) ?? {};
  if (base) return { ...typeOf(base, custom), labels: undefined, sql: given, signature: given };
  if (labels) return { ...foreign(given), labels };

  const [, head = given, numbers = '', tail = ''] = /^([a-z ]+?)\(([\d, -]+)\)([a-z ]*)$/.exec(given) ?? [];
  const longName = head + tail;
  const name = Object.hasOwn(SHORT_NAMES, longName) ? (SHORT_NAMES[longName] as string) : longName;
  const [first, second = 0] = numbers === '' ? [] : numbers.split(',').map(Number);
  const sql = first === undefined ? name : name === 'numeric' ? `numeric(${first}, ${second})` : `${name}(${numbers})`;
  const [type, precision] = (Object.hasOwn(KNOWN, name) && KNOWN[name]) || [];
  if (!type) return foreign(sql);
  const known = { sql, signature: sql, type, array: false };
  if (type === 'string') return { ...known, length: first };
  if (type !== 'decimal')
    return { ...known, precision: first ?? precision, scale: type === 'integer' || type === 'bigint' ? 0 : undefined };
  // A scale may be negative, or larger than the precision, where a model's may not.
  return first === undefined || second < 0 || second > first ? known : { ...known, precision: first, scale: second };
}

function foreign(sql: string): SqlType {
  return { sql, signature: sql, type: 'string', isForeign: true, array: false };
}
