import { fingerprint } from '../model/field-values';
import { stateOf } from '../model/instance-state';
import { isBytes, isDate, isObject } from '../values/kinds';

/** What a result holds, as data that its consumers cannot change. It is flat, since a tree may be deeper than the stack. */
export function imprintOf(result: unknown): unknown[] {
  const imprint: unknown[] = [];
  const seen = new Map<object, number>();
  const queue = [result];
  for (const value of queue) {
    if (!isObject(value)) {
      imprint.push(typeof value === 'function' ? undefined : value);
    } else if (isDate(value) || isBytes(value)) {
      imprint.push(structuredClone(value));
    } else if (seen.has(value)) {
      imprint.push({ again: seen.get(value) });
    } else {
      seen.set(value, seen.size);
      if (value instanceof Map || value instanceof Set) queue.push([...(value as Iterable<unknown>)]);
      const fields = stateOf(value)?.plan.fieldsByName;
      const names = Object.getOwnPropertyNames(value);
      imprint.push(names.join());
      for (const name of names) {
        const field = fields?.get(name);
        if (field && !field.transient) imprint.push(fingerprint(field, value[name]));
        else queue.push(value[name]);
      }
    }
  }
  return imprint;
}
