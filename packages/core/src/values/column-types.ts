import { platform } from '#platform';
import { atScale, compareDecimals, isDecimal, wholeDigitCount } from './decimal';
import { copyJson, jsonProblem, type JsonValue } from './json';
import { isBytes, isDate, kindOf } from './kinds';
import { characterCount, compareText, textProblem } from './text';

/** The types that a column can have. */
export type ColumnType =
  'string' | 'uuid' | 'integer' | 'float' | 'bigint' | 'decimal' | 'boolean' | 'timestamp' | 'date' | 'json' | 'bytes';

export interface Limits {
  readonly length?: number;
  readonly precision?: number;
  readonly scale?: number;
  /** Integers may use all 53 bits of a number. */
  readonly wide?: boolean;
}

/** One type's rules, and its two forms: the JavaScript value, and the JSON-safe one that adapters see. */
export interface ValueType {
  /** Finishes the sentence "The field …" when the value would not come back exactly as written. */
  problem(value: unknown, limits: Limits): string | undefined;
  store(value: unknown, limits: Limits): JsonValue;
  load(stored: JsonValue): unknown;
  /** Recognises the stored form, for the types where that is text and the JavaScript value is not. */
  storedText?: RegExp;
  /** Orders two stored values; absent where the type has no order. */
  compare?: (left: JsonValue, right: JsonValue) => number;
}

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const EARLIEST = Date.parse('0001-01-01T00:00:00.000Z');
const LATEST = Date.parse('9999-12-31T23:59:59.999Z');

export const same = (value: unknown): JsonValue => value as JsonValue;
const withoutNegativeZero = (value: unknown): JsonValue => (value as number) + 0;
const byNumber = (left: JsonValue, right: JsonValue): number => Number(left) - Number(right);
const byText = (left: JsonValue, right: JsonValue): number => compareText(left as string, right as string);
const byDecimal = (left: JsonValue, right: JsonValue): number => compareDecimals(left as string, right as string);
const expected = (what: string, value: unknown): string => `must be ${what}, not ${kindOf(value)}`;

function stringProblem(value: unknown, { length }: Limits): string | undefined {
  if (typeof value !== 'string') return expected('a string', value);
  if (length !== undefined && value.length > length && characterCount(value) > length) {
    return `must have at most ${length} characters`;
  }
  return textProblem(value);
}

function uuidProblem(value: unknown): string | undefined {
  if (typeof value !== 'string' || !UUID.test(value)) return 'must be a UUID: 32 hex digits, grouped 8-4-4-4-12';
  return value === value.toLowerCase() ? undefined : 'must be a UUID in lower case; @lowercase() converts it';
}

function integerProblem(value: unknown, { wide }: Limits): string | undefined {
  if (typeof value !== 'number') return expected('a whole number', value);
  if (!Number.isInteger(value)) return 'must be a whole number';
  if (wide ? Number.isSafeInteger(value) : (value | 0) === value) return undefined;
  return `must fit in ${wide ? 53 : 32} bits; the type 'bigint' holds more`;
}

function decimalProblem(value: unknown, { precision, scale }: Limits): string | undefined {
  if (typeof value !== 'string') return expected("a decimal in a string, such as '9.95'", value);
  if (!isDecimal(value)) return "must be a decimal such as '9.95'";
  if (scale === undefined || precision === undefined) return undefined;
  if (atScale(value, scale) === undefined) return `must have at most ${scale} digits after the point`;
  const most = precision - scale;
  return wholeDigitCount(value) > most ? `must have at most ${most} digits before the point` : undefined;
}

function timestampProblem(value: unknown): string | undefined {
  if (!isDate(value)) return expected('a Date', value);
  const time = value.getTime();
  return time >= EARLIEST && time <= LATEST ? undefined : 'must be a valid Date in the years 1 to 9999';
}

function dateProblem(value: unknown): string | undefined {
  if (typeof value !== 'string') return expected("a day as 'YYYY-MM-DD'", value);
  const time = /^\d{4}-\d\d-\d\d$/.test(value) ? Date.parse(value) : NaN;
  const isReal = time >= EARLIEST && new Date(time).toISOString().startsWith(value);
  return isReal ? undefined : "must be a day of the calendar, as 'YYYY-MM-DD'";
}

function compareBytes(left: JsonValue, right: JsonValue): number {
  const [a, b] = [platform.fromBase64(left as string), platform.fromBase64(right as string)];
  let i = 0;
  while (i < a.length && a[i] === b[i]) i++;
  return (a[i] ?? -1) - (b[i] ?? -1);
}

export const VALUE_TYPES: Readonly<Record<ColumnType, ValueType>> = {
  string: { problem: stringProblem, store: same, load: same, compare: byText },
  uuid: { problem: uuidProblem, store: same, load: same, compare: byText },
  integer: { problem: integerProblem, store: withoutNegativeZero, load: same, compare: byNumber },
  float: {
    problem(value) {
      if (typeof value !== 'number') return expected('a number', value);
      return Number.isFinite(value) ? undefined : 'must be a finite number';
    },
    store: withoutNegativeZero,
    load: same,
    compare: byNumber,
  },
  bigint: {
    problem(value) {
      if (typeof value !== 'bigint') return expected('a bigint', value);
      return BigInt.asIntN(64, value) === value ? undefined : "must fit in 64 bits; the type 'decimal' holds more";
    },
    store: String,
    load: (stored) => BigInt(stored as string),
    storedText: /^-?\d{1,19}$/,
    compare: byDecimal,
  },
  decimal: {
    problem: decimalProblem,
    // A filter's operand may be finer than the column, and then stays as it is.
    store: (value, { scale }) => atScale(value as string, scale) ?? atScale(value as string, undefined) ?? null,
    load: same,
    compare: byDecimal,
  },
  boolean: {
    problem: (value) => (typeof value === 'boolean' ? undefined : expected('true or false', value)),
    store: same,
    load: same,
    compare: byNumber,
  },
  timestamp: {
    problem: timestampProblem,
    store: (value) => (value as Date).toISOString(),
    load: (stored) => new Date(stored as string),
    storedText: /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$/,
    // Without the Z, a time with microseconds sorts after its own millisecond.
    compare: (left, right) => compareText((left as string).slice(0, -1), (right as string).slice(0, -1)),
  },
  date: { problem: dateProblem, store: same, load: same, compare: byText },
  json: { problem: (value) => jsonProblem(value), store: copyJson, load: copyJson },
  bytes: {
    problem(value, { length }) {
      if (!isBytes(value)) return expected('a Uint8Array', value);
      return length !== undefined && value.length > length ? `must have at most ${length} bytes` : undefined;
    },
    store: (value) => platform.toBase64(value as Uint8Array),
    load: (stored) => platform.fromBase64(stored as string),
    storedText: /^[\w+/]*={0,2}$/,
    compare: compareBytes,
  },
};

export const COLUMN_TYPES = Object.keys(VALUE_TYPES) as readonly ColumnType[];

export function isNumeric(type: ColumnType | undefined): boolean {
  return type === 'integer' || type === 'float' || type === 'bigint' || type === 'decimal';
}
