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

export const TOO_LONG = 'has a number too long to be exact. Put it in quotes';

const JSON_TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|(-?\d[\d.]{15,}(?:e[+-]?\d+)?)/gi;
const MOST_PRINTED_DIGITS = 100;

/** Whether some JSON has a number that JavaScript would round. A float that was printed at length is none. */
export function losesDigits(json: string): boolean {
  if (!/[\d.]{16}/.test(json)) return false;
  const digitsOf = (text: string): string => text.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '');
  for (const [, token] of json.matchAll(JSON_TOKENS)) {
    const digits = digitsOf(token ?? '');
    const number = Number(token);
    if (token === undefined || digits === digitsOf(String(number))) continue;
    if (
      WHOLE.test(token) ||
      digits.length > MOST_PRINTED_DIGITS ||
      digits !== digitsOf(number.toPrecision(digits.length))
    )
      return true;
  }
  return false;
}
