import { deepEqual } from 'decorm/internal';

// The suite brings its own assertions, so that it runs under any test runner, and in a browser.

function show(value: unknown): string {
  const text = JSON.stringify(value, (_key, item: unknown) => (typeof item === 'bigint' ? `${item}n` : item)) as
    string | undefined;
  return text === undefined ? String(value) : text.length > 600 ? `${text.slice(0, 600)}…` : text;
}

export function equal(actual: unknown, expected: unknown, about = 'The value'): void {
  if (!deepEqual(actual, expected)) throw new Error(`${about} should be ${show(expected)}, but is ${show(actual)}.`);
}

export function ok(condition: boolean, expectation: string): void {
  if (!condition) throw new Error(`Expected that ${expectation}.`);
}

export function includes(text: string, ...parts: string[]): void {
  for (const part of parts) ok(text.includes(part), `${show(text)} includes ${show(part)}`);
}

export async function rejects<E extends Error>(
  call: PromiseLike<unknown>,
  kind: abstract new (...args: never[]) => E,
): Promise<E> {
  let outcome: unknown;
  try {
    outcome = await call;
  } catch (error) {
    if (error instanceof kind) return error;
    throw new Error(`The call should fail with a ${kind.name}, but failed with ${String(error)}`, { cause: error });
  }
  throw new Error(`The call should fail with a ${kind.name}, but gave ${show(outcome)}.`);
}

/** Everything that a thorough logger could find in an error, its causes included. */
export function everythingIn(value: unknown, seen = new Set<unknown>()): string {
  if (typeof value !== 'object' || value === null) return String(value);
  if (seen.has(value)) return '';
  seen.add(value);
  return Object.getOwnPropertyNames(value)
    .map((key) => everythingIn(Reflect.get(value, key), seen))
    .join('\n');
}
