import type { BeginOptions, RequestScope, TransactionSupport } from 'decorm';
import { after, answered, databaseClosed, type Eventual, pause, WriterLock } from 'decorm/internal';
import { Connection } from './connection';
import { isBusy } from './driver';
import { translate } from './errors';
import type { SqliteOptions } from './options';

const LONGEST_PAUSE_MILLISECONDS = 10;
const MOST_IDLE_READERS = 4;
const COMMON_COMMANDS = ['BEGIN', 'BEGIN IMMEDIATE', 'COMMIT'];

/** How long a process writes without leaving a gap: not long while it keeps meeting others, and otherwise rarely. */
const STRETCH_MILLISECONDS = { contended: 50, alone: 500 };
const CONTENTION_MEMORY_MILLISECONDS = 5000;

interface SqliteTransaction {
  readonly connection: Connection;
  /** Undefined for the outermost. */
  readonly savepoint?: string;
  readonly readOnly: boolean;
  /** Statements that clear away what the outermost transaction may have left behind. */
  readonly beforeCommit: { statements?: Set<string> };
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
  const beforeCommit = (transaction as SqliteTransaction | undefined)?.beforeCommit;
  return beforeCommit && (beforeCommit.statements ??= new Set());
}

/**
 * Decides which connection a request gets, and when. A transaction has the writing connection to itself. Meanwhile other
 * writes wait, and reads and read-only transactions get other connections, on which they see only what is committed.
 */
export class Connections implements TransactionSupport {
  /** Such a database has no second connection. */
  readonly isInMemory: boolean;
  readonly path: string;
  readonly #synchronous: 'full' | 'normal';
  readonly #key: Buffer | undefined;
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

  constructor(path: string, { busyTimeout, synchronous = 'full' }: SqliteOptions, key?: Buffer) {
    this.isInMemory = path.trim() === ':memory:';
    this.path = path;
    this.#key = this.isInMemory ? undefined : key;
    this.#synchronous = synchronous;
    this.#lock = new WriterLock(busyTimeout);
  }

  get key(): Buffer | undefined {
    return this.#key;
  }

  /** `work` is repeated while another process has the file locked, so it must undo itself when it throws. */
  use<T>(scope: RequestScope, writes: boolean, work: (connection: Connection) => T): Eventual<T> {
    const transaction = scope.transaction as SqliteTransaction | undefined;
    if (transaction) return this.#patiently(scope, () => work(this.#stillOpen(transaction.connection)));
    if (!writes && !this.isInMemory) return this.#read(scope, work);
    return after(this.#asWriter(scope, work), this.#endWritingWith) as Eventual<T>;
  }

  #read<T>(scope: RequestScope, work: (connection: Connection) => T): Eventual<T> {
    return this.#patiently(scope, () => (this.#lock.isHeld ? this.#withReader(work) : work(this.#openWriter())));
  }

  readonly #endWritingWith = (result: unknown): unknown => (this.#endWriting(), result);

  /** Takes a connection for stepping through one statement. */
  async borrow(scope: RequestScope, start: (connection: Connection) => IterableIterator<unknown>): Promise<Borrowed> {
    const connection = await this.#patiently(scope, () => this.#takeReader());
    const release = (): void => this.#giveBack(connection);
    try {
      const rows = await this.#patiently(scope, () => start(connection));
      this.#open.set(connection, rows);
      return { rows, release, use: async (work) => this.#patiently({}, () => work(this.#stillOpen(connection))) };
    } catch (error) {
      release();
      throw error;
    }
  }

  /** Every level is met: a writer has the database to itself, and a read-only transaction reads one snapshot. */
  begin({ readOnly = false }: BeginOptions, scope: RequestScope): Promise<SqliteTransaction> {
    return answered(() => this.#begin(readOnly, scope));
  }

  #begin(readOnly: boolean, scope: RequestScope): Eventual<SqliteTransaction> {
    const parent = scope.transaction as SqliteTransaction | undefined;
    if (parent) {
      const savepoint = `decorm_${++this.#savepointCount}`;
      this.#control(parent.connection, `SAVEPOINT ${savepoint}`);
      return { ...parent, savepoint, readOnly };
    }
    // Taking the file's lock now, rather than at the first write, means that no statement can be refused it later.
    const begun =
      readOnly && !this.isInMemory
        ? this.#patiently(scope, () => this.#control(this.#takeReader(), 'BEGIN'))
        : this.#asWriter(scope, (writer) => this.#control(writer, 'BEGIN IMMEDIATE'));
    return after(begun, (connection) => ({ connection, savepoint: undefined, readOnly, beforeCommit: {} }));
  }

  isOnlyWriter(transaction: unknown): boolean {
    return (transaction as SqliteTransaction).connection === this.#writer;
  }

  commit(transaction: unknown): Promise<void> {
    const { connection, savepoint, beforeCommit } = transaction as SqliteTransaction;
    const commit = beforeCommit.statements?.size ? [...beforeCommit.statements, 'COMMIT'].join('; ') : 'COMMIT';
    const text = savepoint === undefined ? commit : `RELEASE ${savepoint}`;
    const end = (): void => (savepoint === undefined ? this.#end(connection) : undefined);
    return answered(() =>
      after(
        this.#patiently({}, () => this.#control(connection, text)),
        end,
      ),
    );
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

  /** Takes the turn to write, and makes this database a copy of another. For a file `tryCopy` does that, unless it is locked. */
  async replaceContent(
    scope: RequestScope,
    source: { serialize(): Buffer },
    tryCopy: () => Promise<boolean>,
  ): Promise<void> {
    const writer = await this.#asWriter(scope, (connection) => connection);
    try {
      if (this.isInMemory) {
        this.#writer = this.#connect(source.serialize());
        return this.#discard(writer);
      }
      for (const deadline = performance.now() + this.#lock.busyTimeout; !(await tryCopy());) {
        if (performance.now() >= deadline) throw this.#lock.timedOut();
        await pause(Math.random() * LONGEST_PAUSE_MILLISECONDS, undefined);
      }
    } finally {
      this.#endWriting();
    }
  }

  close(): Promise<void> {
    this.#closed = true;
    for (const connection of this.#open.keys()) this.#discard(connection);
    return Promise.resolve();
  }

  #end(connection: Connection): void {
    connection.endTransaction();
    if (connection === this.#writer) this.#endWriting();
    else this.#giveBack(connection);
  }

  /** Takes this process's turn to write and then, by doing `work`, the file's. It keeps them only if that succeeds. */
  #asWriter<T>(scope: RequestScope, work: (writer: Connection) => T): Eventual<T> {
    const since = performance.now();
    const wait = this.#lock.take(scope);
    return wait
      ? wait.then(() => this.#inTurn(scope, work, since, performance.now()))
      : this.#inTurn(scope, work, since, since);
  }

  #inTurn<T>(scope: RequestScope, work: (writer: Connection) => T, since: number, now: number): Eventual<T> {
    const onWriter = (): T => work(this.#openWriter());
    try {
      const gap = this.#leaveGap(scope, now);
      const result = gap
        ? gap.then(() => this.#patiently(scope, onWriter, since))
        : this.#patiently(scope, onWriter, since);
      return (
        result instanceof Promise ? result.then(this.#keepTurn, this.#giveUpTurn) : this.#keepTurn(result)
      ) as Eventual<T>;
    } catch (error) {
      return this.#giveUpTurn(error);
    }
  }

  readonly #keepTurn = (result: unknown): unknown => ((this.#busySince = undefined), result);

  readonly #giveUpTurn = (error: unknown): never => {
    this.#lock.release();
    throw error;
  };

  #endWriting(): void {
    this.#lastWriteAt = performance.now();
    this.#lock.release();
  }

  /** SQLite keeps no queue, so a process that writes without a break would starve those that poll for the lock. */
  #leaveGap({ signal, noWait }: RequestScope, now: number): Promise<unknown> | undefined {
    if (now - this.#lastWriteAt >= LONGEST_PAUSE_MILLISECONDS) this.#writingSince = now;
    const stretch =
      STRETCH_MILLISECONDS[now - this.#lastBusyAt < CONTENTION_MEMORY_MILLISECONDS ? 'contended' : 'alone'];
    if (now - this.#writingSince < stretch || this.isInMemory || noWait) return undefined;
    return pause(LONGEST_PAUSE_MILLISECONDS, signal).then(() => (this.#writingSince = performance.now()));
  }

  #control(connection: Connection, text: string): Connection {
    try {
      if (COMMON_COMMANDS.includes(text)) this.#stillOpen(connection).prepare(text).run();
      else this.#stillOpen(connection).database.exec(text);
      return connection;
    } catch (error) {
      throw translate(error, connection);
    }
  }

  #openWriter(): Connection {
    return this.#writer?.isOpen ? this.#writer : (this.#writer = this.#connect());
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
    if (!reader.isOpen || this.#idleReaders.length >= MOST_IDLE_READERS) return this.#discard(reader);
    this.#open.get(reader)?.return?.();
    this.#open.set(reader, undefined);
    this.#idleReaders.push(reader);
  }

  #discard(connection: Connection): void {
    this.#open.get(connection)?.return?.();
    this.#open.delete(connection);
    connection.close();
  }

  #connect(source: string | Buffer = this.path): Connection {
    if (this.#closed) throw databaseClosed();
    const connection = new Connection(source, this.#synchronous, this.#key);
    this.#open.set(connection, undefined);
    return connection;
  }

  #stillOpen(connection: Connection): Connection {
    if (connection.isOpen) return connection;
    throw databaseClosed();
  }

  /** `writerSince` is when a write began to wait, so that those queued behind one another do not each wait anew. */
  #patiently<T>(scope: RequestScope, work: () => T, writerSince?: number): Eventual<T> {
    try {
      return work();
    } catch (error) {
      if (!isBusy(error)) throw error;
      return this.#tryAgain(scope, work, writerSince);
    }
  }

  async #tryAgain<T>({ signal, noWait }: RequestScope, work: () => T, writerSince: number | undefined): Promise<T> {
    if (noWait) throw this.#lock.wouldWait();
    for (let since: number | undefined; ;) {
      const now = (this.#lastBusyAt = performance.now());
      since ??= writerSince === undefined ? now : Math.max(writerSince, (this.#busySince ??= now));
      if (now >= since + this.#lock.busyTimeout) throw this.#lock.timedOut();
      await pause(Math.random() * LONGEST_PAUSE_MILLISECONDS, signal);
      try {
        return work();
      } catch (error) {
        if (!isBusy(error)) throw error;
      }
    }
  }
}
