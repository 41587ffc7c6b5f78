import type { ColumnType } from 'decorm';
import type { SqlType } from 'decorm/internal/schema';

/** What the name of a column's type says that it holds. The first that matches decides. */
const KINDS: readonly (readonly [RegExp, ColumnType, precision?: number])[] = [
  [/^(UUID|GUID)/, 'uuid'],
  [/^JSON/, 'json'],
  [/^BOOL/, 'boolean'],
  [/^(DATETIME|TIMESTAMP)/, 'timestamp'],
  [/^DATE$/, 'date'],
  [/^(DECIMAL|NUMERIC|NUMBER)/, 'decimal'],
  [/BIG ?INT|INT8/, 'bigint', 19],
  [/(^|TINY|SMALL|MEDIUM| )INT(EGER|\d)?\b/, 'integer', 10],
  [/CHAR|CLOB|TEXT/, 'string'],
  [/BLOB|BINARY/, 'bytes'],
  [/REAL|FLOA|DOUB/, 'float', 15],
];

/** The rules by which SQLite itself decides what to convert a value to, in its order. */
const AFFINITIES = [
  [/INT/i, 'INTEGER'],
  [/CHAR|CLOB|TEXT/i, 'TEXT'],
  [/BLOB|^$/i, 'BLOB'],
  [/REAL|FLOA|DOUB/i, 'REAL'],
] as const;

export function affinityOf(type: string): (typeof AFFINITIES)[number][1] | 'NUMERIC' {
  return AFFINITIES.find(([pattern]) => pattern.test(type))?.[1] ?? 'NUMERIC';
}

export function typeOf(sql: string): SqlType {
  const [, words = '', numbers = ''] = /^([^(]*)\(?([^)]*)/.exec(sql) ?? [];
  const name = words.trim().replace(/\s+/g, ' ').toUpperCase();
  const [first, second = 0] = numbers.trim() === '' ? [] : numbers.split(',').map(Number);
  const [, type, precision] = KINDS.find(([pattern]) => pattern.test(name)) ?? [];
  const isSized = first !== undefined && Number.isInteger(first) && first > 0;
  const reading = {
    type: type ?? 'string',
    isForeign: type === undefined,
    array: name === 'ARRAY_TEXT',
    length: type === 'string' && isSized ? first : undefined,
    ...(type === 'decimal'
      ? isSized && second >= 0 && second <= first && { precision: first, scale: second }
      : { precision, scale: type === 'integer' || type === 'bigint' ? 0 : undefined }),
  };
  const affinity = AFFINITIES.findIndex(([pattern]) => pattern.test(name));
  const rounds = type === 'decimal' && !/CHAR|CLOB|TEXT/.test(name);
  return { ...reading, rounds, sql, signature: JSON.stringify([reading, affinity, type ?? name]) };
}
