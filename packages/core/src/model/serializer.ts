import { platform } from '#platform';
import { ModelDefinitionError, ValidationError } from '../errors/errors';
import { quoteName } from '../errors/suggest';
import type { ModelConstructor } from '../metadata/options';
import { modelNamed, registeredName } from '../metadata/registry';
import { embeddedPlanOf, planOf, planOfInstance } from '../plan/compile-plan';
import type { FieldPlan, Plan } from '../plan/plan';
import { VALUE_TYPES } from '../values/column-types';
import { DEEPEST_NESTING } from '../values/deep';
import { isBytes, isDate, isList, isObject, isPlainObject, isRecord, mapValues, type Values } from '../values/kinds';
import { withoutCircles } from './circles';
import { mapEmbedded } from './embedding';
import { ANCHOR, build, isDeclared } from './populate';

/** Turns models into text and back. */
export interface Serializer {
  serialize(model: object, options?: { hidden?: boolean }): string;
  /** `expected` is the class on which `deserialize` was called, if it is a model. */
  deserialize(text: string, expected?: ModelConstructor): object;
}

/** Marks a value that JSON has no spelling for, where the field's type does not already say what it is. */
const TYPE = '__type';

export const jsonSerializer: Serializer = {
  serialize: (model, options) => JSON.stringify(toData(model, options?.hidden === true)),
  deserialize(text, expected) {
    const data = parse(text);
    if (!isPlainObject(data)) throw new ValidationError('A serialized model must be a JSON object.');
    return reviveModel(planOf(classFor(data[ANCHOR], expected)), data, 0);
  },
};

export function classFor(name: unknown, expected?: ModelConstructor): ModelConstructor {
  if (expected && (name === undefined || name === registeredName(expected))) return expected;
  if (typeof name !== 'string') throw new ValidationError(`The object has no "${ANCHOR}" key to name its model.`);
  const modelClass = modelNamed(name);
  if (!modelClass) {
    throw new ModelDefinitionError(`No model is named ${quoteName(name)}. Import the file that declares it first.`);
  }
  if (expected && !(modelClass.prototype instanceof expected)) {
    throw new ValidationError(`Expected a ${expected.name}, but the object is a ${name}.`);
  }
  return modelClass;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own message quotes the text.
    throw new ValidationError('A serialized model must be valid JSON.');
  }
}

function deeper(depth: number): number {
  if (depth < 2 * DEEPEST_NESTING) return depth + 1;
  throw new ValidationError('A serialized model must not contain itself or nest this deeply.');
}

/** Any value as JSON-safe data, without its undefined keys. */
export function taggedData(value: unknown): unknown {
  return JSON.parse(JSON.stringify(tagged(value, true, 0)));
}

function toData(model: object, hidden: boolean, depth = 0): Values {
  const plan = planOfInstance(model);
  const data: Values = { [ANCHOR]: plan.name };
  for (const member of plan.members) {
    const value = (model as Values)[member.name];
    if (value === undefined || (member.hidden && !hidden)) continue;
    const field = plan.fieldsByName.get(member.name);
    data[member.name] =
      field && value !== null
        ? fieldData(field, value, hidden, depth)
        : withoutCircles(plan, model, member.name, () => tagged(value, hidden, depth));
  }
  return data;
}

function fieldData(field: FieldPlan, given: unknown, hidden: boolean, depth: number): unknown {
  if (field.embedding) {
    const { modelClass } = embeddedPlanOf(field);
    const asModels = mapEmbedded(field, given, (item) =>
      item instanceof modelClass ? item : build(planOf(modelClass), item),
    );
    return tagged(asModels, hidden, depth, modelClass);
  }
  const value = field.options.codec ? field.options.codec.encode(given) : given;
  const type = field.type && VALUE_TYPES[field.type];
  if (!type?.storedText) return tagged(value, hidden, depth);
  const itemData = (item: unknown): unknown => {
    if (type.problem(item, {}) === undefined) return type.store(item, {});
    return typeof item === 'string' ? { [TYPE]: 'string', value: item } : tagged(item, hidden, depth);
  };
  return isList(value) ? value.map(itemData) : itemData(value);
}

function tagged(value: unknown, hidden: boolean, depth: number, embedded?: ModelConstructor): unknown {
  if (typeof value === 'bigint') return { [TYPE]: 'bigint', value: value.toString() };
  if (typeof value === 'number' && !Number.isFinite(value)) return { [TYPE]: 'number', value: String(value) };
  if (!isObject(value)) return value;
  if (isDate(value)) return { [TYPE]: 'date', value: value.toJSON() };
  if (isBytes(value)) return { [TYPE]: 'bytes', value: platform.toBase64(value) };
  const tagItem = (item: unknown): unknown => tagged(item, hidden, deeper(depth), embedded);
  if (isList(value)) return value.map(tagItem);
  const isModel = registeredName(value.constructor) !== undefined || (embedded && value instanceof embedded);
  if (isModel) return toData(value, hidden, deeper(depth));
  const data = mapValues(value, tagItem);
  return Object.hasOwn(data, TYPE) || Object.hasOwn(data, ANCHOR) ? { [TYPE]: 'object', value: data } : data;
}

function reviveModel(plan: Plan, data: Values, depth: number): object {
  const values = mapValues(data, (value, key) => {
    const field = plan.fieldsByName.get(key);
    if (field && value !== null) return reviveField(field, value, depth);
    const targets = plan.relations.get(key)?.targets;
    return isDeclared(plan, key) ? untagged(value, depth, targets?.length === 1 ? targets[0] : undefined) : value;
  });
  return build(plan, values);
}

function reviveField(field: FieldPlan, data: unknown, depth: number): unknown {
  if (field.embedding) {
    const plan = embeddedPlanOf(field);
    const unwrapped = isPlainObject(data) && data[TYPE] === 'object' ? data.value : data;
    return mapEmbedded(field, unwrapped, (item) => reviveModel(plan, item, deeper(depth)));
  }
  const type = field.type && VALUE_TYPES[field.type];
  const reviveItem = (item: unknown): unknown =>
    typeof item === 'string' && type?.storedText?.test(item) ? type.load(item) : untagged(item, depth);
  const value = isList(data) ? data.map(reviveItem) : reviveItem(data);
  return field.options.codec ? field.options.codec.decode(value) : value;
}

function untagged(data: unknown, depth: number, expected?: ModelConstructor): unknown {
  const untagItem = (item: unknown): unknown => untagged(item, deeper(depth), expected);
  if (isList(data)) return data.map(untagItem);
  if (!isRecord(data)) return data;
  if (expected ?? Object.hasOwn(data, ANCHOR)) {
    return reviveModel(planOf(classFor(data[ANCHOR], expected)), data, deeper(depth));
  }
  const { [TYPE]: type, value } = data;
  if (type === 'object' && isRecord(value)) return mapValues(value, untagItem);
  if (type === 'date') return new Date(typeof value === 'string' ? value : NaN);
  if (typeof value === 'string') {
    if (type === 'string') return value;
    if (type === 'number') return Number(value);
    if (type === 'bytes') return platform.fromBase64(value);
    if (type === 'bigint' && /^-?\d+$/.test(value)) return BigInt(value);
  }
  return mapValues(data, untagItem);
}
