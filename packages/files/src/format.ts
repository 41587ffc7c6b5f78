import { extname } from 'node:path';
import { QueryError } from 'decorm';
import { quoteName, suggest } from 'decorm/internal';

/** `jsonl` is JSON Lines: one object on each line. */
export type FileFormat = 'csv' | 'tsv' | 'json' | 'jsonl';

const FORMATS = new Map<string, FileFormat>([
  ['csv', 'csv'],
  ['tsv', 'tsv'],
  ['json', 'json'],
  ['jsonl', 'jsonl'],
  ['ndjson', 'jsonl'],
  ['tab', 'tsv'],
  // What Excel calls its text with tabs.
  ['txt', 'tsv'],
]);

/** What has no name is CSV. */
export function formatOf(path: string | undefined, given: string | undefined): FileFormat {
  const name = String(given ?? (path === undefined ? 'csv' : extname(path).slice(1)));
  const format = FORMATS.get(name.toLowerCase());
  if (format) return format;
  if (given !== undefined)
    throw new QueryError(`There is no format ${quoteName(name)}. ${suggest(name, new Set(FORMATS.values()))}`);
  const fix = /^(xlsx?|ods|numbers)$/i.test(name)
    ? 'Spreadsheets go by way of CSV.'
    : 'Pass --format with csv, tsv, json or jsonl.';
  throw new QueryError(`The name of "${path}" does not tell its format. ${fix}`);
}
