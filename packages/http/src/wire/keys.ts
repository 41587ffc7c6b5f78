import type { JsonValue } from 'decorm';
import type { Plan, StoredKey } from 'decorm/internal';

/** One value, or for a key of several fields an object of them. */
export function keyAsJson({ keys }: Plan, key: StoredKey): JsonValue {
  if (keys.length === 1) return key[0] ?? null;
  return Object.fromEntries(keys.map(({ name }, position) => [name, key[position] ?? null]));
}

export function keyAsStep(key: StoredKey): string {
  return key.map((value) => encodeURIComponent(value as string | number | boolean)).join(',');
}
