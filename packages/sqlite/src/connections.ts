import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionError, type RequestScope, type TransactionSupport } from 'decorm';
import { WriterLock } from 'decorm/internal';
import { Connection, isBusy } from './connection';
import { translate } from './errors';
import type { SqliteOptions } from './options';

const LONGEST_PAUSE_MILLISECONDS = 25;

interface SqliteTransaction {
  /** Undefined for the outermost. */
  readonly savepoint: string | undefined;
}

interface Borrowed {
  readonly rows: IterableIterator<unknown>;
  use<T>(work: (connection: Connection) => T): Promise<T>;
  release(): void;
}

/**
 * Decides which connection a request gets, and when. A transaction has the writing connection to itself. Meanwhile other
 * writes wait, and other reads get a second connection, on which they see only what is committed.
 */
export class Connections implements TransactionSupport {
  /** Statements that clear away what the open transaction may have left behind. */
  readonly beforeCommit = new Set<string>();
  readonly #borrowed = new Set<() => void>();
  readonly #path: string;
  readonly #synchronous: 'full' | 'normal';
  readonly #lock: WriterLock;
  #writer: Connection | undefined;
  #reader: Connection | undefined;
  #savepointCount = 0;
  #closed = false;

  constructor(path: string, { busyTimeout, synchronous = 'full' }: SqliteOptions) {
    this.#path = path;
    this.#synchronous = synchronous;
    this.#lock = new WriterLock(busyTimeout);
  }

  get isInMemory(): boolean {
    return this.#path.trim() === ':memory:';
  }

  /** Opens a connection for stepping through one statement. */
  async borrow(start: (connection: Connection) => IterableIterator<unknown>): Promise<Borrowed> {
    const connection = await this.#patiently(() => this.#open());
    let rows: IterableIterator<unknown> | undefined;
    const release = (): void => {
      rows?.return?.();
      connection.database.close();
      this.#borrowed.delete(release);
    };
    this.#borrowed.add(release);
    try {
      rows = await this.#patiently(() => start(connection));
      return { rows, release, use: (work) => this.#patiently(() => work(connection)) };
    } catch (error) {
      release();
      throw error;
    }
  }

  /** `work` is repeated while another process has the file locked, so it must undo itself when it throws. */
  async use<T>({ transaction }: RequestScope, writes: boolean, work: (connection: Connection) => T): Promise<T> {
    if (transaction !== undefined) return this.#patiently(() => work(this.#openWriter()));
    // A database in memory has no second connection.
    if (!writes && this.#lock.isHeld && !this.isInMemory) {
      return this.#patiently(() => work((this.#reader ??= this.#open())));
    }
    return this.#lock.run(() => this.#patiently(() => work(this.#openWriter())));
  }

  async begin(_options: unknown, parent?: unknown): Promise<SqliteTransaction> {
    if (parent !== undefined) {
      const savepoint = `decorm_${++this.#savepointCount}`;
      this.#control(`SAVEPOINT ${savepoint}`);
      return { savepoint };
    }
    await this.#lock.acquire();
    try {
      // Taking the file's lock now, rather than at the first write, means that no statement can be refused it later.
      await this.#patiently(() => this.#control('BEGIN IMMEDIATE'));
      return { savepoint: undefined };
    } catch (error) {
      this.#lock.release();
      throw error;
    }
  }

  async commit(transaction: unknown): Promise<void> {
    const { savepoint } = transaction as SqliteTransaction;
    if (savepoint !== undefined) return this.#patiently(() => this.#control(`RELEASE ${savepoint}`));
    await this.#patiently(() => this.#control([...this.beforeCommit, 'COMMIT'].join('; ')));
    this.#endTransaction();
  }

  async rollback(transaction: unknown): Promise<void> {
    const { savepoint } = transaction as SqliteTransaction;
    if (savepoint !== undefined)
      return this.#patiently(() => this.#control(`ROLLBACK TO ${savepoint}; RELEASE ${savepoint}`));
    try {
      // After some faults, such as a full disk, SQLite has rolled back by itself.
      if (this.#writer?.database.inTransaction) this.#control('ROLLBACK');
    } finally {
      this.#endTransaction();
    }
  }

  #endTransaction(): void {
    this.beforeCommit.clear();
    this.#lock.release();
  }

  async close(): Promise<void> {
    // Closing under a transaction that outlasts the wait rolls it back.
    await this.#lock.run(() => undefined).catch(() => undefined);
    this.#closed = true;
    for (const release of this.#borrowed) release();
    this.#reader?.database.close();
    this.#writer?.database.close();
    this.#reader = this.#writer = undefined;
  }

  #control(text: string): void {
    const connection = this.#openWriter();
    try {
      connection.database.exec(text);
    } catch (error) {
      throw translate(error, connection);
    }
  }

  #openWriter(): Connection {
    return (this.#writer ??= this.#open());
  }

  #open(): Connection {
    if (this.#closed) throw new ConnectionError('This Database has been closed. Make a new one.');
    return new Connection(this.#path, this.#synchronous);
  }

  async #patiently<T>(work: () => T): Promise<T> {
    let deadline: number | undefined;
    for (;;) {
      try {
        return work();
      } catch (error) {
        if (!isBusy(error)) throw error;
        deadline ??= performance.now() + this.#lock.busyTimeout;
        if (performance.now() >= deadline) throw this.#lock.timedOut();
      }
      await sleep(Math.random() * LONGEST_PAUSE_MILLISECONDS);
    }
  }
}
