import { parse } from 'csv-parse/sync';
import { ValidationError } from 'decorm';
import { type Plan, quoteName, suggest } from 'decorm/internal';
import { undefused } from './formulas';
import { fieldFinder } from './headings';
import { countLineEnds, type Heading, malformed } from './source';
import type { TextFile } from './text-file';

/** How a table is written, as its header shows. */
export interface TableLayout {
  readonly delimiter: string;
  /** Where the header starts, in characters and in lines. */
  readonly offset: number;
  readonly line: number;
  readonly headings: readonly (Heading | undefined)[];
  /** Spaces around a cell are no part of it. */
  readonly isPadded: boolean;
  /** Quotes are no sign of text, since every cell has them. */
  readonly quotesAll: boolean;
  readonly lineEnd: string;
}

export const LINE_ENDS = ['\r\n', '\n', '\r'];

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_LENGTH = 2 ** 16;
const MOST_LINES_ABOVE = 20;

/**
 * The header is the first line that names the most fields, with whichever delimiter. Without a model it is the first line,
 * with the delimiter that gives it the most cells. Undefined for an empty file.
 */
export async function findLayout(
  file: TextFile,
  plan: Plan | undefined,
  preferred: string,
  chosen: string | undefined,
): Promise<TableLayout | undefined> {
  let sample = '';
  for await (const chunk of file.chunks()) if ((sample += chunk).length >= SAMPLE_LENGTH) break;
  const find = plan ? fieldFinder(plan) : () => undefined;
  const starts = [...sample.matchAll(/^.*[^\s,;|"].*$/gm)]
    .slice(0, plan ? MOST_LINES_ABOVE + 1 : 1)
    .map(({ index }) => index);
  if (starts.length === 0 && sample.length < SAMPLE_LENGTH) return undefined;

  const candidates = starts.flatMap((offset) =>
    [...new Set(chosen === undefined ? [preferred, ...DELIMITERS] : [chosen])].map((delimiter) => {
      const { record, raw } = firstRecord(sample.slice(offset), delimiter);
      const score = plan ? new Set(record.flatMap((title) => find(title.trim()) ?? [])).size : record.length;
      return { offset, delimiter, record, raw, score };
    }),
  );
  const [best] = candidates.sort((a, b) => b.score - a.score);
  if (!best || best.score === 0) {
    if (!plan) throw new ValidationError(`${file.name} has no header. Begin it with a line that names the columns.`);
    const names = plan.stored
      .slice(0, 4)
      .map(({ name }) => name)
      .join(preferred === '\t' ? ' ' : preferred);
    throw new ValidationError(
      `${file.name} has no header among its first ${MOST_LINES_ABOVE} lines. Above the rows, put a line that names fields of ${plan.name}, such as: ${names}`,
    );
  }
  const { offset, delimiter, record, raw } = best;
  const line = 1 + countLineEnds(sample.slice(0, offset));
  if (!plan && chosen === undefined) refuseTitle(file.name, line, record, sample.slice(offset + raw.length));
  const headings = record.map((title) =>
    title.trim() === ''
      ? undefined
      : { title: plan ? title.trim() : undefused(title.trim()), field: find(title.trim()) },
  );
  checkHeadings(file.name, line, plan, headings);
  const cells = raw.replace(/[\r\n]+$/, '').split(delimiter);
  return {
    delimiter,
    offset,
    line,
    headings,
    isPadded:
      cells.length > 1 &&
      (cells.slice(1).every((cell) => cell.startsWith(' ')) || cells.slice(0, -1).every((cell) => cell.endsWith(' '))),
    quotesAll:
      cells.every((cell) => /^\s*"|"\s*$|^$/.test(cell)) && !record.every((title) => /["\r\n,;\t]/.test(title)),
    lineEnd: LINE_ENDS.find((end) => sample.startsWith(end, offset + raw.replace(/[\r\n]+$/, '').length)) ?? '\n',
  };
}

/** A title would pass for the heading of a table with one column. */
function refuseTitle(name: string, line: number, header: readonly string[], rest: string): void {
  const below = rest.match(/^.*\S.*$/gm)?.slice(0, MOST_LINES_ABOVE) ?? [];
  const splitsAt = (delimiter: string): boolean =>
    below.filter((text) => firstRecord(text, delimiter).record.length > 1).length * 2 > below.length;
  if (header.filter((title) => title.trim()).length > 1 || below.length < 2 || !DELIMITERS.some(splitsAt)) return;
  throw malformed(
    name,
    { line },
    'This line was taken as the header, and has fewer cells than the rows. Remove it, add model(), or name the delimiter.',
  );
}

function firstRecord(text: string, delimiter: string): { record: string[]; raw: string } {
  const nothing = { record: [], raw: '' };
  try {
    const options = {
      delimiter,
      record_delimiter: LINE_ENDS,
      relax_quotes: true,
      ltrim: delimiter !== '\t',
      raw: true,
      to: 1,
    };
    return (parse(text, options) as unknown as (typeof nothing)[])[0] ?? nothing;
  } catch {
    return nothing;
  }
}

function checkHeadings(
  name: string,
  line: number,
  plan: Plan | undefined,
  headings: readonly (Heading | undefined)[],
): void {
  headings.forEach((heading, position) => {
    if (!heading) return;
    const { title, field } = heading;
    const place = { line, column: position + 1 };
    const first = headings.findIndex((other) => (field ? other?.field === field : other?.title === title));
    if (first < position && (field ?? (!plan || plan.extras))) {
      throw malformed(name, place, `${quoteName(title)} is the same field as column ${first + 1}. Remove one of them.`);
    }
    if (field || !plan || plan.extras || plan.options.unknown === 'drop') return;
    throw malformed(
      name,
      place,
      `${plan.name} has no field ${quoteName(title)}. ${suggest(title, plan.fieldsByName.keys())}`,
    );
  });
}
