import { ModelDefinitionError } from '../errors/errors';
import { quoteName, suggest } from '../errors/suggest';
import type { Field, ModelDraft } from '../metadata/draft';
import { registeredName } from '../metadata/registry';
import { COLUMN_TYPES, type ColumnType } from '../values/column-types';
import { MOST_DIGITS } from '../values/decimal';
import { isList } from '../values/kinds';
import { snakeCase } from './naming';

const DEFAULT_PRECISION = 38;

/** By name, since a test runner may run the user's classes in a realm with its own built-ins. */
const TYPES_OF_BUILT_INS: ReadonlyMap<string, ColumnType> = new Map([
  ['String', 'string'],
  ['Number', 'float'],
  ['Boolean', 'boolean'],
  ['BigInt', 'bigint'],
  ['Date', 'timestamp'],
  ['Uint8Array', 'bytes'],
  ['Buffer', 'bytes'],
]);

const resolved = new WeakSet<Field>();

export function typeOfBuiltIn(constructor: unknown): ColumnType | undefined {
  const isBuiltIn = typeof constructor === 'function' && registeredName(constructor) === undefined;
  return isBuiltIn ? TYPES_OF_BUILT_INS.get(constructor.name) : undefined;
}

export function fieldError(model: { name: string }, field: { name: string }, problem: string): ModelDefinitionError {
  return new ModelDefinitionError(`${model.name}.${field.name} ${problem}`);
}

/** Works out a field's column, type and limits from everything declared about it. */
export function resolveField(model: ModelDraft, field: Field): Field {
  if (resolved.has(field)) return field;
  resolved.add(field);
  try {
    const referenced = field.references?.();
    if (referenced) {
      const { precision, scale, collation } = referenced.options;
      field.options = { precision, scale, collation, ...field.options };
    }
    const { options } = field;
    field.column = options.name ?? snakeCase(field.name);
    field.allowedValues = options.values && allowedValuesOf(options.values);
    field.array = options.array ?? field.array;
    field.nullable = !field.key && !field.required && options.nullable !== false;
    field.type = options.type ?? (options.codec ? undefined : (referenced?.type ?? inferType(model, field)));
    field.limits = limitsFor(field);
    const problem = optionProblem(field);
    if (problem) throw fieldError(model, field, problem);
    return field;
  } catch (error) {
    resolved.delete(field);
    throw error;
  }
}

function inferType(model: ModelDraft, field: Field): ColumnType | undefined {
  const emitted: unknown = Reflect.getMetadata('design:type', model.modelClass.prototype as object, field.name);
  if (field.impliedType) return field.impliedType;
  if (typeof emitted === 'function' && emitted.name === 'Array' && !field.array) return undefined;
  if (field.allowedValues?.every((value) => typeof value === 'string')) return 'string';
  if (field.allowedValues?.every(Number.isInteger)) return 'integer';
  if (field.textual) return 'string';
  if (registeredName(emitted) !== undefined) {
    field.embedding = { target: () => emitted, shape: 'one' };
    return 'json';
  }
  const type = typeOfBuiltIn(emitted);
  if (type === undefined) return field.increment ? 'integer' : field.lastResortType;
  return type === 'float' && (field.key || field.whole) ? 'integer' : type;
}

function allowedValuesOf(values: NonNullable<Field['options']['values']>): readonly (string | number)[] {
  if (isList(values)) return [...values];
  // A numeric enum also maps each number back to its name.
  const isReverse = (key: string, value: string | number): boolean =>
    typeof value === 'string' && typeof values[value] === 'number' && String(values[value]) === key;
  return Object.entries(values).flatMap(([key, value]) => (isReverse(key, value) ? [] : [value]));
}

function limitsFor({ type, options: { length, precision, scale, dbType } }: Field): Field['limits'] {
  const wide = dbType !== undefined;
  if (type !== 'decimal' || (precision === undefined && scale === undefined)) return { length, wide };
  return { precision: precision ?? DEFAULT_PRECISION, scale: scale ?? 0 };
}

function optionProblem({ type, options, limits, key, array, allowedValues }: Field): string | undefined {
  if (type !== undefined && !COLUMN_TYPES.includes(type)) {
    return `has the unknown type ${quoteName(String(type))}. ${suggest(String(type), COLUMN_TYPES)}`;
  }
  const isCount = (value: number | undefined, least: number): boolean =>
    value === undefined || (Number.isInteger(value) && value >= least);
  if (!isCount(options.length, 1) || !isCount(options.precision, 1) || !isCount(options.scale, 0)) {
    return 'needs whole numbers for length, precision and scale, and only the scale may be 0.';
  }
  if (type !== 'decimal' && (options.precision !== undefined || options.scale !== undefined)) {
    return "has a precision or scale, which only a decimal can have. Write @column('decimal', { … }).";
  }
  if ((limits.scale ?? 0) > (limits.precision ?? 0) || (limits.precision ?? 0) > MOST_DIGITS) {
    return `needs a precision between its scale and ${MOST_DIGITS}.`;
  }
  if (type !== undefined && type !== 'string' && type !== 'bytes' && options.length !== undefined) {
    return 'has a length, which only a string or bytes can have.';
  }
  if (type !== undefined && type !== 'string' && options.collation !== undefined) {
    return 'has a collation, which only a string can have.';
  }
  if (allowedValues?.length === 0) return 'allows no values at all. List at least one in `values`.';
  if (array && type === 'json') return 'is JSON, which holds arrays already. Remove `array: true`.';
  if (key && (array || type === 'json')) return 'is JSON or an array, which cannot be a key.';
  if (key && type === 'decimal' && limits.scale === undefined) return 'is a decimal key, so it needs a scale.';
  if (options.codec && (typeof options.codec.encode !== 'function' || typeof options.codec.decode !== 'function')) {
    return 'needs both an encode and a decode function in its codec.';
  }
  return undefined;
}
