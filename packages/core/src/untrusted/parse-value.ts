import { QueryError } from '../errors/errors';
import { columnValueProblem, valueProblem } from '../model/field-values';
import type { FieldPlan } from '../plan/plan';
import { type ColumnType, VALUE_TYPES } from '../values/column-types';
import { plainDecimal } from '../values/decimal';
import { isList, isPlainObject } from '../values/kinds';

const INSTANT = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;

/** The value that JSON can only spell, as `toJSON` does. What is no such spelling is left for the query to refuse. */
export function parseItem(field: FieldPlan, given: unknown): unknown {
  const type = field.type as ColumnType;
  if (typeof given === 'number') {
    if (type === 'decimal' && Number.isFinite(given)) return plainDecimal(given);
    return type === 'bigint' && Number.isSafeInteger(given) ? BigInt(given) : given;
  }
  if (typeof given !== 'string') return given;
  if (type !== 'timestamp') return VALUE_TYPES[type].storedText?.test(given) ? VALUE_TYPES[type].load(given) : given;
  const day = INSTANT.exec(given)?.[1];
  if (VALUE_TYPES.date.problem(day, {}) === undefined) return new Date(given);
  throw new QueryError(`${field.name} takes a time in ISO 8601 with its zone, such as 2024-05-17T09:30:00Z.`);
}

/** A value for a field that has a codec may pass for either form. `{ "$stored": … }` says that it is the column's. */
export function parseValue(field: FieldPlan, json: unknown): unknown {
  const { codec } = field.options;
  const isStored = codec && isPlainObject(json) && '$stored' in json;
  if (codec && !isStored && valueProblem(field, json, { wide: true }) === undefined) return json;
  const given = isStored ? json.$stored : json;
  const value = field.array && isList(given) ? given.map((item) => parseItem(field, item)) : parseItem(field, given);
  if (!codec || columnValueProblem(field, value, { wide: true }) !== undefined) return value;
  try {
    return codec.decode(value);
  } catch {
    // The codec's own error may quote the value.
    throw new QueryError(`${field.name} must be a value that its codec can decode.`);
  }
}
