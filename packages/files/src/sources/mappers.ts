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
import type * as Yaml from 'yaml';
import { bytesOf } from '../cells';
import { parseJsonText } from '../json-text';
import { TOO_LONG } from '../numbers';
import { malformed, placeAfter } from '../source';
import { decodeText } from '../text-file';
import { asBytes, asText } from './place';

/** One step between a place and the value that a caller sees. `name` is that of the place. */
export interface Mapper {
  decode(value: unknown, name: string): unknown;
  encode(value: unknown, name: string): unknown;
  /** It only turns the place's bytes into text. */
  readonly isDecoding?: boolean;
}

export const textMapper: Mapper = {
  isDecoding: true,
  decode: (bytes, name) => decodeText(bytes as Uint8Array, name),
  encode: (text, name) => asBytes(name, text),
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
    `has ${typeof value === 'number' ? String(value) : kindOf(value)}, which JSON cannot hold. Convert it with map()`,
  );
}

export const jsonMapper: Mapper = {
  async decode(raw, name) {
    const text = await asText(name, raw);
    return text.trim() === '' ? undefined : parseJsonText(text, name);
  },
  encode: (value, name) => `${JSON.stringify(plainData(value, name), undefined, 2)}\n`,
};

// The build makes this an `import()` for bundlers, which can then load it apart.
// eslint-disable-next-line @typescript-eslint/no-require-imports
const loadYaml = (): Promise<typeof Yaml> => Promise.resolve(require('yaml'));

export const yamlMapper: Mapper = {
  async decode(raw, name) {
    const [text, yaml] = [await asText(name, raw), await loadYaml()];
    const refuse = (offset: number, problem: string): never => {
      throw malformed(name, placeAfter({ line: 1 }, text.slice(0, offset)), problem);
    };
    const document = yaml.parseDocument(text.replace(/\r(?!\n)/g, '\n'), {
      intAsBigInt: true,
      merge: true,
      prettyErrors: false,
      stringKeys: true,
    });
    const [fault] = [...document.errors, ...document.warnings];
    // The parser's own message may quote the text.
    if (fault)
      refuse(fault.pos[0], `This is not YAML that can be read: ${fault.code.toLowerCase().replaceAll('_', ' ')}.`);
    if (document.contents === null) return undefined;
    yaml.visit(document, {
      Scalar(_key, node) {
        if (typeof node.value !== 'bigint') return;
        if (!Number.isSafeInteger((node.value = Number(node.value)))) refuse(node.range?.[0] ?? 0, `This ${TOO_LONG}.`);
      },
    });
    let value: unknown;
    try {
      value = document.toJS();
    } catch {
      throw new ValidationError(
        `${name} has an alias that names no anchor, or aliases that repeat too much. Spell the values out.`,
      );
    }
    return plainData(value, name);
  },
  async encode(value, name) {
    const data = plainData(value, name);
    return (await loadYaml()).stringify(data, { compat: 'yaml-1.1' });
  },
};

/** `holdsBytes` says which side is the place's. */
export function base64Mapper(holdsBytes: boolean): Mapper {
  const toText = (bytes: unknown, name: string): string => platform.toBase64(asBytes(name, bytes));
  const toBytes = async (text: unknown, name: string): Promise<Uint8Array> => {
    const joined = (await asText(name, text)).replace(/\s+/g, '').replaceAll('-', '+').replaceAll('_', '/');
    try {
      return bytesOf(joined);
    } catch {
      throw new ValidationError(`A value of ${name} must be base64.`);
    }
  };
  return holdsBytes ? { decode: toText, encode: toBytes } : { decode: toBytes, encode: toText };
}
