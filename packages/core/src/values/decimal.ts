const DECIMAL = /^[+-]?\d+(\.\d+)?$/;

/** PostgreSQL's largest declarable precision; it also bounds the work that one value can cause. */
export const MOST_DIGITS = 1000;

/** An exact number: `units` divided by ten to the power of `scale`. */
interface Decimal {
  units: bigint;
  scale: number;
}

export function isDecimal(value: unknown): value is string {
  return typeof value === 'string' && value.length <= MOST_DIGITS + 2 && DECIMAL.test(value);
}

function parse(text: string): Decimal {
  const point = text.indexOf('.');
  return { units: BigInt(text.replace('.', '')), scale: point < 0 ? 0 : text.length - point - 1 };
}

function format({ units, scale }: Decimal): string {
  const digits = (units < 0n ? -units : units).toString().padStart(scale + 1, '0');
  const text = scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
  return units < 0n ? `-${text}` : text;
}

function unitsAt({ units, scale }: Decimal, wider: number): bigint {
  return units * 10n ** BigInt(wider - scale);
}

/** Writes a decimal with `scale` digits after the point, or undefined if that would round it. */
export function atScale(text: string, scale: number | undefined): string | undefined {
  const decimal = parse(text);
  if (scale === undefined) return format(decimal);
  if (scale >= decimal.scale) return format({ units: unitsAt(decimal, scale), scale });
  const divisor = 10n ** BigInt(decimal.scale - scale);
  return decimal.units % divisor === 0n ? format({ units: decimal.units / divisor, scale }) : undefined;
}

/** The one spelling that equal decimals share. */
export function shortestDecimal(text: string): string {
  const formatted = format(parse(text));
  if (!formatted.includes('.')) return formatted;
  let end = formatted.length;
  while (formatted[end - 1] === '0') end--;
  return formatted.slice(0, formatted[end - 1] === '.' ? end - 1 : end);
}

export function wholeDigitCount(text: string): number {
  return /^[+-]?0*(\d*)/.exec(text)?.[1]?.length ?? 0;
}

export function addDecimals(left: string, right: string): string {
  const [a, b] = [parse(left), parse(right)];
  const scale = Math.max(a.scale, b.scale);
  return format({ units: unitsAt(a, scale) + unitsAt(b, scale), scale });
}

/** The quotient to `scale` digits, rounded half away from zero. */
export function divideDecimal(text: string, divisor: number, scale: number): string {
  const dividend = parse(text);
  const units = unitsAt(dividend, dividend.scale + scale);
  const denominator = BigInt(divisor) * 10n ** BigInt(dividend.scale);
  const half = units < 0n ? -denominator : denominator;
  return format({ units: (2n * units + half) / (2n * denominator), scale });
}

export function compareDecimals(left: string, right: string): number {
  // Rounding never swaps two numbers, so only those that it makes equal need their exact digits.
  const gap = Number(left) - Number(right);
  if (gap) return Math.sign(gap);
  const [a, b] = [parse(left), parse(right)];
  const scale = Math.max(a.scale, b.scale);
  const difference = unitsAt(a, scale) - unitsAt(b, scale);
  return difference === 0n ? 0 : difference < 0n ? -1 : 1;
}

/** Spells a finite number, or text such as `1.5e-7`, without an exponent. */
export function plainDecimal(value: number | bigint | string): string {
  const [mantissa = '0', exponent = '0'] = String(value).split('e');
  const { units, scale } = parse(mantissa);
  const shifted = scale - Number(exponent);
  return format(shifted >= 0 ? { units, scale: shifted } : { units: units * 10n ** BigInt(-shifted), scale: 0 });
}
