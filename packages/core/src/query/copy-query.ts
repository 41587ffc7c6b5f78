import { DEEPEST_NESTING, deepCopy } from '../values/deep';
import { isList, isPlainObject } from '../values/kinds';
import { Operator } from './op';

/** For a query that is read after its call has returned. The copy keeps whatever the original would be refused for. */
export function copyOfQuery<T>(query: T): T {
  return copyWithin(query, []) as T;
}

function copyWithin(value: unknown, ancestors: readonly unknown[]): unknown {
  const isOperator = value instanceof Operator;
  if (!isOperator && !isList(value) && !isPlainObject(value)) return deepCopy(value);
  if (ancestors.length > DEEPEST_NESTING || ancestors.includes(value)) return value;
  const inside = [...ancestors, value];
  const copy = (item: unknown): unknown => copyWithin(item, inside);
  if (isOperator) return value.operands.length > 0 ? new Operator(value.name, value.operands.map(copy)) : value;
  if (isList(value)) return value.map(copy);
  const result = Object.create(Object.getPrototypeOf(value) as object | null) as object;
  for (const key of Reflect.ownKeys(value)) {
    const enumerable = Object.prototype.propertyIsEnumerable.call(value, key);
    const item = copy(Reflect.get(value, key));
    Object.defineProperty(result, key, { value: item, enumerable, writable: true, configurable: true });
  }
  return result;
}
