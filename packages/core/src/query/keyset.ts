import { platform } from '#platform';
import { columnAt } from '../adapter/columns';
import type { Filter, Ordering } from '../adapter/filter';
import type { ColumnSchema, TableSchema } from '../adapter/table-schema';
import { QueryError } from '../errors/errors';
import { VALUE_TYPES } from '../values/column-types';
import { sha256Hex } from '../values/digest';
import type { JsonValue } from '../values/json';
import { isList } from '../values/kinds';
import { allOf, anyOf, EVERY_ROW, NO_ROW, not, tested } from './filters';

const CHECKSUM_LENGTH = 16;

/** A place among sorted rows. */
export interface Position {
  /** A row's value for each step of the order, as stored, so that microseconds are kept. */
  readonly values: readonly JsonValue[];
  /** That row is still to be given. */
  readonly inclusive: boolean;
}

export function reversed(order: readonly Ordering[]): readonly Ordering[] {
  return Object.freeze(
    order.map((step) => Object.freeze({ ...step, direction: step.direction === 'asc' ? 'desc' : 'asc' })),
  );
}

/** The rows that come after the position. Each step leads with a range, which an index can serve. */
export function rowsAfter(table: TableSchema, order: readonly Ordering[], { values, inclusive }: Position): Filter {
  return order.reduceRight<Filter>(
    (rest, { direction, ...source }, i) => {
      const value = values[i] ?? null;
      const isNull = columnAt(table, source).nullable ? tested(source, { op: 'isNull' }) : NO_ROW;
      if (value === null) return direction === 'asc' ? allOf([isNull, rest]) : anyOf([not(isNull), rest]);
      const [beyond, from] = direction === 'asc' ? (['gt', 'gte'] as const) : (['lt', 'lte'] as const);
      const past = tested(source, { op: beyond, value });
      const range = rest === NO_ROW ? past : allOf([tested(source, { op: from, value }), anyOf([past, rest])]);
      return direction === 'asc' ? anyOf([range, isNull]) : range;
    },
    inclusive ? EVERY_ROW : NO_ROW,
  );
}

/** The checksum ties a cursor to its model and order. It has no secret, so what a cursor holds is checked as well. */
function checksumOf(table: TableSchema, order: readonly Ordering[], payload: string): string {
  const steps = order.map(({ column, direction, through, inside }) => [
    through?.map((join) => [join.from, join.to]),
    column,
    inside?.path,
    direction,
  ]);
  return sha256Hex(JSON.stringify([table.model, steps, payload])).slice(0, CHECKSUM_LENGTH);
}

export function encodeCursor(table: TableSchema, order: readonly Ordering[], { values, inclusive }: Position): string {
  const base64 = platform.toBase64(new TextEncoder().encode(JSON.stringify([inclusive, ...values])));
  const payload = base64.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
  return payload + checksumOf(table, order, payload);
}

export function decodeCursor(table: TableSchema, order: readonly Ordering[], cursor: unknown): Position {
  const payload = typeof cursor === 'string' ? cursor.slice(0, -CHECKSUM_LENGTH) : '';
  const [inclusive, ...values] = cursor === payload + checksumOf(table, order, payload) ? parse(payload) : [];
  const fits = values.length === order.length && order.every((step, i) => isStored(columnAt(table, step), values[i]));
  if (typeof inclusive === 'boolean' && fits) return { values: values as JsonValue[], inclusive };
  throw new QueryError(
    `This cursor was changed, or is not one of ${table.model} in this order. Pass on \`next\` or \`previous\` as it is.`,
  );
}

function parse(payload: string): readonly unknown[] {
  try {
    const bytes = platform.fromBase64(payload.replaceAll('-', '+').replaceAll('_', '/'));
    const data: unknown = JSON.parse(new TextDecoder().decode(bytes));
    return isList(data) ? data : [];
  } catch {
    return [];
  }
}

function isStored(column: ColumnSchema, value: unknown): boolean {
  const type = VALUE_TYPES[column.type];
  if (value === null) return true;
  if (type.storedText && (typeof value !== 'string' || !type.storedText.test(value))) return false;
  const loaded = type.load(value as JsonValue);
  if (type.problem(loaded, { wide: true }) !== undefined) return false;
  // A Date takes the 30th of February for a day in March.
  return column.type !== 'timestamp' || (value as string).startsWith((loaded as Date).toISOString().slice(0, 19));
}
