// Migration files call this as decorm_cast(value, from, to), so what it does is a stored format.
import { type ColumnSchema, type ColumnType, type JsonValue, MigrationError } from 'decorm';
import { divideDecimal, isBytes, isDecimal, isList, isNumeric, plainDecimal, VALUE_TYPES } from 'decorm/internal';
import type { SqlType } from 'decorm/internal/schema';
import { decodeJson, decodeTimestamp } from 'decorm/internal/sql';
import { typeOf } from './types';
import { decoder, encode } from './values';

const TRUTHS = new Map([
  ...['true', 't', 'yes', 'y', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'f', 'no', 'n', 'off', '0'].map((word) => [word, false] as const),
]);

/** SQLite would keep a value that does not fit a column's new type as it is. This converts or refuses it, as PostgreSQL does. */
export function casterOf(fromSql: string, toSql: string): (raw: unknown) => unknown {
  const [from, to] = [typeOf(fromSql), typeOf(toSql)];
  const decode = decoder({ ...from, scale: undefined } as unknown as ColumnSchema);
  return (raw) => {
    if (raw === null) return null;
    const stored =
      decode(raw) ??
      (isBytes(raw) || from.type === 'json' ? null : (decoder({ type: 'string' } as ColumnSchema)(raw) ?? null));
    const item = from.array && to.type !== 'json' && isList(stored) ? (stored[0] ?? null) : stored;
    if (item === null && (from.array || raw === 'null')) return null;
    const value =
      item === null
        ? undefined
        : to.array
          ? isList(item)
            ? item
            : [item]
          : convert(item, from.array ? undefined : from.type, to);
    if (value !== undefined) return encode(to, value);
    throw new MigrationError(
      `A stored value of type ${fromSql} does not fit the type ${toSql}. Mend it in an earlier statement.`,
    );
  };
}

function convert(value: JsonValue, from: ColumnType | undefined, to: SqlType): JsonValue | undefined {
  if (to.type === 'json')
    return from === 'string'
      ? decodeJson(value as string)
      : from === 'decimal' || from === 'bigint'
        ? Number(value)
        : value;
  const given = typeof value === 'string' ? value : JSON.stringify(value);
  if (to.type === 'bytes') return from === 'bytes' ? value : Buffer.from(given).toString('base64');
  const text = from === 'bytes' ? Buffer.from(given, 'base64').toString() : given;
  if (from === 'bytes' && Buffer.from(text).toString('base64') !== given) return undefined;
  const result =
    to.type === 'string'
      ? text
      : parse(typeof value === 'boolean' && isNumeric(to.type) ? String(Number(value)) : text.trim(), from, to);
  const { problem, load } = VALUE_TYPES[to.type] as {
    problem: (...args: unknown[]) => unknown;
    load: (stored: JsonValue) => unknown;
  };
  return result !== undefined && problem(load(result), { ...to, wide: true }) === undefined ? result : undefined;
}

function parse(text: string, from: ColumnType | undefined, { type, scale }: SqlType): JsonValue | undefined {
  if (type === 'boolean') return TRUTHS.get(text.toLowerCase());
  if (type === 'timestamp') return decodeTimestamp(text);
  if (type === 'date') return decodeTimestamp(text)?.slice(0, 10);
  if (type === 'uuid') return text.toLowerCase();
  if (!/^[+-]?\d+(\.\d+)?(e[+-]?\d{1,3})?$/i.test(text)) return undefined;
  if (type === 'float') return Number(text);
  const exact = plainDecimal(text.toLowerCase());
  // A number is rounded to a whole one, and text is not.
  if (!isDecimal(exact) || (type !== 'decimal' && from === 'string' && exact.includes('.'))) return undefined;
  const rounded = scale === undefined ? exact : divideDecimal(exact, 1, scale);
  return type === 'integer' ? Number(rounded) : rounded;
}
