import { capitalized, isMemberOfEveryModel, snakeCase } from 'decorm/internal';

/** What a generated file imports, and the globals that it or its emitted metadata mention. */
const TAKEN_CLASS_NAMES =
  'Model Op Related JsonValue Array BigInt Boolean Date Error Function Map Number Object Promise Reflect Set String Symbol TypeError Uint8Array WeakMap'.split(
    ' ',
  );

const IRREGULAR = [
  ['person', 'people'],
  ['child', 'children'],
  ['movie', 'movies'],
  ['status', 'statuses'],
  ['series', 'series'],
  ['news', 'news'],
  ['staff', 'staff'],
  ['data', 'data'],
] as const;

const wordsOf = (name: string): string[] =>
  snakeCase(name.normalize())
    .split(/[^\p{ID_Continue}]|_/u)
    .filter((word) => word !== '');

/** Changes the last word of a name. */
function inflected(name: string, change: (word: string) => string): string[] {
  const words = wordsOf(name);
  return words.map((word, i) => (i === words.length - 1 ? change(word) : word));
}

function singular(word: string): string {
  const irregular = IRREGULAR.find((forms) => (forms as readonly string[]).includes(word));
  if (irregular || word.length < 4 || /(ss|us|is)$/.test(word)) return irregular?.[0] ?? word;
  return word.replace(/(?<=..)ies$/, 'y').replace(/(?<=ss|sh|ch|x)es$|(?<!s)s$/, '');
}

function plural(word: string): string {
  const irregular = IRREGULAR.find(([one]) => one === word);
  return irregular?.[1] ?? word.replace(/(?<=[^aeiou])y$/, 'ie').replace(/(?<=s|sh|ch|x)$/, 'e') + 's';
}

function joined(words: readonly string[], fallback: string): string {
  const name = words.map((word, i) => (i === 0 ? word : capitalized(word))).join('');
  return /^\p{ID_Start}/u.test(name) ? name : fallback + capitalized(name);
}

export const memberName = (name: string): string => joined(wordsOf(name), 'column');
export const listName = (name: string): string =>
  joined(
    inflected(name, (word) => plural(singular(word))),
    'column',
  );
export const className = (name: string): string => capitalized(joined(inflected(name, singular), 'table'));
export const fileName = (name: string): string => wordsOf(name).join('-');

/** Hands out names that differ from each other. */
export class Names {
  readonly #taken = new Set<string>();

  constructor(
    readonly isReserved: (name: string) => boolean,
    readonly keyOf = (name: string): string => name,
  ) {}

  /** The first that is free, or else the last with a number. */
  take(...wishes: string[]): string {
    const isFree = (name: string): boolean => !this.#taken.has(this.keyOf(name)) && !this.isReserved(name);
    let name = wishes.find(isFree);
    for (let number = 2; name === undefined; number++) name = [`${wishes.at(-1)}${number}`].find(isFree);
    this.#taken.add(this.keyOf(name));
    return name;
  }
}

export const memberNames = (): Names => new Names(isMemberOfEveryModel);

/** Each class has a file, and some file systems ignore case. */
export const classNames = (): Names =>
  new Names(
    (name) => TAKEN_CLASS_NAMES.includes(name) || fileName(name) === 'index',
    (name) => fileName(name).replaceAll('-', ''),
  );
