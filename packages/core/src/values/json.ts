import { DEEPEST_NESTING } from './deep';
import { isList, isPlainObject, kindOf, setOwn } from './kinds';
import { textProblem } from './text';

/** Anything that JSON can hold. */
export type JsonValue = string | number | boolean | null | readonly JsonValue[] | { readonly [key: string]: JsonValue };

/** Why JSON would not give this value back as it is, if it would not. */
export function jsonProblem(value: unknown, depth = 0): string | undefined {
  if (value === null || typeof value === 'boolean') return undefined;
  if (typeof value === 'string') return textProblem(value);
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : 'must not contain NaN or Infinity';
  if (depth >= DEEPEST_NESTING) return `must not contain itself or nest more than ${DEEPEST_NESTING} levels deep`;
  if (isList(value)) {
    for (const item of value) {
      const problem = jsonProblem(item, depth + 1);
      if (problem) return problem;
    }
    return undefined;
  }
  if (!isPlainObject(value)) {
    const kind = kindOf(value);
    return `must hold only JSON values, not ${kind === 'an object' ? 'an instance of a class' : kind}`;
  }
  for (const [key, item] of Object.entries(value)) {
    const problem = textProblem(key) ?? (item === undefined ? undefined : jsonProblem(item, depth + 1));
    if (problem) return problem;
  }
  return undefined;
}

/** A copy of a JSON value as JSON would give it back: without undefined keys, and with 0 for -0. */
export function copyJson(value: unknown): JsonValue {
  if (typeof value !== 'object' || value === null) return value === 0 ? 0 : (value as JsonValue);
  if (isList(value)) return value.map(copyJson);
  const copy = {};
  for (const [key, item] of Object.entries(value)) if (item !== undefined) setOwn(copy, key, copyJson(item));
  return copy;
}

/** The same text for equal values, whatever the order of their keys. */
export function canonicalJson(value: unknown): string {
  if (isList(value)) return `[${value.map(canonicalJson).join(',')}]`;
  if (!isPlainObject(value)) return JSON.stringify(value);
  const keys = Object.keys(value).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonicalJson(value[key])}`).join(',')}}`;
}
