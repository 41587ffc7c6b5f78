const LONE_SURROGATE = /\p{Surrogate}/u;

/** The method is several times faster, but older browsers lack it. */
function isWellFormed(text: string & { isWellFormed?(): boolean }): boolean {
  return text.isWellFormed?.() ?? !LONE_SURROGATE.test(text);
}

/** Text that some backend would refuse or alter is refused everywhere. */
export function textProblem(text: string): string | undefined {
  if (text.includes('\0')) return 'must not contain the NUL character';
  if (!isWellFormed(text)) return 'must be well-formed Unicode, but has half of a surrogate pair';
  return undefined;
}

/** Counts code points, as SQL does. */
export function characterCount(text: string): number {
  let count = 0;
  for (let i = 0; i < text.length; i += (text.codePointAt(i) ?? 0) > 0xffff ? 2 : 1) count++;
  return count;
}

export function utf8Length(text: string): number {
  return new TextEncoder().encode(text).length;
}

/** Orders by code point. `<` orders by UTF-16 unit, which puts emoji before some of the characters below them. */
export function compareText(left: string, right: string): number {
  if (left === right) return 0;
  let i = 0;
  while (i < left.length && left.charCodeAt(i) === right.charCodeAt(i)) i++;
  return (left.codePointAt(i) ?? -1) - (right.codePointAt(i) ?? -1);
}
