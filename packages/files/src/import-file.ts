import { Context, DecormError, QueryError, Repository } from 'decorm';
import { aboutItem, type FieldPlan, hostOf, isList, isManaged, type Plan, type Values } from 'decorm/internal';
import { authorFieldOf, runsByAuthor } from './authors';
import { chunksOfFile } from './disk';
import { formatOf } from './format';
import { withoutForwardReferences } from './forward-references';
import { checkImportOptions, type ImportOptions } from './import-options';
import { jsonSource } from './read-json';
import { tableSource } from './read-table';
import { asRereadable } from './rereadable';
import { placeOf, RowReader } from './row-reader';
import { placed, type Source, type SourceRow } from './source';
import { openText } from './text-file';

/** What `importFile()` gives. */
export interface ImportResult {
  readonly rows: number;
  /** What was assumed, and may deserve a look. */
  readonly warnings: readonly string[];
}

interface ReadRow {
  readonly source: SourceRow;
  readonly values: Record<string, unknown>;
  readonly author: unknown;
}

const BATCH = { rows: 1000, characters: 4 * 2 ** 20 };
const LOOKS_HASHED = /^\$(2[aby]|argon2\w+|scrypt)\$/;

/**
 * Writes the rows of a CSV, TSV, JSON or JSON Lines file through a repository, all or none, without holding them all.
 * An error about the file has its `line` and `column`.
 *
 * @example
 * const { rows } = await importFile(db.repository(Track), 'tracks.csv', { upsert: true });
 */
export async function importFile<M extends object, C>(
  repository: Repository<M, C>,
  file: string | AsyncIterable<Uint8Array | string>,
  options: ImportOptions = {},
): Promise<ImportResult> {
  checkImportOptions(options);
  if (!(repository instanceof Repository) || (typeof file !== 'string' && !(Symbol.asyncIterator in Object(file)))) {
    throw new QueryError('importFile takes a Repository, then a path or a stream.');
  }
  const { plan, link } = hostOf(repository);
  const { signal, dryRun, encoding, delimiter } = options;
  const format = formatOf(typeof file === 'string' ? file : undefined, options.format);
  return asRereadable(file, signal, async (path) => {
    const text = await openText(() => chunksOfFile(path), typeof file === 'string' ? file : 'The input', encoding);
    const source = format.startsWith('json')
      ? jsonSource(text, plan)
      : await tableSource(text, plan, format === 'tsv' ? '\t' : ',', delimiter);
    const run = new Import(repository as unknown as Repository<object>, plan, text.name, source, options);
    if (text.isGuessed)
      run.warnings.add(`${text.name} is not UTF-8, so it was read as Windows-1252. If that is wrong, pass --encoding.`);
    const undo = new Error('The dry run has ended.');
    const work = async (): Promise<void> => {
      await run.writeAll();
      if (dryRun) throw undo;
    };
    await link.database.transaction(work, { signal }).catch((error: unknown) => {
      if (error !== undo) throw error;
    });
    return { rows: run.count, warnings: [...run.warnings] };
  });
}

class Import {
  count = 0;
  readonly warnings = new Set<string>();
  readonly #reader: RowReader;
  readonly #authorField: FieldPlan | undefined;

  constructor(
    readonly repository: Repository<object>,
    readonly plan: Plan,
    readonly name: string,
    readonly source: Source,
    readonly options: ImportOptions,
  ) {
    this.#authorField = authorFieldOf(plan);
    this.#reader = new RowReader(name, source, options, (field) => !isManaged(field) || field === this.#authorField);
  }

  async writeAll(): Promise<void> {
    const last: ReadRow[] = [];
    let batch: ReadRow[] = [];
    let size = 0;
    const flush = async (): Promise<void> => {
      const { ready, waiting } = await withoutForwardReferences(this.repository, this.plan, batch);
      [batch, size] = [[], 0];
      last.push(...waiting);
      await this.#write(ready);
    };
    for await (const rows of this.source.rows()) {
      for (const row of rows) {
        batch.push(this.#rowOf(row, this.#reader.read(row) ?? (await this.#reader.readAfterSurvey(row))));
        if (batch.length >= BATCH.rows || (size += row.size) >= BATCH.characters) await flush();
      }
    }
    await flush();
    await this.#write(last);
  }

  #rowOf(source: SourceRow, values: Values): ReadRow {
    const name = this.#authorField?.name;
    const author = name === undefined ? undefined : (values[name] ?? undefined);
    if (name !== undefined) delete values[name];
    for (const { name: sealed } of this.plan.sealed) {
      const value = values[sealed];
      if (typeof value !== 'string' || !LOOKS_HASHED.test(value)) continue;
      this.warnings.add(
        `Some values of ${sealed} look like hashes, and were hashed again. If they are, import them with --hashed.`,
      );
    }
    return { source, values, author };
  }

  async #write(rows: readonly ReadRow[]): Promise<void> {
    if (rows.length === 0) return;
    for (const run of runsByAuthor(rows)) {
      const user = run[0]?.author;
      await (user === undefined ? this.#store(run) : Context.run({ user }, () => this.#store(run)));
    }
    this.count += rows.length;
    this.options.onProgress?.(this.count);
  }

  async #store(rows: readonly ReadRow[]): Promise<void> {
    const { upsert } = this.options;
    const values = rows.map((row) => row.values);
    try {
      await (upsert
        ? this.repository.upsertAll(values, isList(upsert) ? { on: upsert as never } : {})
        : this.repository.createAll(values));
    } catch (error) {
      const row = error instanceof DecormError ? rows[error.index ?? -1] : undefined;
      throw row ? placed(aboutItem(error as DecormError, undefined), this.name, placeOf(row.source, error)) : error;
    }
  }
}
