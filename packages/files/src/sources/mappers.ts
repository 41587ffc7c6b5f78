import { ValidationError } from 'decorm';
import {
  DEEPEST_NESTING,
  isBytes,
  isDate,
  isList,
  isObject,
  isPlainObject,
  jsonValueOf,
  kindOf,
  mapValues,
  platform,
} from 'decorm/internal';
import { bytesOf } from '../cells';
import { parseJsonText } from '../json-text';
import { decodeText } from '../text-file';
import { asBytes, asText } from './place';

/** One step between a place and the value that a caller sees. `name` is that of the place. */
export interface Mapper {
  decode(value: unknown, name: string): unknown;
  /** `previous` is what it would decode now, and is given only if it `keepsPrevious`. */
  encode(value: unknown, name: string, previous?: unknown): unknown;
  readonly keepsPrevious?: boolean;
  /** It only turns the place's bytes into text. */
  readonly isDecoding?: boolean;
}

export const textMapper: Mapper = {
  isDecoding: true,
  decode: (bytes, name) => decodeText(bytes as Uint8Array, name),
  encode(text, name) {
    // It would be read as UTF-16.
    if (typeof text === 'string' && text.includes('\0'))
      throw new ValidationError(`The text of ${name} must not contain NUL. Use source.bytes().`);
    return asBytes(name, text);
  },
};

/** A value as JSON has it. What `JSON.stringify` would drop or turn to null is refused. */
export function plainData(value: unknown, name: string, depth = 0): unknown {
  const refuse = (what: string): never => {
    throw new ValidationError(`A value of ${name} ${what}.`);
  };
  if (value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value)) return value;
  if (typeof value === 'bigint' || isBytes(value) || (isDate(value) && !isNaN(value.getTime())))
    return jsonValueOf(value);
  if (depth >= DEEPEST_NESTING) refuse(`must not contain itself or nest more than ${DEEPEST_NESTING} levels deep`);
  const inner = (item: unknown): unknown => plainData(item, name, depth + 1);
  if (isList(value)) return Array.from(value, inner);
  if (isPlainObject(value)) return mapValues(value, (item) => (item === undefined ? item : inner(item)));
  if (isObject(value) && !isDate(value) && typeof value.toJSON === 'function')
    return inner((value.toJSON as () => unknown).call(value));
  return refuse(
    `has ${typeof value === 'number' ? String(value) : kindOf(value)}, which is no plain data. Write it as text`,
  );
}

export const jsonMapper: Mapper = {
  async decode(raw, name) {
    const text = await asText(name, raw);
    return text.trim() === '' ? undefined : parseJsonText(text, name);
  },
  encode: (value, name) => `${JSON.stringify(plainData(value, name), undefined, 2)}\n`,
};

/** `holdsBytes` says which side is the place's. Where that is not known, each value becomes the other kind. */
export function base64Mapper(holdsBytes: boolean | undefined): Mapper {
  const toText = (bytes: unknown, name: string): string => platform.toBase64(asBytes(name, bytes));
  const toBytes = async (text: unknown, name: string): Promise<Uint8Array> => {
    const joined = (await asText(name, text)).replace(/\s+/g, '').replaceAll('-', '+').replaceAll('_', '/');
    try {
      return bytesOf(joined);
    } catch {
      throw new ValidationError(`A value of ${name} must be base64.`);
    }
  };
  const flip = (value: unknown, name: string): unknown => (isBytes(value) ? toText : toBytes)(value, name);
  if (holdsBytes === undefined) return { decode: flip, encode: flip };
  return holdsBytes ? { decode: toText, encode: toBytes } : { decode: toBytes, encode: toText };
}
