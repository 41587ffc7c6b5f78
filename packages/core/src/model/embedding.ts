import type { FieldPlan } from '../plan/plan';
import { isList, isPlainObject, isRecord, mapValues, type Values } from '../values/kinds';

/**
 * Converts each object in an embedded field's value, which is one object, a list or a map. `step` is what the object
 * adds to the field's path. Whatever has the wrong shape is left as it is, for validation to refuse.
 */
export function mapEmbedded(
  field: FieldPlan,
  value: unknown,
  convert: (item: Values, step: string) => unknown,
): unknown {
  const shape = field.embedding?.shape;
  const convertItem = (item: unknown, key: string | number): unknown =>
    isRecord(item) ? convert(item, `.${key}`) : item;
  if (isList(value)) return shape === 'array' || shape === 'either' ? Array.from(value, convertItem) : value;
  if (shape === 'map') return isPlainObject(value) ? mapValues(value, convertItem) : value;
  return shape !== 'array' && isRecord(value) ? convert(value, '') : value;
}

export function embeddedItems(field: FieldPlan, value: unknown): [item: Values, step: string][] {
  const items: [Values, string][] = [];
  mapEmbedded(field, value, (item, step) => items.push([item, step]));
  return items;
}

export function shapeProblem(field: FieldPlan, value: unknown): string | undefined {
  const shape = field.embedding?.shape;
  if (shape === 'array' || (shape === 'either' && isList(value))) {
    return isList(value) && Array.from(value).every(isRecord) ? undefined : 'must be an array of objects';
  }
  if (shape !== 'map') return isRecord(value) ? undefined : 'must be an object';
  return isPlainObject(value) && Object.values(value).every(isRecord) ? undefined : 'must be an object of objects';
}
