export type DecimalMark = '.' | ',';

/** The number that some text means under each decimal mark, where it means one. */
export type NumberReadings = Partial<Record<DecimalMark, string>>;

const WHOLE = /^-?\d+$/;
const LONGEST = 2000;

const patternOf = (mark: string, separator: string): RegExp =>
  new RegExp(
    `^([+-]?)(\\d*|[1-9]\\d{0,2}(?:[${separator} ']\\d{2,3})*[${separator} ']\\d{3})(?:[${mark}](\\d*))?(e[+-]?\\d{1,3})?$`,
    'i',
  );

const PATTERNS = { '.': patternOf('.', ','), ',': patternOf(',', '.') };

export function readNumber(given: string): NumberReadings {
  if (WHOLE.test(given)) return { '.': given, ',': given };
  if (given.length > LONGEST) return {};
  // Accountants put a negative amount in brackets.
  const text = given
    .replace(/^\((.*)\)$|^\u2212(.*)/, '-$1$2')
    .replace(/\s/g, ' ')
    .replaceAll('’', "'");
  const under = (mark: DecimalMark): string | undefined => {
    const [, sign, whole = '', fraction = '', exponent = ''] = PATTERNS[mark].exec(text) ?? [];
    if (whole === '' && fraction === '') return undefined;
    return `${sign === '-' ? '-' : ''}${whole.replace(/\D/g, '') || '0'}${fraction && `.${fraction}`}${exponent.toLowerCase()}`;
  };
  return { '.': under('.'), ',': under(',') };
}
