import { ValidationError } from 'decorm';
import { DEEPEST_NESTING, isPlainObject, kindOf, quoteName, textProblem } from 'decorm/internal';
import { asBytes, requireSize } from './place';

export const MOST_FILES = 10_000;

export function tooManyFiles(name: string): ValidationError {
  return new ValidationError(`${name} may have at most ${MOST_FILES} files and folders.`);
}

/** Refuses a path that could lead out of its folder on any system. On Windows a `\` divides, and a `:` names a drive. */
export function requireInside(name: string, path: string): void {
  const steps = path.split('/');
  const isPlain = (step: string): boolean => !/^[. ]*$|[\\\p{Cc}]/u.test(step) && textProblem(step) === undefined;
  if (steps.every(isPlain) && !/^[a-z]:/i.test(path) && steps.length <= DEEPEST_NESTING) return;
  throw new ValidationError(
    `${name} cannot have the path ${quoteName(path)}. A path is relative, with / between at most ${DEEPEST_NESTING} names, and no "..", drive, backslash or control character.`,
  );
}

/** The files that a caller gave, in the order of their paths. */
export function checkedFiles(name: string, given: unknown, maxSize: number): [string, Uint8Array][] {
  if (!isPlainObject(given))
    throw new ValidationError(`${name} takes an object of files by their paths, not ${kindOf(given)}.`);
  const paths = Object.keys(given).sort();
  const folders = new Set<string>();
  for (const path of paths) {
    requireInside(name, path);
    for (const { index } of path.matchAll(/\//g)) folders.add(path.slice(0, index));
    if (paths.length + folders.size > MOST_FILES) throw tooManyFiles(name);
  }
  const both = paths.find((path) => folders.has(path));
  if (both !== undefined)
    throw new ValidationError(`${name} cannot have ${quoteName(both)} as both a file and a folder.`);
  const files = paths.map((path): [string, Uint8Array] => [path, asBytes(name, given[path])]);
  requireSize(
    name,
    files.reduce((size, [, bytes]) => size + bytes.length, 0),
    maxSize,
  );
  return files;
}
