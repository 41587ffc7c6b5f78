import { isPlainObject } from '../values/kinds';
import type { DecormError } from './errors';
import { quoteName, suggest } from './suggest';

/** Refuses a misspelt option, which would otherwise be ignored without a word. */
export function checkOptions(
  owner: string,
  options: unknown,
  known: readonly string[],
  Failure: new (message: string) => DecormError,
): void {
  if (options === undefined) return;
  if (!isPlainObject(options)) throw new Failure(`${owner} takes its options as a plain object.`);
  for (const name of Object.keys(options)) {
    if (!known.includes(name)) throw new Failure(`${owner} has no option ${quoteName(name)}. ${suggest(name, known)}`);
  }
}
