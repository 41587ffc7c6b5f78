import type { ColumnSchema, ColumnType, JsonValue } from 'decorm';
import { isBytes, isList, plainDecimal } from 'decorm/internal';
import { decodeDate, decodeDecimal, decodeJson, type Decoder, decodeTimestamp } from 'decorm/internal/sql';

export function encode({ type, array }: Pick<ColumnSchema, 'type' | 'array'>, value: JsonValue): unknown {
  if (array || type === 'json') return JSON.stringify(value);
  // The engine makes a bigint in line where it can see that the number is small.
  if (type === 'integer' && value === ((value as number) | 0)) return BigInt(value | 0);
  if (type === 'bigint' || type === 'integer' || type === 'boolean') return BigInt(value as string | number | boolean);
  return type === 'bytes' ? Buffer.from(value as string, 'base64') : value;
}

const isNumber = (raw: unknown): raw is number | bigint => typeof raw === 'bigint' || Number.isFinite(raw);

function ofText(decode: (text: string) => JsonValue | undefined): Decoder {
  return (raw) => (typeof raw === 'string' ? decode(raw) : undefined);
}

// SQLite lets any column hold any value, so nothing is taken on trust.
const DECODERS: Readonly<Record<Exclude<ColumnType, 'decimal'>, Decoder>> = {
  string: (raw) => (typeof raw === 'string' ? raw : isNumber(raw) ? String(raw) : undefined),
  uuid: ofText((text) => text),
  integer: (raw) => (isNumber(raw) && Number.isSafeInteger(Number(raw)) ? Number(raw) : undefined),
  float: (raw) => (isNumber(raw) && (typeof raw === 'number' || BigInt(Number(raw)) === raw) ? Number(raw) : undefined),
  bigint: (raw) => (typeof raw === 'bigint' || Number.isSafeInteger(raw) ? String(raw) : undefined),
  boolean: (raw) => (isNumber(raw) && [0, 1].includes(Number(raw)) ? Number(raw) === 1 : undefined),
  timestamp: ofText(decodeTimestamp),
  date: ofText(decodeDate),
  json: (raw) => (typeof raw === 'string' ? decodeJson(raw) : isNumber(raw) ? Number(raw) : undefined),
  bytes: (raw) => (isBytes(raw) ? (raw as Buffer).toString('base64') : undefined),
};

/** A float is sure of 15 digits; what follows them is noise from the binary form. */
const FLOAT_DIGITS = 15;

export function decoder(column: ColumnSchema): Decoder {
  if (column.array) {
    return ofText((text) => {
      const items = decodeJson(text);
      return isList(items) && !items.includes(null) ? items : undefined;
    });
  }
  if (column.type !== 'decimal') return DECODERS[column.type];
  // A table that Decorm did not create may keep its decimals as numbers.
  return (raw) => {
    const text = isNumber(raw)
      ? plainDecimal(typeof raw === 'number' ? Number(raw.toPrecision(FLOAT_DIGITS)) : raw)
      : raw;
    return typeof text === 'string' ? decodeDecimal(column, text) : undefined;
  };
}
