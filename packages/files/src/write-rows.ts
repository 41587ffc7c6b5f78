import type { JsonValue } from 'decorm';
import { type FieldPlan, isNumeric } from 'decorm/internal';
import type { FileFormat } from './format';
import { defused } from './formulas';
import { NULL_MARK, RESTRICTED_MARK } from './read-table';

/** How a format spells a file. Values are in stored form, in the order of the fields; one that may not be read is undefined. */
export interface RowWriter {
  readonly start: string;
  row(values: readonly (JsonValue | undefined)[], isFirst: boolean): string;
  end(isEmpty: boolean): string;
}

/** A spreadsheet elsewhere would split at another delimiter, and could so start a formula. */
const NEEDS_QUOTES = /^$|^\s|\s$|[",;\t\r\n]/;

export function writerOf(format: FileFormat, fields: readonly FieldPlan[]): RowWriter {
  if (format === 'csv' || format === 'tsv') return tableWriter(format === 'csv' ? ',' : '\t', fields);
  const objectOf = (values: readonly (JsonValue | undefined)[]): string =>
    JSON.stringify(Object.fromEntries(fields.map(({ name }, i) => [name, values[i]])));
  if (format === 'jsonl') return { start: '', row: (values) => `${objectOf(values)}\n`, end: () => '' };
  return {
    start: '[',
    row: (values, isFirst) => `${isFirst ? '' : ','}\n  ${objectOf(values)}`,
    end: (isEmpty) => (isEmpty ? ']\n' : '\n]\n'),
  };
}

export function tableWriter(delimiter: string, fields: readonly FieldPlan[]): RowWriter {
  return {
    start: `${fields.map(({ name }) => textCell(name, delimiter)).join(delimiter)}\n`,
    // A row of nothing but blanks would be skipped.
    row: (values) =>
      `${values.every((value) => value === null) ? NULL_MARK : ''}${fields.map((field, i) => cellOf(field, values[i], delimiter)).join(delimiter)}\n`,
    end: () => '',
  };
}

function cellOf({ type, array, access }: FieldPlan, value: JsonValue | undefined, delimiter: string): string {
  if (value === undefined) return access?.read ? RESTRICTED_MARK : '';
  if (value === null) return '';
  const text = typeof value === 'string' && type !== 'json' ? value : JSON.stringify(value);
  // A negative number is no formula.
  return isNumeric(type) && !array && /^-[\d.e+-]+$/.test(text) ? text : textCell(text, delimiter);
}

export function textCell(given: string, delimiter: string): string {
  const text = defused(given);
  return NEEDS_QUOTES.test(text) || text.includes(delimiter) || text === NULL_MARK || text === RESTRICTED_MARK
    ? `"${text.replaceAll('"', '""')}"`
    : text;
}
