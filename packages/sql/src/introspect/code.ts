import type { ColumnType, JsonValue } from 'decorm';
import { isList } from 'decorm/internal';

/** TypeScript source, as against text that has yet to be quoted. */
export class Code {
  constructor(
    readonly text: string,
    /** What it needs from `decorm`. */
    readonly imports: readonly string[] = [],
  ) {}
}

export type Piece =
  Code | string | number | boolean | undefined | readonly Piece[] | { readonly [name: string]: Piece };

function quoted(text: string): string {
  const double = JSON.stringify(text).replace(
    /[\u2028\u2029]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16)}`,
  );
  if (text.includes("'") && !text.includes('"')) return double;
  return `'${double.slice(1, -1).replace(/\\.|'/g, (found) => (found === '\\"' ? '"' : found === "'" ? "\\'" : found))}'`;
}

function joinedBy(open: string, parts: readonly Code[], close: string, imports: readonly string[] = []): Code {
  return new Code(open + parts.map(({ text }) => text).join(', ') + close, [
    ...imports,
    ...parts.flatMap((part) => part.imports),
  ]);
}

/** An option that is undefined is left out. */
export function codeOf(piece: Piece): Code {
  if (piece instanceof Code) return piece;
  if (typeof piece !== 'object') return new Code(typeof piece === 'string' ? quoted(piece) : String(piece));
  if (isList(piece)) return joinedBy('[', piece.map(codeOf), ']');
  const entries = Object.entries(piece).flatMap(([name, value]) =>
    value === undefined ? [] : [joinedBy(`${name}: `, [codeOf(value)], '')],
  );
  return entries.length === 0 ? new Code('{}') : joinedBy('{ ', entries, ' }');
}

/** Empty options at the end are left out. */
export function call(callee: string, ...pieces: Piece[]): Code {
  const parts = pieces.map(codeOf);
  if (parts.at(-1)?.text === '{}') parts.pop();
  return joinedBy(`${callee}(`, parts, ')', [callee.replace(/^@|\..*/g, '')]);
}

export function valueOf(stored: JsonValue, type: ColumnType): Piece {
  if (type === 'bigint') return new Code(`${stored as string}n`);
  return type === 'timestamp'
    ? new Code(`new Date(${quoted(stored as string)})`)
    : (stored as string | number | boolean);
}
