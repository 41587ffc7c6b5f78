import { embeddedPlanOf } from '../plan/compile-plan';
import type { FieldPlan, Plan } from '../plan/plan';
import { type ColumnType, type Limits, same, VALUE_TYPES } from '../values/column-types';
import { deepCopy } from '../values/deep';
import type { JsonValue } from '../values/json';
import { isAbsent, isList, isPlainObject, kindOf, type Values } from '../values/kinds';
import { oncePer } from '../values/once';
import { textProblem } from '../values/text';
import { mapEmbedded, shapeProblem } from './embedding';
import { constructBare } from './instance-state';

// A value has three forms: the field's; the column's, which differs by the codec; and the stored, JSON-safe one.

/** Why a present value cannot be stored in the field. The objects inside an embedded value are not looked into. */
export function valueProblem(field: FieldPlan, value: unknown, limits = field.limits): string | undefined {
  if (field.embedding) {
    const keys = field.embedding.shape === 'map' ? Object.keys(value as object) : [];
    return shapeProblem(field, value) ?? textProblem(keys.join());
  }
  if (field.extras && !isPlainObject(value)) return `must be an object, not ${kindOf(value)}`;
  const { codec } = field.options;
  if (!codec) return columnValueProblem(field, value, limits);
  let encoded: unknown;
  try {
    encoded = codec.encode(value);
  } catch {
    // The codec's own error may quote the value.
    return field.attachment ? 'must be a File, or { name, content }' : 'must be a value that its codec can encode';
  }
  return columnValueProblem(field, encoded, limits);
}

export function columnValueProblem(field: FieldPlan, value: unknown, limits: Limits): string | undefined {
  if (!field.type) return undefined;
  const type = VALUE_TYPES[field.type];
  if (!field.array) return type.problem(value, limits);
  if (!isList(value)) return `must be an array, not ${kindOf(value)}`;
  for (const item of value) {
    const problem = type.problem(item, limits);
    if (problem) return `has an item that ${problem}`;
  }
  return undefined;
}

/** The stored form of a valid value. */
export function storeValue(field: FieldPlan, value: unknown): JsonValue {
  if (isAbsent(value)) return null;
  if (field.embedding)
    return mapEmbedded(field, value, (item) => storeEmbedded(embeddedPlanOf(field), item)) as JsonValue;
  const { codec } = field.options;
  return storeColumnValue(field, codec ? codec.encode(value) : value);
}

/** `storeValue` for one field, with what depends on the field alone decided once. */
export function storerOf(field: FieldPlan): (value: unknown) => JsonValue {
  if (!hasPlainType(field)) return (value) => storeValue(field, value);
  const [type, { limits }] = [VALUE_TYPES[field.type], field];
  return (value) => (isAbsent(value) ? null : type.store(value, limits));
}

/** Whether its type says all there is to say about its values. */
export function hasPlainType(field: FieldPlan): field is FieldPlan & { type: ColumnType } {
  return field.type !== undefined && !field.array && !field.embedding && !field.extras && !field.options.codec;
}

export function storeColumnValue(field: FieldPlan, value: unknown): JsonValue {
  // Only a user's own store gets here without a type, and it takes any value.
  if (!field.type) return deepCopy(value) as JsonValue;
  const type = VALUE_TYPES[field.type];
  return field.array
    ? (value as unknown[]).map((item) => type.store(item, field.limits))
    : type.store(value, field.limits);
}

function storeEmbedded(plan: Plan, instance: Values): JsonValue {
  const stored: Record<string, JsonValue> = {};
  for (const field of plan.stored) {
    if (instance[field.name] !== undefined) stored[field.name] = storeValue(field, instance[field.name]);
  }
  return stored;
}

/** A fresh value of the field, sharing nothing with the stored one. */
export function loadValue(field: FieldPlan, stored: JsonValue): unknown {
  const { codec, fallback } = field.options;
  if (stored === null) return fallback === undefined ? null : deepCopy(fallback);
  if (field.embedding) return mapEmbedded(field, stored, (item) => loadEmbedded(embeddedPlanOf(field), item));
  // An attachment finds its store by the very object that the adapter gave.
  const value = field.attachment ? stored : loadColumnValue(field, stored);
  return codec ? codec.decode(value) : value;
}

/** Whether loading a row runs a user's codec, which may throw. */
export function runsCodec(plan: Plan): boolean {
  return codecsOf(plan).length > 0;
}

const codecsOf = oncePer((plan: Plan): FieldPlan[] => {
  const plans = new Set([plan]);
  for (const { stored } of plans) for (const field of stored) if (field.embedding) plans.add(embeddedPlanOf(field));
  return [...plans].flatMap(({ stored }) => stored.filter((field) => field.options.codec));
});

export function isLoadedAsStored(field: FieldPlan): boolean {
  return hasPlainType(field) && field.options.fallback === undefined && VALUE_TYPES[field.type].load === same;
}

export function loadColumnValue(field: FieldPlan, stored: JsonValue): unknown {
  if (!field.type) return deepCopy(stored);
  const type = VALUE_TYPES[field.type];
  return field.array ? (stored as JsonValue[]).map((item) => type.load(item)) : type.load(stored);
}

function loadEmbedded(plan: Plan, stored: Values): Values {
  const instance = constructBare(plan.modelClass);
  for (const field of plan.stored) {
    const value = stored[field.name] ?? (field.options.fallback === undefined ? stored[field.name] : null);
    if (value === undefined) delete instance[field.name];
    else setLoaded(instance, field, loadValue(field, value as JsonValue));
  }
  return instance;
}

/** A hidden field is not enumerable, which keeps it out of spreads and loggers. */
export function setLoaded(instance: Values, field: { name: string; hidden: boolean }, value: unknown): void {
  if (!field.hidden) instance[field.name] = value;
  else Object.defineProperty(instance, field.name, { value, enumerable: false, writable: true, configurable: true });
}

/** Plain data that is equal for two values of the field exactly when storing either would store the same. */
export function fingerprint(field: FieldPlan, value: unknown): unknown {
  if (isAbsent(value)) return value;
  if (field.embedding) {
    const fields = embeddedPlanOf(field).fields;
    return mapEmbedded(field, value, (item) => ({
      ...item,
      ...Object.fromEntries(fields.map((inner) => [inner.name, fingerprint(inner, item[inner.name])])),
    }));
  }
  return valueProblem(field, value) === undefined ? storeValue(field, value) : { invalid: deepCopy(value) };
}
