import { CsvError, parse } from 'csv-parse';
import type { Plan } from 'decorm/internal';
import { undefused } from './formulas';
import { countLineEnds, LONGEST_ROW, malformed, type Place, type Source, type SourceRow, TOO_LONG } from './source';
import { findLayout, LINE_ENDS, type TableLayout } from './table-layout';
import type { TextFile } from './text-file';

/** What PostgreSQL and MySQL write for null. */
export const NULL_MARK = '\\N';

/** What an export writes for a value that its caller may not read. A blank would be imported as null. */
export const RESTRICTED_MARK = '[restricted]';

const UNCLOSED = 'A quote opens here and does not close with its cell. Close it, and double any quote inside.';

export async function tableSource(
  file: TextFile,
  plan: Plan | undefined,
  preferred: string,
  delimiter: string | undefined,
): Promise<Source> {
  const layout = await findLayout(file, plan, preferred, delimiter);
  return { isTable: true, suggestsComma: layout?.delimiter === ';', rows: () => rowsOf(file, layout) };
}

class TableRow implements SourceRow {
  constructor(
    readonly line: number,
    readonly size: number,
    readonly headings: TableLayout['headings'],
    readonly values: readonly unknown[],
  ) {}

  placeOf(position: number): Place {
    return { line: this.line, column: position + 1, title: this.headings[position]?.title.replace(/\s+/g, ' ') };
  }
}

async function* rowsOf(file: TextFile, layout: TableLayout | undefined): AsyncIterable<SourceRow[]> {
  if (!layout) return;
  let { line, offset } = layout;
  const rows: SourceRow[] = [];
  const take = ({ record, raw }: { record: string[]; raw: string }): undefined => {
    const row = line === layout.line ? undefined : rowOf(file.name, layout, line, record, raw);
    if (row) rows.push(row);
    line += Math.max(1, countLineEnds(raw));
  };
  const parser = parse({
    delimiter: layout.delimiter,
    record_delimiter: LINE_ENDS,
    relax_column_count: true,
    relax_quotes: true,
    ltrim: layout.isPadded && layout.delimiter !== '\t',
    max_record_size: LONGEST_ROW,
    raw: true,
    on_record: take as never,
  });
  // Failures come through the callbacks.
  parser.on('error', () => undefined).resume();
  const feed = async (text: string | undefined): Promise<SourceRow[]> => {
    const error = await new Promise<unknown>((resolve) =>
      text === undefined ? parser.end(resolve) : parser.write(text, resolve),
    );
    if (!(error instanceof CsvError)) return error ? Promise.reject(error as Error) : rows.splice(0);
    const problem =
      error.code === 'CSV_MAX_RECORD_SIZE' ? `This row ${TOO_LONG}. Look for a quote that is not closed.` : UNCLOSED;
    throw malformed(file.name, { line, column: Number(error.index ?? 0) + 1 }, problem);
  };
  try {
    let unfinished = 0;
    for await (const chunk of file.chunks()) {
      const before = line;
      if (offset < chunk.length) yield await feed(chunk.slice(Math.max(offset, 0)));
      offset -= chunk.length;
      // The parser's own limit counts no delimiters.
      unfinished = line === before ? unfinished + chunk.length : 0;
      if (unfinished > LONGEST_ROW) throw malformed(file.name, { line }, `This row ${TOO_LONG}.`);
    }
    yield await feed(undefined);
  } finally {
    parser.destroy();
  }
}

/** Undefined for a blank row. */
function rowOf(
  name: string,
  layout: TableLayout,
  line: number,
  cells: readonly string[],
  raw: string,
): SourceRow | undefined {
  const { headings, isPadded, quotesAll, lineEnd } = layout;
  const quoted = raw.includes('"') ? quotingOf(name, layout, line, cells, raw) : undefined;
  const values = cells.map((cell, i) => {
    const isMeant = quoted?.[i] === true && !quotesAll;
    const text = isPadded && !quoted?.[i] ? cell.trim() : cell;
    if (!isMeant && (text === '' || text === NULL_MARK)) return text === '' ? undefined : null;
    // What changed the file's line ends changed those inside its cells too.
    return undefused(lineEnd === '\n' || !quoted?.[i] ? text : text.replaceAll(lineEnd, '\n'));
  });
  if (values.every((value, i) => value === undefined || (value?.trim() === '' && !quoted?.[i]))) return undefined;

  const unheaded = values.findIndex((value, i) => !headings[i] && value?.trim());
  if (unheaded >= 0) {
    const fix =
      unheaded < headings.length
        ? 'Name its field in the header, or remove the column.'
        : 'Put quotes around a cell that holds the delimiter.';
    throw malformed(name, { line, column: unheaded + 1 }, `This cell has no heading. ${fix}`);
  }
  if (cells.length < headings.length && headings.slice(cells.length).some(Boolean)) {
    const counts = `The header has ${headings.length} cells, and this row only ${cells.length}.`;
    throw malformed(
      name,
      { line, column: cells.length + 1 },
      `${counts} If the file was not cut off, add the delimiters or remove the row.`,
    );
  }
  if (!raw.includes(RESTRICTED_MARK)) return new TableRow(line, raw.length, headings, values);
  const isLeftOut = (i: number): boolean =>
    values[i] === RESTRICTED_MARK && (quotesAll || !quoted?.[i]) && headings[i]?.field?.access?.read !== undefined;
  const given = headings.map((heading, i) => (isLeftOut(i) ? undefined : heading));
  return new TableRow(line, raw.length, given, values);
}

/** Which cells had quotes. The parser can say so too, at several times the cost. */
function quotingOf(
  name: string,
  { delimiter, isPadded }: TableLayout,
  line: number,
  cells: readonly string[],
  raw: string,
): boolean[] {
  let at = 0;
  return cells.map((cell, position) => {
    while (isPadded && delimiter !== '\t' && /[ \t]/.test(raw[at] ?? '')) at++;
    const written = raw[at] === '"' ? `"${cell.replaceAll('"', '""')}"` : undefined;
    const isQuoted = written !== undefined && raw.startsWith(written, at);
    // A stray quote is text, unless it has swallowed what follows.
    if (
      written !== undefined &&
      !isQuoted &&
      (/[\r\n]/.test(cell) || cell.includes(delimiter) || !raw.startsWith(cell, at))
    ) {
      throw malformed(name, { line, column: position + 1 }, UNCLOSED);
    }
    at += (isQuoted ? written : cell).length + delimiter.length;
    return isQuoted;
  });
}
