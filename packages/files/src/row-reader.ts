import { ValidationError } from 'decorm';
import { type FieldPlan, setOwn, type Values } from 'decorm/internal';
import { plain, type Reading, valueOf } from './cells';
import { Conventions, NeedsSurvey, Unreadable } from './conventions';
import type { ImportOptions } from './import-options';
import { type Place, placed, type Source, type SourceRow } from './source';

/** Turns the rows of a file into the values of a model's fields. */
export class RowReader {
  readonly #reading: Reading;

  constructor(
    readonly name: string,
    source: Source,
    options: ImportOptions,
    readonly isWanted: (field: FieldPlan) => boolean,
  ) {
    const conventions = new Conventions(source, options);
    this.#reading = { conventions, isTable: source.isTable, isHashed: options.hashed === true };
  }

  /** Undefined if the rest of the file has to be looked at first. */
  read(row: SourceRow): Values | undefined {
    const values = {};
    for (const [position, heading] of row.headings.entries()) {
      const [field, given] = [heading?.field, row.values[position]];
      if (!heading || (field && !this.isWanted(field))) continue;
      try {
        const value = field ? valueOf(field, given, this.#reading) : plain(given);
        if (value !== undefined) setOwn(values, field?.name ?? heading.title, value);
      } catch (error) {
        if (error instanceof NeedsSurvey) return undefined;
        if (!(error instanceof Unreadable) || !field) throw error;
        throw placed(unreadable(field, error), this.name, row.placeOf(position));
      }
    }
    return values;
  }

  async readAfterSurvey(row: SourceRow): Promise<Values> {
    await this.#reading.conventions.survey();
    return this.read(row) as Values;
  }
}

export function unreadable({ name }: FieldPlan, { message }: Unreadable): ValidationError {
  const problem = `${name} ${message}`;
  return new ValidationError(problem.endsWith(',') ? problem : `${problem}.`, {
    errors: { [name]: { type: problem } },
  });
}

/** The cell that an error of the pipeline is about, or else its line. */
export function placeOf(row: SourceRow, error: unknown): Place {
  const { errors = {}, fields = [] } = error as { errors?: object; fields?: readonly string[] };
  const paths = [...Object.keys(errors), ...fields];
  const position = row.headings.findIndex((heading) => {
    const name = heading?.field?.name ?? heading?.title;
    return paths.some((path) => path === name || path.startsWith(`${name}.`));
  });
  return position < 0 ? { line: row.line } : row.placeOf(position);
}
