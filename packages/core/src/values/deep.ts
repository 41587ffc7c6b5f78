import { isBytes, isDate, isList, isObject, isPlainObject, isRecord, mapValues, type Values } from './kinds';

/** How deeply a JSON or embedded value may nest. It also stops the walk through a value that contains itself. */
export const DEEPEST_NESTING = 100;

/** Copies plain data. Instances of other classes are shared, since only their class knows how to copy them. */
export function deepCopy<T>(value: T): T {
  return isObject(value) ? copyWithin(value, []) : value;
}

function copyWithin<T>(value: T, ancestors: unknown[]): T {
  if (!isObject(value) || ancestors.length > DEEPEST_NESTING || ancestors.includes(value)) return value;
  if (isDate(value)) return new Date(value.getTime()) as T;
  if (isBytes(value)) return new Uint8Array(value) as T;
  if (!isList(value) && !isPlainObject(value)) return value;
  ancestors.push(value);
  const copyItem = (item: unknown): unknown => copyWithin(item, ancestors);
  const copy = isList(value) ? Array.from(value, copyItem) : mapValues(value, copyItem);
  ancestors.pop();
  return copy as T;
}

/** Compares by content, hidden fields included. A key set to undefined counts as missing. */
export function deepEqual(left: unknown, right: unknown, depth = 0): boolean {
  if (left === right || Object.is(left, right)) return true;
  if (!isObject(left) || !isObject(right) || depth > DEEPEST_NESTING) return false;
  if (isDate(left)) return isDate(right) && Object.is(left.getTime(), right.getTime());
  if (isBytes(left)) return isBytes(right) && sameItems(left, right, depth);
  if (isList(left)) return isList(right) && sameItems(left, right, depth);
  if (!isRecord(left) || !isRecord(right)) return false;
  const keys = new Set([...Object.getOwnPropertyNames(left), ...Object.getOwnPropertyNames(right)]);
  for (const key of keys) if (!deepEqual(own(left, key), own(right, key), depth + 1)) return false;
  return true;
}

function own(source: Values, key: string): unknown {
  return Object.hasOwn(source, key) ? source[key] : undefined;
}

function sameItems(left: ArrayLike<unknown>, right: ArrayLike<unknown>, depth: number): boolean {
  if (left.length !== right.length) return false;
  for (let i = 0; i < left.length; i++) if (!deepEqual(left[i], right[i], depth + 1)) return false;
  return true;
}

export function deepFreeze<T>(value: T): T {
  if ((isList(value) || isPlainObject(value)) && !Object.isFrozen(value)) {
    Object.freeze(value);
    for (const item of Object.values(value)) deepFreeze(item);
  }
  return value;
}
