import type BetterSqlite3 from 'better-sqlite3';
import { cannotOpen, isBusy, openDatabase, unlock } from './driver';
import { defineFunctions } from './functions';
import { QuietInserts } from './quiet-inserts';
import { RowFeed } from './row-feed';
import { StatementShelf } from './statement-shelf';

/** One open database, with Decorm's functions and a cache of its statements. */
export class Connection {
  readonly database: BetterSqlite3.Database;
  readonly feed: RowFeed;
  readonly quietInserts: QuietInserts;
  readonly #statements = new StatementShelf<BetterSqlite3.Statement>();
  #hasSuspendedKeys = false;
  /** As the driver's `open`, which takes a call into it. */
  isOpen = true;

  /** Bytes are those of a database to keep in memory. */
  constructor(path: string | Buffer, synchronous: 'full' | 'normal', key?: Buffer) {
    const database = (this.database = openDatabase(path, key));
    try {
      if (key) unlock(database, key);
      database.pragma('journal_mode = WAL');
      database.pragma(`synchronous = ${synchronous}`);
      database.pragma('foreign_keys = ON');
    } catch (error) {
      database.close();
      throw isBusy(error) ? error : cannotOpen(path, error);
    }
    defineFunctions(database);
    this.feed = new RowFeed(database);
    this.quietInserts = new QuietInserts(database);
  }

  close(): void {
    this.database.close();
    this.isOpen = false;
  }

  /** For the transaction that has just begun, which is begun anew, since the setting cannot change inside one. */
  suspendForeignKeys(): void {
    if (this.database.inTransaction) this.database.exec('ROLLBACK');
    this.#hasSuspendedKeys = true;
    this.database.exec('PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE');
  }

  endTransaction(): void {
    if (this.#hasSuspendedKeys && this.isOpen) this.restoreSettings();
  }

  /** Those that a migration changes. */
  restoreSettings(): void {
    this.#hasSuspendedKeys = false;
    this.database.exec('PRAGMA foreign_keys = ON; PRAGMA legacy_alter_table = OFF');
  }

  /** A statement that gives its rows as arrays, with exact integers. */
  compile(text: string): BetterSqlite3.Statement {
    const statement = this.database.prepare(text);
    return statement.reader ? statement.safeIntegers().raw() : statement;
  }

  prepare(text: string): BetterSqlite3.Statement {
    return this.#statements.get(text) ?? this.#statements.keep(text, this.compile(text));
  }

  all(text: string, ...values: readonly unknown[]): unknown[][] {
    return this.prepare(text).all(...values) as unknown[][];
  }
}
