// These tests avoid `instanceof`, which fails for values made in another realm, as happens under Jest.

export type Values = Record<string, unknown>;

function tagOf(value: object): string {
  return Object.prototype.toString.call(value);
}

export function isObject(value: unknown): value is Values {
  return typeof value === 'object' && value !== null;
}

export function isList(value: unknown): value is readonly unknown[] {
  return Array.isArray(value);
}

export function isDate(value: unknown): value is Date {
  return isObject(value) && tagOf(value) === '[object Date]';
}

export function isRegExp(value: unknown): value is RegExp {
  return isObject(value) && tagOf(value) === '[object RegExp]';
}

export function isBytes(value: unknown): value is Uint8Array {
  return isObject(value) && tagOf(value) === '[object Uint8Array]';
}

/** A plain object or an instance of a user's class, but no array, Date, Map or other built-in. */
export function isRecord(value: unknown): value is Values {
  return isObject(value) && tagOf(value) === '[object Object]';
}

export function isPlainObject(value: unknown): value is Values {
  if (!isObject(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function isPromiseLike(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof value.then === 'function';
}

export function isAbsent(value: unknown): value is null | undefined {
  return value === undefined || value === null;
}

/** `Object.keys(values).length > 0`, without the list. */
export function hasKeys(values: object): boolean {
  for (const key in values) if (Object.hasOwn(values, key)) return true;
  return false;
}

/** Whether a plain object has these keys and no others, in this order. */
export function hasExactly(values: object, keys: readonly string[]): boolean {
  let position = 0;
  for (const key in values) if (key !== keys[position++]) return false;
  return position === keys.length;
}

/** Assigns a key that came from outside; plain assignment to `__proto__` would change the prototype. */
export function setOwn(target: object, key: string, value: unknown): void {
  if (key !== '__proto__') (target as Values)[key] = value;
  else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
}

export function mapValues<T>(source: object, convert: (value: unknown, key: string) => T): Record<string, T> {
  const result: Record<string, T> = {};
  for (const [key, value] of Object.entries(source)) setOwn(result, key, convert(value, key));
  return result;
}

/** Says what sort of value this is without showing it. */
export function kindOf(value: unknown): string {
  if (isAbsent(value)) return String(value);
  if (isList(value)) return 'an array';
  if (isDate(value)) return 'a Date';
  if (isBytes(value)) return 'bytes';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}
