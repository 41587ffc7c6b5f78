import { QueryError } from 'decorm';
import { checkOptions } from 'decorm/internal';
import type { FileFormat } from './format';

/** What `importFile()` takes. Errors name each option by its flag, such as `--date-order`. */
export interface ImportOptions {
  /** Defaults to what the file's extension says, and for a stream to CSV. */
  format?: FileFormat;
  /** Updates the rows that exist already: with `true` by their key, or else by these unique fields. */
  upsert?: boolean | readonly string[];
  /** Does everything, and then rolls back. */
  dryRun?: boolean;
  /** The values of `@hash()` fields are hashes already. */
  hashed?: boolean;
  /** For a file that is not in UTF-8, UTF-16 or Windows-1252. */
  encoding?: string;
  /** For one that is not a comma, a semicolon, a tab or `|`. */
  delimiter?: string;
  /** The decimal mark, which settles `1,234`. */
  decimal?: '.' | ',';
  /** Settles `03/04/2025`. */
  dateOrder?: 'dmy' | 'mdy' | 'ymd';
  /** The earliest year that two digits can mean. */
  yearsFrom?: number;
  /** Is told how many rows have been written so far. */
  onProgress?: (rows: number) => void;
  signal?: AbortSignal;
}

const NAMES: readonly (keyof ImportOptions)[] = [
  'format',
  'upsert',
  'dryRun',
  'hashed',
  'encoding',
  'delimiter',
  'decimal',
  'dateOrder',
  'yearsFrom',
  'onProgress',
  'signal',
];

export function checkImportOptions(options: ImportOptions): void {
  checkOptions('importFile', options, NAMES, QueryError);
  const { delimiter = ',', decimal = '.', dateOrder = 'dmy', yearsFrom = 1950 } = options;
  const problem = [
    !/^[!#-~\t]$/.test(delimiter) && 'The delimiter must be one ASCII character, and not a quote or a space.',
    !['.', ','].includes(decimal) && 'The decimal mark must be "." or ",".',
    !['dmy', 'mdy', 'ymd'].includes(dateOrder) && 'The date order must be dmy, mdy or ymd.',
    !(Number.isInteger(yearsFrom) && yearsFrom >= 1000 && yearsFrom <= 9900) &&
      'The earliest year must have four digits.',
  ].find(Boolean);
  if (problem) throw new QueryError(problem);
}
