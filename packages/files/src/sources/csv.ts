import { DecormError, QueryError, ValidationError } from 'decorm';
import { aboutItem, checkOptions, isList, isPlainObject, kindOf, type Plan, type Values } from 'decorm/internal';
import { checkImportOptions } from '../import-options';
import { tableSource } from '../read-table';
import { placeOf, RowReader } from '../row-reader';
import { placed, type Source, type SourceRow } from '../source';
import { tableWriter, textCell } from '../write-rows';
import type { CsvOptions } from './data-source';
import { type Mapper, plainData } from './mappers';
import { RowMaker } from './models';
import { asText } from './place';

async function readTable(
  raw: unknown,
  name: string,
  { delimiter }: CsvOptions,
  plan?: Plan,
): Promise<[Source, SourceRow[]]> {
  const text = await asText(name, raw);
  async function* chunks(): AsyncIterable<string> {
    yield await Promise.resolve(text);
  }
  const source = await tableSource({ name, isGuessed: false, encoding: 'utf-8', chunks }, plan, ',', delimiter);
  const batches: (readonly SourceRow[])[] = [];
  for await (const rows of source.rows()) batches.push(rows);
  return [source, batches.flat()];
}

function rowsIn(value: unknown, name: string): readonly unknown[] {
  if (isList(value)) return value;
  throw new ValidationError(`${name} takes an array of rows, not ${kindOf(value)}.`);
}

function delimiterFor(name: string, { delimiter }: CsvOptions): string {
  return delimiter ?? (/\.tsv$/i.test(name) ? '\t' : ',');
}

function spellCell(value: unknown, delimiter: string): string {
  if (value === undefined || value === null || typeof value === 'number') return String(value ?? '');
  const text = typeof value === 'string' ? value : JSON.stringify(value);
  // Without a model, a bar could be taken for the delimiter.
  return textCell(text, text.includes('|') ? '|' : delimiter);
}

export function csvMapper(options: CsvOptions): Mapper {
  checkOptions('csv()', options, ['delimiter', 'decimal', 'dateOrder', 'yearsFrom'], QueryError);
  checkImportOptions(options);
  return {
    async decode(raw, name) {
      const [, rows] = await readTable(raw, name, options);
      return rows.map(({ headings, values }) =>
        Object.fromEntries(headings.flatMap((heading, i) => (heading ? [[heading.title, values[i] ?? '']] : []))),
      );
    },
    encode(value, name) {
      const [rows, delimiter] = [rowsIn(plainData(value, name), name), delimiterFor(name, options)];
      const cellOf = (cell: unknown): string => spellCell(cell, delimiter);
      if (!rows.every(isPlainObject)) throw new ValidationError(`Each row of ${name} must be an object.`);
      const titles = [...new Set(rows.flatMap((row) => Object.keys(row)))];
      if (titles.some((title) => title.trim() !== title || title === ''))
        throw new ValidationError(`A heading of ${name} must not be empty, or begin or end with a space.`);
      const lineOf = (cells: readonly string[]): string =>
        // A row of nothing but blanks would be skipped.
        `${cells.every((cell) => cell === '') ? '""' : ''}${cells.join(delimiter)}\n`;
      const cellsOf = (row: Values): string[] =>
        titles.map((title) => cellOf(Object.hasOwn(row, title) ? row[title] : undefined));
      return titles.length === 0 ? '' : [titles.map(cellOf), ...rows.map(cellsOf)].map(lineOf).join('');
    },
  };
}

/** Reads and writes as an import and an export do. */
export function csvModelsMapper(options: CsvOptions, plan: Plan): Mapper {
  const maker = new RowMaker(plan);
  return {
    async decode(raw, name) {
      const [source, rows] = await readTable(raw, name, options, plan);
      const reader = new RowReader(name, source, { ...options, hashed: true }, () => true);
      const values: Values[] = [];
      for (const row of rows) values.push(reader.read(row) ?? (await reader.readAfterSurvey(row)));
      try {
        return (await maker.rowsOf(values, true, 'read')).map(maker.modelOf);
      } catch (error) {
        const row = error instanceof DecormError ? rows[error.index ?? -1] : undefined;
        throw row ? placed(aboutItem(error as DecormError, undefined), name, placeOf(row, error)) : error;
      }
    },
    async encode(value, name) {
      const rows = await maker.rowsOf(rowsIn(value, name), true, 'write');
      const writer = tableWriter(delimiterFor(name, options), plan.stored);
      return (
        writer.start +
        rows
          .map((row) =>
            writer.row(
              plan.stored.map(({ column }) => row[column] ?? null),
              false,
            ),
          )
          .join('')
      );
    },
  };
}
