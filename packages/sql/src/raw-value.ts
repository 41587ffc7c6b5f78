import { QueryError } from 'decorm';
import { isBytes, isDate, isList, isPlainObject, kindOf } from 'decorm/internal';

/** What both drivers take for a value in raw SQL. Booleans and arrays are each dialect's own affair. */
export function encodeRawValue(value: unknown): unknown {
  if (isBytes(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  if (isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  if (isPlainObject(value) || isList(value)) return JSON.stringify(value);
  if (value === null || ['string', 'number', 'bigint', 'boolean'].includes(typeof value)) return value;
  throw new QueryError(
    `Raw SQL cannot bind ${isDate(value) ? 'an invalid Date' : kindOf(value)}. Pass text, a number, a Date, bytes or JSON.`,
  );
}
