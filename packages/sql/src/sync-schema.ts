import {
  BackendErrors,
  ConnectionError,
  type IndexSchema,
  MigrationError,
  type TableSchema,
  TimeoutError,
} from 'decorm';
import { earlierNameOf, requireKeyColumns } from 'decorm/internal';
import {
  checkDefinition,
  columnDefinition,
  createIndex,
  createTable,
  foreignKeyDefinition,
  referenceTo,
} from './compile-schema';
import type { Dialect } from './dialect';
import { quote } from './sql';

/** What the database says about a table that exists. */
export interface ExistingTable {
  readonly isView: boolean;
  hasColumn(name: string): boolean;
  hasCheck(name: string): boolean;
  /** `columns` is left empty for a partial index, and for one on an expression. */
  readonly indexes: readonly { readonly name: string; readonly columns: readonly string[]; readonly unique: boolean }[];
  readonly foreignKeys: readonly (readonly string[])[];
  /** The names of constraints that hold nothing, and so count as neither checks nor foreign keys. */
  readonly unenforced?: readonly string[];
}

/** A connection in a transaction, as schema changes need it. */
export interface SchemaSession {
  readonly dialect: Dialect;
  describe(table: TableSchema): Promise<ExistingTable | undefined>;
  run(text: string, table: TableSchema): Promise<unknown>;
  /** The index's name in the database, which may have no schemas to keep names apart. */
  indexName(table: TableSchema, index: IndexSchema): string;
}

export async function syncSchema(session: SchemaSession, tables: readonly TableSchema[]): Promise<void> {
  // Constraints come second, because tables may refer to each other in a circle.
  for (const step of [syncColumns, syncConstraints]) {
    for (const table of tables) {
      try {
        const existing = await session.describe(table);
        for (const text of existing?.isView ? [] : step(session, table, existing)) await session.run(text, table);
      } catch (error) {
        const isExplained = [MigrationError, ConnectionError, TimeoutError].some((kind) => error instanceof kind);
        throw isExplained ? error : BackendErrors.cannotSync(table, error);
      }
    }
  }
}

function syncColumns({ dialect }: SchemaSession, table: TableSchema, existing: ExistingTable | undefined): string[] {
  if (!existing) return [createTable(dialect, table)];
  requireKeyColumns(table, (name) => existing.hasColumn(name));
  const alter = `ALTER TABLE ${dialect.tableName(table)}`;
  return table.columns
    .filter(({ name }) => !existing.hasColumn(name))
    .map((column) => {
      const { name } = column;
      const earlier = earlierNameOf(column, (one) => existing.hasColumn(one));
      if (earlier !== undefined) return `${alter} RENAME COLUMN ${quote(earlier)} TO ${quote(name)}`;
      const key = dialect.inlinesForeignKeys && table.foreignKeys.find(({ columns }) => columns.join() === name);
      return `${alter} ADD COLUMN ${columnDefinition(dialect, column, true)}${key ? ` ${referenceTo(dialect, key)}` : ''}`;
    });
}

function syncConstraints(session: SchemaSession, table: TableSchema, existing: ExistingTable | undefined): string[] {
  const { dialect } = session;
  const alter = `ALTER TABLE ${dialect.tableName(table)} ADD`;
  const isSame = (ours: readonly string[], theirs: readonly string[]): boolean =>
    ours.join().toLowerCase() === theirs.join().toLowerCase();
  const isThere = (index: IndexSchema): boolean =>
    existing?.indexes.some(({ name, columns, unique }) => {
      const doesTheSame =
        !index.where && !index.nullsEqual && isSame(index.columns, columns) && (unique || !index.unique);
      return doesTheSame || (name === session.indexName(table, index) && unique === index.unique);
    }) ?? false;

  const foreignKeys = table.foreignKeys.filter(
    ({ columns }) => !existing?.foreignKeys.some((theirs) => isSame(columns, theirs)),
  );
  const [impossible] = dialect.inlinesForeignKeys ? foreignKeys : [];
  if (impossible) {
    throw BackendErrors.cannotSync(
      table,
      `This database can add a foreign key only with a single new column, which ${impossible.columns.join(', ')} is not. ` +
        'Rebuild the table with the foreign key.',
    );
  }
  const checks = table.checks.filter(({ name }) => !existing?.hasCheck(name));
  const blocked = [...checks, ...foreignKeys].find(({ name }) => existing?.unenforced?.includes(name));
  if (blocked) {
    throw BackendErrors.cannotSync(
      table,
      `Its constraint "${blocked.name}" is NOT ENFORCED, so what the model says would not hold. Drop it, and one that is enforced is added.`,
    );
  }
  return [
    ...table.indexes
      .filter((index) => !isThere(index))
      .map((index) => createIndex(dialect, table, index, session.indexName(table, index))),
    ...checks.map((check) => `${alter} ${checkDefinition(dialect, table, check)}`),
    ...foreignKeys.map((key) => `${alter} ${foreignKeyDefinition(dialect, key)}`),
  ];
}
