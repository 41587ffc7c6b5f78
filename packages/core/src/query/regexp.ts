import { QueryError } from '../errors/errors';
import { casedCharacters } from './case-variants';

// PostgreSQL and JavaScript spell much alike and mean it differently: \w, \b, the dot, $ and case. So a pattern is
// rewritten into explicit sets of characters, on which they agree.

type Range = readonly [low: number, high: number];

/** PostgreSQL's limit. */
const MOST_REPEATS = 255;
const LAST_CODE_POINT = 0x10ffff;

const codeOf = (character: string): number => character.codePointAt(0) ?? 0;
const rangesOf = (...pairs: string[]): Range[] => pairs.map(([low = '', high = low]) => [codeOf(low), codeOf(high)]);

const LINE_ENDS = rangesOf('\n', '\r', '\u2028\u2029');
const WORD = rangesOf('09', 'AZ', '_', 'az');
const SHORTHANDS: Readonly<Record<string, readonly Range[]>> = {
  d: rangesOf('09'),
  w: WORD,
  s: rangesOf('\t\r', ...' \xa0\u1680', '\u2000\u200a', '\u2028\u2029', ...'\u202f\u205f\u3000\ufeff'),
};
const CONTROLS: Readonly<Record<string, string>> = { t: '\t', n: '\n', v: '\v', f: '\f', r: '\r' };

const ESCAPE = String.raw`\\(?:u\{[\da-fA-F]{1,6}\}|u[\da-fA-F]{4}|x[\da-fA-F]{2}|.)`;
const TOKEN = new RegExp(String.raw`\[(?:\\.|[^\\\]])*\]|\(\?(?:[:=!]|<[=!])?|\{\d+(?:,\d*)?\}|${ESCAPE}|.`, 'gsu');
const SET_ITEM = new RegExp(String.raw`(${ESCAPE}|.)(?:-(${ESCAPE}|.))?`, 'gsu');

function unsupported(what: string): QueryError {
  return new QueryError(`Op.regexp cannot take ${what}. It takes what every backend understands alike.`);
}

function spell(code: number): string {
  const character = String.fromCodePoint(code);
  return code > 0xffff || /[a-zA-Z\d]/.test(character) ? character : `\\u${code.toString(16).padStart(4, '0')}`;
}

/** A set that matches one of these characters, for `ilike`. */
export function regexpSetOf(characters: readonly string[]): string {
  return spellSet(rangesOf(...characters));
}

function spellSet(ranges: readonly Range[], negated = false): string {
  const items = ranges.map(([low, high]) => (low === high ? spell(low) : `${spell(low)}-${spell(high)}`));
  if (ranges.length === 0) return spellSet([[1, LAST_CODE_POINT]], !negated);
  return !negated && ranges.length === 1 && !items[0]?.includes('-')
    ? items.join()
    : `[${negated ? '^' : ''}${items.join('')}]`;
}

function complement(sorted: readonly Range[]): Range[] {
  const starts = [1, ...sorted.map(([, high]) => high + 1)];
  return starts.map((start, i) => [start, (sorted[i]?.[0] ?? LAST_CODE_POINT + 1) - 1]);
}

function withOtherCases(ranges: readonly Range[]): Range[] {
  const holds = (character: string): boolean =>
    ranges.some(([low, high]) => codeOf(character) >= low && codeOf(character) <= high);
  const [first] = ranges;
  const candidates =
    first && ranges.length === 1 && first[0] === first[1]
      ? (casedCharacters().get(String.fromCodePoint(first[0])) ?? [])
      : [...casedCharacters()].filter(([, group]) => group.some(holds)).map(([character]) => character);
  return [...ranges, ...rangesOf(...candidates.filter((character) => !holds(character)))];
}

function shorthandOf(token: string): readonly Range[] | undefined {
  const letter = /^\\([dws])$/i.exec(token)?.[1];
  const ranges = letter === undefined ? undefined : SHORTHANDS[letter.toLowerCase()];
  return ranges && letter !== letter?.toLowerCase() ? complement(ranges) : ranges;
}

function literalOf(token: string): number {
  if (!token.startsWith('\\')) return codeOf(token);
  const rest = token.slice(1);
  if (!/^[a-zA-Z\d]|^$/.test(rest)) return codeOf(rest);
  const code = /^[ux]./.test(rest) ? parseInt(rest.replace(/[ux{}]/g, ''), 16) : codeOf(CONTROLS[rest] ?? '');
  if (code > 0 && code <= LAST_CODE_POINT && (code < 0xd800 || code > 0xdfff)) return code;
  throw unsupported('back references, \\p, NUL, surrogates or an unknown escape');
}

function setOf(token: string, ignoresCase: boolean): string {
  const isNegated = token.startsWith('[^');
  const body = token.startsWith('[') ? token.slice(isNegated ? 2 : 1, -1) : token;
  if (/\[[:.=]/.test(body.replace(/\\./gs, ''))) throw unsupported('POSIX classes such as [:alpha:]');
  const literals: Range[] = [];
  const shorthands: Range[] = [];
  for (const [, low = '', high] of body.matchAll(SET_ITEM)) {
    const isRange = high !== undefined && !shorthandOf(low) && !shorthandOf(high);
    if (isRange) literals.push([literalOf(low), literalOf(high)]);
    for (const item of isRange ? [] : high === undefined ? [low] : [low, '-', high]) {
      const shorthand = shorthandOf(item);
      if (shorthand) shorthands.push(...shorthand);
      else literals.push([literalOf(item), literalOf(item)]);
    }
  }
  return spellSet([...(ignoresCase ? withOtherCases(literals) : literals), ...shorthands], isNegated);
}

function translate(token: string, flags: string): string {
  const [word, inLine] = [spellSet(WORD), spellSet(LINE_ENDS, true)];
  if (token === '.') return flags.includes('s') ? spellSet([], true) : inLine;
  if (token === '^') return flags.includes('m') ? `(?<!${inLine})` : token;
  if (token === '$') return flags.includes('m') ? `(?!${inLine})` : token;
  if (token === '\\b') return `(?:(?<=${word})(?!${word})|(?<!${word})(?=${word}))`;
  if (token === '\\B') return `(?:(?<=${word})(?=${word})|(?<!${word})(?!${word}))`;
  if (token === '(?') throw unsupported('named groups or flags inside the pattern');
  if (token === '(') return '(?:';
  if (/^\{\d/.test(token) && token.match(/\d+/g)?.some((count) => Number(count) > MOST_REPEATS)) {
    throw unsupported(`a count of repeats above ${MOST_REPEATS}`);
  }
  return /^(\{\d|[()|*+?]|\[$)/.test(token) ? token : setOf(token, flags.includes('i'));
}

/** Rewrites a JavaScript pattern, and the effect of its flags, in a form that means the same on every backend. */
export function portableRegexp(source: string, flags: string): string {
  if (!/^[gimsu]*$/.test(flags)) throw unsupported('flags other than i, m, s and u');
  const pattern = Array.from(source.matchAll(TOKEN), ([token]) => translate(token, flags)).join('');
  try {
    // An unclosed set would swallow the first of those that were written here.
    if (source.match(TOKEN)?.includes('[')) throw new SyntaxError();
    new RegExp(pattern, 'u');
    return pattern;
  } catch {
    // The parser's own message quotes the pattern.
    throw new QueryError('The pattern of Op.regexp is not a valid regular expression. Check its brackets and repeats.');
  }
}
