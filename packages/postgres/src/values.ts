import type { ColumnSchema, JsonValue } from 'decorm';
import { decodeDate, decodeDecimal, decodeJson, type Decoder, decodeTimestamp } from 'decorm/internal/sql';

// Values travel as PostgreSQL's own text in both directions, so nothing depends on pg's global type parsers.

export function encode(column: ColumnSchema, value: JsonValue): string {
  return column.array ? encodeList(column, value as JsonValue[]) : encodeItem(column, value);
}

const needsEscape = (text: string): boolean => text.includes('"') || text.includes('\\');

export function encodeList(column: ColumnSchema, values: readonly JsonValue[]): string {
  // Most lists need no string made for each item.
  if (values.every((value) => typeof value === 'number')) return `{${JSON.stringify(values).slice(1, -1)}}`;
  const plain = column.type === 'json' || column.type === 'bytes' ? undefined : plainTextList(values);
  if (plain !== undefined) return plain;
  const items = values.map((value) => {
    if (value === null) return 'NULL';
    if (typeof value === 'number') return value;
    const text = encodeItem(column, value);
    return `"${needsEscape(text) ? text.replace(/["\\]/g, '\\$&') : text}"`;
  });
  return `{${items.join()}}`;
}

/** The list, if all its items are text that needs no escape. Adding strings up is faster than `join`. */
function plainTextList(values: readonly JsonValue[]): string | undefined {
  let [list, texts] = ['', ''];
  for (const value of values) {
    if (typeof value !== 'string') return undefined;
    list += (list === '' ? '{"' : '","') + value;
    texts += value;
  }
  return needsEscape(texts) ? undefined : `${list}"}`;
}

/** The marks between values and for null: control characters, which text rarely holds. */
export const [SEPARATOR, NO_TEXT] = ['\x1f', '\x1e'];

/** Two values or more for `string_to_array`, unless it would mistake one of them for a mark. */
export function encodeSeparated(values: readonly JsonValue[]): string | undefined {
  let list = '';
  for (const value of values) {
    if (value !== null && (typeof value !== 'string' || value === NO_TEXT || value.includes(SEPARATOR)))
      return undefined;
    list += SEPARATOR + (value ?? NO_TEXT);
  }
  return list.slice(1);
}

function encodeItem({ type }: ColumnSchema, value: JsonValue): string {
  if (type === 'json') return JSON.stringify(value);
  if (type === 'bytes') return `\\x${Buffer.from(value as string, 'base64').toString('hex')}`;
  return typeof value === 'string' ? value : `${value as number | boolean}`;
}

type TextDecoder = (text: string) => JsonValue | undefined;

function itemDecoder(column: ColumnSchema): TextDecoder {
  switch (column.type) {
    case 'string':
    case 'uuid':
      return (text) => text;
    case 'integer':
      return (text: string | number) => (typeof text === 'number' ? text : numberIf(text, Number.isSafeInteger));
    case 'float':
      return (text) => numberIf(text, Number.isFinite);
    case 'bigint':
      return (text) => (/^-?\d+$/.test(text) ? text : undefined);
    case 'decimal':
      return (text) => decodeDecimal(column, text);
    case 'boolean':
      return (text) => (text === 't' ? true : text === 'f' ? false : undefined);
    case 'timestamp':
      return decodeTimestamp;
    case 'date':
      return decodeDate;
    case 'json':
      return decodeJson;
    case 'bytes':
      return (text) => (text.startsWith('\\x') ? Buffer.from(text.slice(2), 'hex').toString('base64') : undefined);
  }
}

function numberIf(text: string, fits: (value: number) => boolean): number | undefined {
  const value = Number(text);
  return text !== '' && fits(value) ? value : undefined;
}

export function decoder(column: ColumnSchema): Decoder {
  const decodeItem = itemDecoder(column);
  if (!column.array) return decodeItem as Decoder;
  return (raw) => {
    const items = splitArray(String(raw))?.map(decodeItem);
    return items?.every((item) => item !== undefined) ? items : undefined;
  };
}

/** The items of a one-dimensional array without nulls. */
function splitArray(text: string): string[] | undefined {
  if (!text.startsWith('{') || text.startsWith('{{')) return undefined;
  const items: string[] = [];
  for (let start = 1; start < text.length - 1;) {
    const isQuoted = text[start] === '"';
    let end = isQuoted ? start + 1 : start;
    while (end < text.length - 1 && text[end] !== (isQuoted ? '"' : ',')) end += text[end] === '\\' ? 2 : 1;
    const item = isQuoted ? text.slice(start + 1, end).replace(/\\(.)/gs, '$1') : text.slice(start, end);
    if (!isQuoted && item === 'NULL') return undefined;
    items.push(item);
    start = end + (isQuoted ? 2 : 1);
  }
  return items;
}
