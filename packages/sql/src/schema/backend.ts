import { type Database, UnsupportedError } from 'decorm';
import type { TableSchema } from 'decorm';
import { plansOfDatabase } from 'decorm/internal';
import type { Dialect } from '../dialect';
import type { SchemaChange } from './change';
import type { Column, Comparison, FittedType, Layout, SqlType, Table } from './layout';
import type { Flavour } from './tokens';

/** One migration to run, in one direction. */
export interface Turn {
  readonly database: Database;
  readonly isAtomic: boolean;
  /** Undefined for a migration that is code. */
  readonly statements: readonly string[] | undefined;
}

/** What migrations and introspection need of a SQL database. */
export interface SchemaBackend {
  readonly flavour: Flavour;
  readonly dialect: Dialect;
  typeOf(sql: string): SqlType;
  /** What the models want, worked out without a connection. */
  layoutOf(models: readonly TableSchema[]): Layout;
  /** It changes nothing. */
  compare(models: readonly TableSchema[]): Promise<Comparison>;
  /** Statements, and comments between them, for all but the renames. */
  write(change: SchemaChange): string[];
  /** The user's tables and views. What cannot be read is told to `warn`. */
  readTables(schemas: readonly string[] | undefined, warn: (message: string) => void): Promise<Table[]>;
  /** Where a column may hold anything: a type that can give what it does hold. */
  fitToValues?(table: Table, column: Column): Promise<FittedType>;
  /** Runs `work` under the lock of migrations, in a transaction if the turn is atomic. False if another has the lock. */
  tryTurn(turn: Turn, work: () => Promise<void>): Promise<boolean>;
  /** Copies what is committed to a file beside the database, and gives its path. */
  keepCopy?(label: string): Promise<string | undefined>;
}

export function backendOf(database: Database): SchemaBackend {
  plansOfDatabase(database);
  const adapter = database.adapter as { schemaBackend?(): SchemaBackend };
  if (adapter.schemaBackend) return adapter.schemaBackend();
  throw new UnsupportedError(
    'Migrations, DDL and introspection need PostgreSQL or SQLite. On any other backend, call db.syncSchema().',
  );
}
