// A migration in SQL runs with foreign keys off, and a rebuild knows only the database that it was generated from.
// This holds the result against the state before, in the migration's transaction.
import { MigrationError } from 'decorm';
import { folded, nodesOf } from 'decorm/internal/schema';
import { quote } from 'decorm/internal/sql';
import type { Connection } from '../connection';
import { tableNames } from './read-tables';
import { COPY_PREFIX } from './write';

/** Looks at the database, and gives what to call once the statements have run. */
export function guard(connection: Connection, statements: readonly string[]): () => void {
  const orphans = orphansOf(connection);
  const wasSound = schemaProblem(connection) === undefined;
  const checkRebuilds = rebuiltTables(statements).map((table) => guardRebuild(connection, table, statements));
  return () => {
    for (const check of checkRebuilds) check();
    const problem = wasSound ? schemaProblem(connection) : undefined;
    if (problem !== undefined)
      throw new MigrationError(`It would break a view or trigger (${problem}). Change that in the same migration.`);
    for (const [reference, count] of orphansOf(connection)) {
      if (count <= (orphans.get(reference) ?? 0)) continue;
      throw new MigrationError(
        `It would leave ${reference}. Foreign keys are checked at its end and do not cascade, so mend or delete those rows in it.`,
      );
    }
  };
}

function orphansOf(connection: Connection): Map<string, number> {
  const counts = new Map<string, number>();
  for (const table of tableNames(connection)) {
    try {
      for (const [parent, count] of connection.all(
        'SELECT parent, count(*) FROM pragma_foreign_key_check(?) GROUP BY 1',
        table,
      )) {
        counts.set(`rows of ${quote(table)} that refer to no row of ${quote(parent as string)}`, Number(count));
      }
    } catch (error) {
      if (!(error as Error).message.startsWith('foreign key mismatch')) throw error;
      counts.set(`a foreign key of ${quote(table)} that refers to no key`, 1);
    }
  }
  return counts;
}

/** Renaming any table has SQLite resolve the names in every view and trigger. */
function schemaProblem(connection: Connection): string | undefined {
  const { database } = connection;
  database.exec('PRAGMA legacy_alter_table = OFF; SAVEPOINT decorm_guard; CREATE TABLE decorm_guard (x)');
  try {
    database.exec('ALTER TABLE decorm_guard RENAME TO decorm_guarded');
    return triggerProblem(connection);
  } catch (error) {
    return (error as Error).message;
  } finally {
    database.exec('ROLLBACK TO decorm_guard; RELEASE decorm_guard');
  }
}

/** That leaves out the columns that a trigger writes, which only compiling a statement that fires it finds. */
function triggerProblem(connection: Connection): string | undefined {
  for (const [name] of connection.all("SELECT DISTINCT tbl_name FROM sqlite_schema WHERE type = 'trigger'")) {
    const table = quote(name as string);
    const columns = connection.all('SELECT name FROM pragma_table_info(?)', name).map(([one]) => quote(one as string));
    const changes = columns.map((column) => `${column} = ${column}`).join(', ');
    for (const text of [
      `INSERT INTO ${table} DEFAULT VALUES`,
      `UPDATE ${table} SET ${changes}`,
      `DELETE FROM ${table}`,
    ]) {
      try {
        connection.compile(text);
      } catch (error) {
        const { message } = error as Error;
        if (/no such column|has no column|values were supplied/.test(message))
          return `in a trigger on ${table}: ${message}`;
      }
    }
  }
  return undefined;
}

function rebuiltTables(statements: readonly string[]): string[] {
  const renames = statements.filter((text) => text.startsWith(`ALTER TABLE "${COPY_PREFIX}`));
  return renames.map((text) => nodesOf(text, 'sqlite').at(-1)?.value ?? '');
}

function guardRebuild(connection: Connection, table: string, statements: readonly string[]): () => void {
  const columnsOf = (): string[] =>
    connection.all('SELECT name FROM pragma_table_xinfo(?)', table).map(([name]) => folded(name as string));
  const attachmentsOf = (): [string, string][] =>
    connection.all(
      "SELECT name, sql FROM sqlite_schema WHERE tbl_name = ? COLLATE NOCASE AND type IN ('index', 'trigger') AND sql IS NOT NULL",
      table,
    ) as [string, string][];
  const [columns, attachments] = [columnsOf(), attachmentsOf()];
  return () => {
    const about = statements
      .map(folded)
      .filter((text) => [table, COPY_PREFIX + table].some((name) => text.includes(quote(folded(name)))));
    const kept = columnsOf();
    const lost = columns.find((name) => !kept.includes(name) && !about.some((text) => text.includes(quote(name))));
    if (lost !== undefined) {
      throw new MigrationError(
        `It rebuilds ${quote(table)} without the column ${quote(lost)}, which it does not know of. Generate it again, or add the column to it.`,
      );
    }
    const dropped = statements
      .filter((text) => /^drop\s+(index|trigger)/i.test(text))
      .map((text) => folded(nodesOf(text, 'sqlite').at(-1)?.value ?? ''));
    const present = attachmentsOf().map(([name]) => folded(name));
    for (const [name, sql] of attachments)
      if (![...present, ...dropped].includes(folded(name))) connection.database.exec(sql);
  };
}
