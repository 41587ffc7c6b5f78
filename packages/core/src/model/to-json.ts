import { platform } from '#platform';
import { registeredName } from '../metadata/registry';
import { planOfInstance } from '../plan/compile-plan';
import { isAbsent, isBytes, isDate, isList, isObject, isPlainObject, mapValues, type Values } from '../values/kinds';
import { isShared, withoutCircles } from './circles';

/** The fields and loaded relations that may be shown, with their values as they are. */
export function visibleValues(instance: object): Values {
  const plan = planOfInstance(instance);
  const values: Values = {};
  for (const { name, hidden } of plan.members) {
    const value = (instance as Values)[name];
    if (!hidden && value !== undefined) values[name] = value;
  }
  return values;
}

export function toJson(instance: object): Values {
  const values = visibleValues(instance);
  const plan = planOfInstance(instance);
  const transformer = plan.classTransformer;
  const shown = (value: unknown, name: string): unknown =>
    withoutCircles(plan, instance, name, () => jsonValueOf(value));
  if (!transformer) return mapValues(values, isShared(instance) ? shown : jsonValueOf);

  for (const name of transformer.exposed.keys()) {
    if (plan.fieldsByName.has(name) || plan.relations.has(name)) continue;
    const member = (instance as Values)[name];
    values[name] = typeof member === 'function' ? (member as () => unknown).call(instance) : member;
  }
  const json: Values = {};
  for (const [name, value] of Object.entries(values)) {
    if (transformer.isExcluded(name)) continue;
    const transform = transformer.output.get(name);
    json[transformer.exposed.get(name) ?? name] = shown(transform ? transform(value, instance) : value, name);
  }
  return json;
}

export function jsonValueOf(value: unknown): unknown {
  if (typeof value === 'bigint') return value.toString();
  if (!isObject(value)) return value;
  if (isDate(value)) return value.toJSON();
  if (isBytes(value)) return platform.toBase64(value);
  if (isList(value)) return value.map(jsonValueOf);
  return isPlainObject(value) ? mapValues(value, jsonValueOf) : jsonOfInstance(value);
}

function jsonOfInstance(value: Values): unknown {
  if (typeof value.toJSON === 'function') return (value.toJSON as () => unknown).call(value);
  // A class need not extend Model to have hidden fields.
  const hasFields = registeredName(value.constructor) !== undefined || planOfInstance(value).fields.length > 0;
  return hasFields ? toJson(value) : value;
}

/** Takes the values of encrypted fields out of what is shown of an instance, and out of the JSON of its relations. */
export function forLogs(instance: object, shown: Values): Values {
  const { encrypted, relations, classTransformer } = planOfInstance(instance);
  const namesOf = (name: string): string[] =>
    [name, classTransformer?.exposed.get(name) ?? name].filter((one) => !isAbsent(shown[one]));
  for (const { name } of encrypted) for (const key of namesOf(name)) shown[key] = '[encrypted]';
  for (const name of relations.keys()) {
    const related = [(instance as Values)[name]].flat();
    [shown[namesOf(name)[0] ?? '']].flat().forEach((json, position) => {
      const model = related[position];
      if (isPlainObject(json) && isObject(model) && model !== json) forLogs(model, json);
    });
  }
  return shown;
}
