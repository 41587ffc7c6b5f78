import type { ColumnSchema, JsonValue } from 'decorm';
import { isList, kindOf, plainDecimal, VALUE_TYPES } from 'decorm/internal';
import { Unreadable } from '../conventions';

const MOMENT = /^(\d{4}-\d\d-\d\d)[T ]\d\d:\d\d(:\d\d(\.\d{1,3}|\.\d{4,6}(?=Z))?)?(Z|[+-]\d\d:\d\d)$/;

/** The stored form of what a file has for a column. It allows the spellings that a person would use and that mean one thing. */
export function storedValueOf(column: ColumnSchema, json: unknown): JsonValue {
  if (json === null) return null;
  if (!column.array) return storedItemOf(column, json);
  if (isList(json)) return json.map((item) => storedItemOf(column, item));
  throw new Unreadable(`must be an array, not ${kindOf(json)}`);
}

function storedItemOf({ type: name, scale }: ColumnSchema, json: unknown): JsonValue {
  const [type, value] = [VALUE_TYPES[name], valueOf(name, json)];
  // A model's limits may have grown since the table was made, and it is they that a write is held to.
  const problem = type.problem(value, { wide: true });
  if (problem) throw new Unreadable(problem);
  // A Date would drop the microseconds that a row from another backend may have.
  const isKept = name === 'json' || (name === 'timestamp' && /T.*\.\d{4,}Z$/.test(json as string));
  return isKept ? (json as JsonValue) : type.store(value, { scale });
}

function valueOf(type: ColumnSchema['type'], json: unknown): unknown {
  const text = typeof json === 'number' ? plainDecimal(String(json)) : json;
  if (typeof text !== 'string') return json;
  const refuse = (what: string): never => {
    throw new Unreadable(`must be ${what}`);
  };
  switch (type) {
    case 'decimal':
      return text;
    case 'uuid':
      return text.toLowerCase();
    case 'bigint':
      return /^-?\d{1,19}$/.test(text) ? BigInt(text) : refuse('a whole number');
    case 'bytes':
      return /^[A-Za-z\d+/]*={0,2}$/.test(text) && text.length % 4 === 0
        ? VALUE_TYPES.bytes.load(text)
        : refuse('base64');
    case 'timestamp':
      return VALUE_TYPES.date.problem(MOMENT.exec(text)?.[1], {}) === undefined
        ? new Date(text)
        : refuse('a time with its offset, such as "2025-03-04T09:30:00Z"');
    default:
      return json;
  }
}
