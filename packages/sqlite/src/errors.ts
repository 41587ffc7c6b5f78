import {
  BackendErrors,
  ConnectionError,
  DecormError,
  ForeignKeyError,
  MigrationError,
  QueryError,
  type TableSchema,
  UniqueViolationError,
  ValidationError,
} from 'decorm';
import { columnOf, qualifiedName, withCause } from 'decorm/internal';
import { compileFilter, Parameters, quote, type Subject, withoutValues } from 'decorm/internal/sql';
import type { Connection } from './connection';
import { codeOf, isBusy } from './driver';
import { sqliteDialect as dialect } from './dialect';
import { SumOutOfRange } from './functions';

const STORAGE_FAULTS = /^SQLITE_(IOERR|CORRUPT|FULL|CANTOPEN|NOTADB|READONLY|PERM|NOMEM|PROTOCOL)/;

/** Gives Decorm's error for the driver's. A busy database is left as it is, for the caller to try again. */
export function translate(error: unknown, connection: Connection, subject?: Subject): unknown {
  if (error instanceof DecormError || isBusy(error)) return error;
  if (error instanceof SumOutOfRange && subject) return BackendErrors.outOfRange(subject.table, [error.column]);
  const code = codeOf(error);
  const { message } = error as Error;
  // SQLite's messages name tables and columns but no values, except where they quote a JSON path or a search query.
  const safe = /^(bad JSON path|JSON path error|fts5:)/.exec(message)?.[0] ?? message;
  const text = `SQLite refused the statement: ${safe}.`;
  const details = { cause: Object.assign(new Error(safe), { code }) };
  const aboutModel = subject && explain(code, message, connection, subject);
  if (aboutModel) return withCause(aboutModel, details.cause);

  if (/_(UNIQUE|PRIMARYKEY)$/.test(code)) return new UniqueViolationError(text, details);
  if (code.endsWith('_FOREIGNKEY')) return new ForeignKeyError(text, details);
  if (code.startsWith('SQLITE_CONSTRAINT')) return new ValidationError(text, details);
  if (STORAGE_FAULTS.test(code))
    return new ConnectionError(`${text} Check the file, its permissions and the free space.`, details);
  return /^no such (table|column)/.test(message) ? new MigrationError(text, details) : new QueryError(text, details);
}

/** For raw SQL that has failed as it ran, and so with its values bound. */
export function hidingValues(error: unknown, values: readonly unknown[]): unknown {
  if (!/^SQLITE_(ERROR|CANTOPEN)/.test(codeOf(error))) return error;
  return Object.assign(error as Error, { message: withoutValues((error as Error).message, values) });
}

export function ignoredRow({ model }: TableSchema): QueryError {
  return new QueryError(
    `A trigger or an ON CONFLICT IGNORE on the table of ${model} made SQLite skip the new row. ` +
      "To keep a row that is there, use upsert with onConflict: 'ignore'.",
  );
}

function explain(code: string, message: string, connection: Connection, subject: Subject): DecormError | undefined {
  const { table } = subject;
  const name = qualifiedName(table);
  const detail = message.slice(message.indexOf(': ') + 2);
  const columnNamed = (text: string): string | undefined =>
    table.columns.find((column) => `${name}.${column.name}`.toLowerCase() === text.toLowerCase())?.name;

  if (/_(UNIQUE|PRIMARYKEY)$/.test(code)) {
    const index = table.indexes.find((one) => detail === `index '${qualifiedName({ ...one, schema: table.schema })}'`);
    const columns = index?.columns ?? detail.split(', ').map(columnNamed);
    return columns.every((column) => column !== undefined) ? BackendErrors.unique(table, columns) : undefined;
  }
  if (code.endsWith('_NOTNULL') && columnNamed(detail)) return BackendErrors.notNull(table, columnNamed(detail) ?? '');
  if (code.endsWith('_CHECK')) return BackendErrors.check(table, detail);
  if (code.endsWith('_FOREIGNKEY'))
    return subject.referrers ? findReferrer(connection, subject) : findMissingParent(connection, subject);
  if (message === `no such table: ${name}`) return BackendErrors.missingTable(table);
  const missing = table.columns.find(
    (column) =>
      message.startsWith(`no such column: ${quote(column.name)}`) ||
      message.endsWith(`has no column named ${column.name}`),
  );
  return missing && BackendErrors.missingColumn(table, missing.name);
}

// SQLite does not say which foreign key failed, so these ask.

function findMissingParent(connection: Connection, { table, set = {} }: Subject): DecormError | undefined {
  const written = table.foreignKeys.filter(({ columns }) => columns.some((name) => (set[name] ?? null) !== null));
  const broken = written.find(({ columns, target }) => {
    const parameters = new Parameters(dialect);
    const conditions = columns.map(
      (name, i) => `${quote(target.columns[i] ?? '')} = ${parameters.stored(columnOf(table, name), set[name] ?? null)}`,
    );
    const { text, values } = parameters.statement(
      `SELECT 1 FROM ${dialect.tableName(target)} WHERE ${conditions.join(' AND ')}`,
    );
    return connection.all(text, ...values).length === 0;
  });
  return broken && BackendErrors.missingParent(table, broken.columns);
}

function findReferrer(connection: Connection, { table, where, referrers = [] }: Subject): DecormError | undefined {
  for (const referrer of referrers) {
    for (const { columns, target } of referrer.foreignKeys) {
      if (!where || qualifiedName(target) !== qualifiedName(table)) continue;
      const parameters = new Parameters(dialect);
      const going = `SELECT ${target.columns.map(quote).join(', ')} FROM ${dialect.tableName(table)} WHERE ${compileFilter(dialect, table, where, parameters)}`;
      const { text, values } = parameters.statement(
        `SELECT 1 FROM ${dialect.tableName(referrer)} WHERE (${columns.map(quote).join(', ')}) IN (${going}) LIMIT 1`,
      );
      const exists = connection.all('SELECT 1 FROM pragma_table_list(?)', qualifiedName(referrer)).length > 0;
      if (exists && connection.all(text, ...values).length > 0)
        return BackendErrors.stillReferenced(table, referrer, columns);
    }
  }
  return undefined;
}
