import { alreadyHashed } from 'decorm';
import {
  embeddedPlanOf,
  type FieldPlan,
  fillsItself,
  isDecimal,
  isList,
  isNumeric,
  mapEmbedded,
  plainDecimal,
  platform,
  setOwn,
  shortestDecimal,
} from 'decorm/internal';
import { type Conventions, Unreadable } from './conventions';
import { readDate, startOf } from './dates';
import { losesDigits, TOO_LONG } from './numbers';
import { Digits } from './source';

export interface Reading {
  readonly conventions: Conventions;
  readonly isTable: boolean;
  readonly isHashed: boolean;
  /** Its numbers have been parsed, so `1.10` or `007` can no longer be told as text. */
  readonly isParsed?: boolean;
}

const TRUTHS = new Map([
  ...'true t yes y on 1 wahr ja vrai oui verdadero sí si'.split(' ').map((word) => [word, true] as const),
  ...'false f no n off 0 falsch nein faux non falso'.split(' ').map((word) => [word, false] as const),
]);

const BASE64 = /^[\w+/-]*={0,2}$/;

/** The field's value for what a file has. Undefined leaves the field out. Whatever else is wrong with it is the pipeline's to say. */
export function valueOf(field: FieldPlan, given: unknown, reading: Reading): unknown {
  const isWhole = field.array || field.type === 'json';
  const isText = !isWhole && (field.type === 'string' || field.type === undefined);
  const isBlank =
    given === undefined ||
    (typeof given === 'string' && !isText && (reading.isTable || !isWhole) && saysNothing(field, given, reading));
  if (isBlank)
    return field.nullable ? null : isText && !field.required && !field.key && !fillsItself(field) ? '' : undefined;
  const value = converted(
    field,
    isWhole && reading.isTable && typeof given === 'string' ? parsedJson(field, given) : given,
    reading,
  );
  return field.seal && reading.isHashed && typeof value === 'string' ? alreadyHashed(value) : value;
}

function saysNothing({ type, array }: FieldPlan, text: string, { isTable }: Reading): boolean {
  if (type === 'bytes' && !array) return false;
  return text.trim() === '' || (isTable && /^null$/i.test(text.trim()));
}

function parsedJson({ type }: FieldPlan, text: string): unknown {
  if (type !== 'float' && losesDigits(text)) throw new Unreadable(TOO_LONG);
  try {
    return JSON.parse(text);
  } catch {
    throw new Unreadable('must be written as JSON, such as ["a","b"]');
  }
}

function converted(field: FieldPlan, given: unknown, reading: Reading): unknown {
  if (given === null) return null;
  if (field.embedding) return mapEmbedded(field, plain(given), (item) => convertedMembers(field, item, reading));
  const value = field.array
    ? isList(given)
      ? given.map((item) => itemOf(field, item, reading))
      : plain(given)
    : itemOf(field, given, reading);
  try {
    return field.options.codec ? field.options.codec.decode(value) : value;
  } catch {
    throw new Unreadable('must be a value that its codec can decode');
  }
}

function convertedMembers(field: FieldPlan, item: Record<string, unknown>, reading: Reading): object {
  const { fieldsByName } = embeddedPlanOf(field);
  const members = {};
  for (const [name, value] of Object.entries(item)) {
    const inner = fieldsByName.get(name);
    try {
      setOwn(members, name, inner ? converted(inner, value, reading) : value);
    } catch (error) {
      throw error instanceof Unreadable ? new Unreadable(`has a "${name}" that ${error.message}`) : error;
    }
  }
  return members;
}

export const plain = (given: unknown): unknown => (given instanceof Digits ? Number(given.text) : given);

function itemOf(field: FieldPlan, given: unknown, { conventions, isParsed }: Reading): unknown {
  const { type = 'string' } = field;
  if (isParsed && type === 'string' && typeof given === 'number')
    refuse('must be text, not a number. Put it in quotes');
  if (type === 'json') return plain(given);
  if (typeof given === 'number' && type !== 'float' && Math.abs(given) > Number.MAX_SAFE_INTEGER) {
    throw new Unreadable(TOO_LONG);
  }
  const digits = given instanceof Digits ? given.text : typeof given === 'number' ? String(given) : undefined;
  if (digits !== undefined && isNumeric(type)) return numberOf(type, digits.toLowerCase());
  const text = digits ?? given;
  if (typeof text !== 'string' || type === 'string') return text;

  const trimmed = text.trim();
  if (isNumeric(type)) {
    const number = conventions.number(field, trimmed);
    // That is what a spreadsheet leaves of a long number.
    if (type !== 'float' && /e\+?\d/.test(number))
      throw new Unreadable('has an exponent, so it may have lost digits. Write all of them');
    return numberOf(type, number);
  }
  if (type === 'boolean')
    return TRUTHS.get(trimmed.toLowerCase()) ?? refuse('must be true or false, yes or no, or 1 or 0');
  if (type === 'uuid') return trimmed.toLowerCase().replace(/^\{(.*)\}$/, '$1');
  return type === 'bytes' ? bytesOf(trimmed) : timeOf(field, trimmed, conventions);
}

function refuse(problem: string): never {
  throw new Unreadable(problem);
}

function numberOf(type: string, digits: string): unknown {
  if (type === 'float') return Number(digits);
  const exact =
    digits.includes('e') && !/e[+-]?\d{4}/.test(digits) && digits.length < 1000 ? plainDecimal(digits) : digits;
  if (!isDecimal(exact)) refuse('has too many digits');
  if (type === 'decimal') return exact;
  const whole = exact.includes('.') ? shortestDecimal(exact) : exact;
  if (whole.includes('.')) refuse('must be a whole number');
  return type === 'bigint' ? BigInt(whole) : Number(whole);
}

export function bytesOf(text: string): Uint8Array {
  if (/^\\x[\da-f]*$/i.test(text) && text.length % 2 === 0)
    return Uint8Array.from(text.slice(2).match(/../g) ?? [], (pair) => parseInt(pair, 16));
  return BASE64.test(text) && text.replace(/=+$/, '').length % 4 !== 1
    ? platform.fromBase64(text)
    : refuse('must be bytes in base64');
}

function timeOf(field: FieldPlan, text: string, conventions: Conventions): Date | string {
  const isDay = field.type === 'date';
  const problem = `must be a ${isDay ? 'day of the calendar, such as 2025-03-04' : 'date and time, such as 2025-03-04 09:30'}`;
  const readings = readDate(text) ?? refuse(problem);
  const start = startOf(conventions.date(field, readings)) ?? refuse(problem);
  const { milliseconds, offsetMinutes, isFiner } = readings;
  if (isDay)
    return milliseconds === 0 && !isFiner
      ? new Date(start).toISOString().slice(0, 10)
      : refuse('is a day, and would lose its time. Remove that');
  return isFiner
    ? refuse('holds milliseconds, and would lose its further digits. Remove them')
    : new Date(start + milliseconds - offsetMinutes * 60_000);
}
