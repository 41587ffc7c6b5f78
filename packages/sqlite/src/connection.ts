import type BetterSqlite3 from 'better-sqlite3';
import { ConnectionError, UnsupportedError } from 'decorm';
import { defineFunctions } from './functions';

const MOST_CACHED_STATEMENTS = 500;

/** SQLite's own wait blocks the event loop, so it is kept short and the adapter tries again. */
const BLOCKING_WAIT_MILLISECONDS = 2;

export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

export function isBusy(error: unknown): boolean {
  return codeOf(error).startsWith('SQLITE_BUSY');
}

function missingDriver(cause: unknown): UnsupportedError {
  const fix =
    codeOf(cause) === 'MODULE_NOT_FOUND'
      ? 'Install it: npm install better-sqlite3@12'
      : 'Build it: npm rebuild better-sqlite3';
  return new UnsupportedError(`sqlite() needs the package better-sqlite3, which could not be loaded. ${fix}`, {
    cause,
  });
}

export function openDatabase(path: string | Buffer): BetterSqlite3.Database {
  let Driver: typeof BetterSqlite3;
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an optional peer, loaded only when it is used
    Driver = require('better-sqlite3') as typeof BetterSqlite3;
  } catch (error) {
    throw missingDriver(error);
  }
  try {
    return new Driver(path, { timeout: BLOCKING_WAIT_MILLISECONDS });
  } catch (error) {
    const { message } = error as Error;
    if (codeOf(error) === 'ERR_DLOPEN_FAILED' || message.includes('bindings file')) throw missingDriver(error);
    throw cannotOpen(path, error);
  }
}

function cannotOpen(path: string | Buffer, cause: unknown): ConnectionError {
  return new ConnectionError(
    `Cannot open the SQLite database "${typeof path === 'string' ? path : ':memory:'}": ${(cause as Error).message}. Check that it is one, in a folder that exists and is writable.`,
    { cause },
  );
}

/** One open database, with Decorm's functions and a cache of its statements. */
export class Connection {
  readonly database: BetterSqlite3.Database;
  readonly #statements = new Map<string, BetterSqlite3.Statement>();
  #hasSuspendedKeys = false;

  /** Bytes are those of a database to keep in memory. */
  constructor(path: string | Buffer, synchronous: 'full' | 'normal') {
    const database = (this.database = openDatabase(path));
    try {
      database.pragma('journal_mode = WAL');
      database.pragma(`synchronous = ${synchronous}`);
      database.pragma('foreign_keys = ON');
    } catch (error) {
      database.close();
      throw isBusy(error) ? error : cannotOpen(path, error);
    }
    defineFunctions(database);
  }

  /** For the transaction that has just begun, which is begun anew, since the setting cannot change inside one. */
  suspendForeignKeys(): void {
    if (this.database.inTransaction) this.database.exec('ROLLBACK');
    this.#hasSuspendedKeys = true;
    this.database.exec('PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE');
  }

  endTransaction(): void {
    if (this.#hasSuspendedKeys && this.database.open) this.restoreSettings();
  }

  /** Those that a migration changes. */
  restoreSettings(): void {
    this.#hasSuspendedKeys = false;
    this.database.exec('PRAGMA foreign_keys = ON; PRAGMA legacy_alter_table = OFF');
  }

  /** A statement that gives its rows as arrays, with exact integers. */
  compile(text: string): BetterSqlite3.Statement {
    const statement = this.database.prepare(text).safeIntegers();
    return statement.reader ? statement.raw() : statement;
  }

  prepare(text: string): BetterSqlite3.Statement {
    let statement = this.#statements.get(text);
    if (statement) return statement;
    statement = this.compile(text);
    if (this.#statements.size >= MOST_CACHED_STATEMENTS) this.#statements.clear();
    this.#statements.set(text, statement);
    return statement;
  }

  all(text: string, ...values: readonly unknown[]): unknown[][] {
    return this.prepare(text).all(...values) as unknown[][];
  }
}
