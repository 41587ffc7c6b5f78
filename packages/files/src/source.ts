// What the readers of all formats give to the importer.
import { type DecormError, ValidationError } from 'decorm';
import type { FieldPlan } from 'decorm/internal';

/** It bounds the memory that one row can take, and how long an unclosed quote goes unnoticed. */
export const LONGEST_ROW = 16 * 2 ** 20;
export const TOO_LONG = `has more than ${LONGEST_ROW / 2 ** 20} MiB, the most that a row may have`;

export interface Place {
  readonly line: number;
  /** In a table it counts cells, and in JSON characters. */
  readonly column?: number;
  readonly title?: string;
}

export interface Heading {
  /** As the file spells it. */
  readonly title: string;
  readonly field: FieldPlan | undefined;
}

/** A number of JSON, before it is rounded to a float. */
export class Digits {
  constructor(readonly text: string) {}
}

export interface SourceRow {
  readonly line: number;
  /** In characters. */
  readonly size: number;
  /** A gap is a column without a heading. */
  readonly headings: readonly (Heading | undefined)[];
  /** A blank cell is undefined. */
  readonly values: readonly unknown[];
  placeOf(position: number): Place;
}

export interface Source {
  /** Its values are all text, so that an array or an object has yet to be parsed. */
  readonly isTable: boolean;
  /** It comes from where a comma is the decimal mark. */
  readonly suggestsComma: boolean;
  /** Each call reads from the start, some rows at a time. */
  rows(): AsyncIterable<readonly SourceRow[]>;
}

/** Makes an error say where in the file it is. */
export function placed<E extends DecormError>(error: E, name: string, { line, column, title }: Place): E {
  const before = error.message;
  error.message = `${name}, line ${line}${column === undefined ? '' : `, column ${column}`}${title === undefined ? '' : ` (${title})`}: ${before}`;
  error.stack = error.stack?.replace(before, () => error.message);
  return Object.assign(error, { line, column });
}

export function malformed(name: string, place: Place, problem: string): ValidationError {
  return placed(new ValidationError(problem), name, place);
}

export function countLineEnds(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1)) if (text[at + 1] !== '\n') count++;
  return count;
}

/** The place that lies after some text. */
export function placeAfter({ line, column = 1 }: Place, text: string): Place {
  const lastEnd = Math.max(text.lastIndexOf('\n'), text.lastIndexOf('\r'));
  return { line: line + countLineEnds(text), column: lastEnd < 0 ? column + text.length : text.length - lastEnd };
}
