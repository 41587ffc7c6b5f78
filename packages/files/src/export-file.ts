import { type JsonValue, QueryError, Repository, type Where } from 'decorm';
import {
  checkOptions,
  embeddedPlanOf,
  type FieldPlan,
  hostOf,
  isConcealed,
  mapEmbedded,
  type Plan,
  stateOf,
  storeValue,
} from 'decorm/internal';
import { type FileFormat, formatOf } from './format';
import { writeToPath } from './write-file';
import { writerOf } from './write-rows';

/** What `exportFile()` takes. */
export interface ExportOptions<M extends object> {
  /** Defaults to what the file's extension says, and for a stream to CSV. */
  format?: FileFormat;
  /** Only the rows that match. */
  where?: Where<M>;
  /** Hidden fields too, hashes among them. */
  hidden?: boolean;
  /** Starts with a byte-order mark, without which Excel misreads what is not ASCII. */
  bom?: boolean;
  /** Is told how many rows have been written so far. */
  onProgress?: (rows: number) => void;
  signal?: AbortSignal;
}

/** A writable stream of Node, such as `process.stdout` or an HTTP response. */
export interface TextSink {
  write(text: string, done: (error?: Error | null) => void): unknown;
}

const CHUNK_LENGTH = 2 ** 16;

/**
 * Writes a repository's rows as CSV, TSV, JSON or JSON Lines, without holding them all. A file appears only once it is
 * whole. A stream is left open.
 *
 * @example
 * await exportFile(db.repository(Track), 'tracks.csv', { where: { genreId: 1 } });
 */
export async function exportFile<M extends object, C>(
  repository: Repository<M, C>,
  file: string | TextSink,
  options: ExportOptions<M> = {},
): Promise<{ rows: number }> {
  checkOptions('exportFile', options, ['format', 'where', 'hidden', 'bom', 'onProgress', 'signal'], QueryError);
  if (!(repository instanceof Repository) || (typeof file !== 'string' && typeof file?.write !== 'function')) {
    throw new QueryError('exportFile takes a Repository, then a path or a writable stream.');
  }
  const { hidden = false, bom = false, onProgress, signal } = options;
  const fields = shownFields(hostOf(repository).plan, hidden);
  const writer = writerOf(formatOf(typeof file === 'string' ? file : undefined, options.format), fields);
  // A filter that came out undefined must not mean every row.
  const query = { ...('where' in options && { where: options.where }), ...(signal && { signal }) };
  let rows = 0;

  const writeAll = async (write: (text: string) => Promise<unknown>): Promise<void> => {
    let text = (bom ? '\ufeff' : '') + writer.start;
    for await (const model of (repository as unknown as Repository<object>).stream(query as never) as AsyncIterable<
      Record<string, unknown>
    >) {
      text += writer.row(
        fields.map((field) => exportedValue(field, model, hidden)),
        rows++ === 0,
      );
      if (text.length < CHUNK_LENGTH) continue;
      await write(text);
      text = '';
      onProgress?.(rows);
    }
    await write(text + writer.end(rows === 0));
  };
  if (typeof file === 'string') await writeToPath(file, writeAll);
  else
    await writeAll(
      (text) =>
        new Promise(
          (resolve, reject) => void file.write(text, (error) => (error ? reject(error) : resolve(undefined))),
        ),
    );
  return { rows };
}

function shownFields(plan: Plan, hidden: boolean): FieldPlan[] {
  return plan.stored.filter((field) => hidden || !isConcealed(plan, field));
}

function exportedValue(field: FieldPlan, model: Record<string, unknown>, hidden: boolean): JsonValue | undefined {
  const value = model[field.name];
  if (value === undefined) return undefined;
  // A fallback only stands in for the null, and an import would store it.
  if (field.options.fallback !== undefined && stateOf(model)?.row?.[field.column] === null) return null;
  return shownValue(field, storeValue(field, value), hidden);
}

function shownValue(field: FieldPlan, stored: JsonValue, hidden: boolean): JsonValue {
  if (!field.embedding || hidden) return stored;
  const inner = shownFields(embeddedPlanOf(field), false);
  return mapEmbedded(field, stored, (item) =>
    Object.fromEntries(
      inner
        .filter(({ name }) => Object.hasOwn(item, name))
        .map((one) => [one.name, shownValue(one, item[one.name] as JsonValue, false)]),
    ),
  ) as JsonValue;
}
