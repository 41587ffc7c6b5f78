import type { BeginOptions, RequestScope, TransactionSupport } from 'decorm';
import { databaseClosed, pause, WriterLock } from 'decorm/internal';
import { Connection, isBusy } from './connection';
import { translate } from './errors';
import type { SqliteOptions } from './options';

const LONGEST_PAUSE_MILLISECONDS = 10;
const MOST_IDLE_READERS = 4;

/** How long a process writes without leaving a gap: not long while it keeps meeting others, and otherwise rarely. */
const STRETCH_MILLISECONDS = { contended: 50, alone: 500 };
const CONTENTION_MEMORY_MILLISECONDS = 5000;

interface SqliteTransaction {
  readonly connection: Connection;
  /** Undefined for the outermost. */
  readonly savepoint?: string;
  readonly readOnly: boolean;
  /** Statements that clear away what the outermost transaction may have left behind. */
  readonly beforeCommit: Set<string>;
}

interface Borrowed {
  readonly rows: IterableIterator<unknown>;
  use<T>(work: (connection: Connection) => T): Promise<T>;
  release(): void;
}

export function isReadOnly({ transaction }: RequestScope): boolean {
  return (transaction as SqliteTransaction | undefined)?.readOnly === true;
}

export function cleanupsOf({ transaction }: RequestScope): Set<string> | undefined {
  return (transaction as SqliteTransaction | undefined)?.beforeCommit;
}

/**
 * Decides which connection a request gets, and when. A transaction has the writing connection to itself. Meanwhile other
 * writes wait, and reads and read-only transactions get other connections, on which they see only what is committed.
 */
export class Connections implements TransactionSupport {
  readonly #path: string;
  readonly #synchronous: 'full' | 'normal';
  readonly #lock: WriterLock;
  readonly #idleReaders: Connection[] = [];
  readonly #open = new Map<Connection, IterableIterator<unknown> | undefined>();
  #writer: Connection | undefined;
  #savepointCount = 0;
  /** Since when another process has kept this one from writing. */
  #busySince: number | undefined;
  #lastBusyAt = -Infinity;
  #writingSince = 0;
  #lastWriteAt = -Infinity;
  #closed = false;

  constructor(path: string, { busyTimeout, synchronous = 'full' }: SqliteOptions) {
    this.#path = path;
    this.#synchronous = synchronous;
    this.#lock = new WriterLock(busyTimeout);
  }

  /** Such a database has no second connection. */
  get isInMemory(): boolean {
    return this.#path.trim() === ':memory:';
  }

  /** `work` is repeated while another process has the file locked, so it must undo itself when it throws. */
  async use<T>(scope: RequestScope, writes: boolean, work: (connection: Connection) => T): Promise<T> {
    const transaction = scope.transaction as SqliteTransaction | undefined;
    if (transaction) return this.#patiently(scope, () => work(this.#stillOpen(transaction.connection)));
    if (!writes && !this.isInMemory) {
      return this.#patiently(scope, () => (this.#lock.isHeld ? this.#withReader(work) : work(this.#openWriter())));
    }
    const result = await this.#asWriter(scope, work);
    this.#endWriting();
    return result;
  }

  /** Takes a connection for stepping through one statement. */
  async borrow(scope: RequestScope, start: (connection: Connection) => IterableIterator<unknown>): Promise<Borrowed> {
    const connection = await this.#patiently(scope, () => this.#takeReader());
    const release = (): void => this.#giveBack(connection);
    try {
      const rows = await this.#patiently(scope, () => start(connection));
      this.#open.set(connection, rows);
      return { rows, release, use: (work) => this.#patiently({}, () => work(this.#stillOpen(connection))) };
    } catch (error) {
      release();
      throw error;
    }
  }

  /** Every level is met: a writer has the database to itself, and a read-only transaction reads one snapshot. */
  async begin({ readOnly = false }: BeginOptions, scope: RequestScope): Promise<SqliteTransaction> {
    const parent = scope.transaction as SqliteTransaction | undefined;
    if (parent) {
      const savepoint = `decorm_${++this.#savepointCount}`;
      this.#control(parent.connection, `SAVEPOINT ${savepoint}`);
      return { ...parent, savepoint, readOnly };
    }
    // Taking the file's lock now, rather than at the first write, means that no statement can be refused it later.
    const connection =
      readOnly && !this.isInMemory
        ? await this.#patiently(scope, () => this.#control(this.#takeReader(), 'BEGIN'))
        : await this.#asWriter(scope, (writer) => this.#control(writer, 'BEGIN IMMEDIATE'));
    return { connection, readOnly, beforeCommit: new Set() };
  }

  isOnlyWriter(transaction: unknown): boolean {
    return (transaction as SqliteTransaction).connection === this.#writer;
  }

  async commit(transaction: unknown): Promise<void> {
    const { connection, savepoint, beforeCommit } = transaction as SqliteTransaction;
    const text = savepoint === undefined ? [...beforeCommit, 'COMMIT'].join('; ') : `RELEASE ${savepoint}`;
    await this.#patiently({}, () => this.#control(connection, text));
    if (savepoint === undefined) this.#end(connection);
  }

  async rollback(transaction: unknown): Promise<void> {
    const { connection, savepoint } = transaction as SqliteTransaction;
    if (savepoint !== undefined) {
      await this.#patiently({}, () => this.#control(connection, `ROLLBACK TO ${savepoint}; RELEASE ${savepoint}`));
      return;
    }
    try {
      // After some faults, such as a full disk, SQLite has rolled back by itself.
      if (connection.database.inTransaction) this.#control(connection, 'ROLLBACK');
    } finally {
      // Closing a connection rolls back what ROLLBACK could not.
      if (connection.database.inTransaction) this.#discard(connection);
      this.#end(connection);
    }
  }

  close(): Promise<void> {
    this.#closed = true;
    for (const connection of this.#open.keys()) this.#discard(connection);
    return Promise.resolve();
  }

  #end(connection: Connection): void {
    if (connection === this.#writer) this.#endWriting();
    else this.#giveBack(connection);
  }

  /** Takes this process's turn to write and then, by doing `work`, the file's. It keeps them only if that succeeds. */
  async #asWriter<T>(scope: RequestScope, work: (writer: Connection) => T): Promise<T> {
    const since = performance.now();
    const wait = this.#lock.take(scope);
    if (wait) await wait;
    try {
      await this.#leaveGap(scope);
      const result = await this.#patiently(scope, () => work(this.#openWriter()), since);
      this.#busySince = undefined;
      return result;
    } catch (error) {
      this.#lock.release();
      throw error;
    }
  }

  #endWriting(): void {
    this.#lastWriteAt = performance.now();
    this.#lock.release();
  }

  /** SQLite keeps no queue, so a process that writes without a break would starve those that poll for the lock. */
  async #leaveGap({ signal, noWait }: RequestScope): Promise<void> {
    const now = performance.now();
    if (now - this.#lastWriteAt >= LONGEST_PAUSE_MILLISECONDS) this.#writingSince = now;
    const stretch =
      STRETCH_MILLISECONDS[now - this.#lastBusyAt < CONTENTION_MEMORY_MILLISECONDS ? 'contended' : 'alone'];
    if (this.isInMemory || noWait || now - this.#writingSince < stretch) return;
    await pause(LONGEST_PAUSE_MILLISECONDS, signal);
    this.#writingSince = performance.now();
  }

  #control(connection: Connection, text: string): Connection {
    try {
      this.#stillOpen(connection).database.exec(text);
      return connection;
    } catch (error) {
      throw translate(error, connection);
    }
  }

  #openWriter(): Connection {
    return this.#writer?.database.open ? this.#writer : (this.#writer = this.#connect());
  }

  #takeReader(): Connection {
    return this.#stillOpen(this.#idleReaders.pop() ?? this.#connect());
  }

  #withReader<T>(work: (connection: Connection) => T): T {
    const reader = this.#takeReader();
    try {
      return work(reader);
    } finally {
      this.#giveBack(reader);
    }
  }

  #giveBack(reader: Connection): void {
    if (!reader.database.open || this.#idleReaders.length >= MOST_IDLE_READERS) return this.#discard(reader);
    this.#open.get(reader)?.return?.();
    this.#open.set(reader, undefined);
    this.#idleReaders.push(reader);
  }

  #discard(connection: Connection): void {
    this.#open.get(connection)?.return?.();
    this.#open.delete(connection);
    connection.database.close();
  }

  #connect(): Connection {
    if (this.#closed) throw databaseClosed();
    const connection = new Connection(this.#path, this.#synchronous);
    this.#open.set(connection, undefined);
    return connection;
  }

  #stillOpen(connection: Connection): Connection {
    if (connection.database.open) return connection;
    throw databaseClosed();
  }

  /** `writerSince` is when a write began to wait, so that those queued behind one another do not each wait anew. */
  async #patiently<T>({ signal, noWait }: RequestScope, work: () => T, writerSince?: number): Promise<T> {
    let since: number | undefined;
    for (;;) {
      try {
        return work();
      } catch (error) {
        if (!isBusy(error)) throw error;
        if (noWait) throw this.#lock.wouldWait();
        const now = (this.#lastBusyAt = performance.now());
        since ??= writerSince === undefined ? now : Math.max(writerSince, (this.#busySince ??= now));
        if (now >= since + this.#lock.busyTimeout) throw this.#lock.timedOut();
      }
      await pause(Math.random() * LONGEST_PAUSE_MILLISECONDS, signal);
    }
  }
}
