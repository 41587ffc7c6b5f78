import type { TransactionOptions, TransactionSupport } from '../adapter/adapter';
import { TimeoutError, TransactionError } from '../errors/errors';
import { Mutex } from './mutex';

/** Something that a transaction can begin on: an adapter, or a user's own store. */
export interface Resource {
  /** Equal for two resources that can share a transaction. */
  readonly identity: object;
  readonly transactions: TransactionSupport;
  readonly hasSavepoints: boolean;
}

/** A lock is taken for a write, so it must be in the write's transaction, but it leaves nothing to undo. */
export type Access = 'read' | 'lock' | 'write';

export interface UnitOptions {
  /** Whether its work can be undone alone. If not, failing after a write dooms the unit around it. */
  readonly savepoint: boolean;
  readonly transaction?: TransactionOptions;
}

const TURN_MILLISECONDS = 30_000;

/** What the units of one outermost transaction share. */
class Connection {
  resource: Resource | undefined;
  handle: unknown;
  /** One request at a time. */
  readonly wire = new Mutex();
  requestCount = 0;
}

/**
 * A transaction, a savepoint in one, or a write with its handlers. It begins at first use. From then until its end it
 * holds its parent's turn, since a connection can only be in one savepoint at a time.
 */
export class UnitOfWork {
  readonly parent: UnitOfWork | undefined;
  readonly root: UnitOfWork;
  readonly #options: UnitOptions;
  readonly #connection: Connection;
  readonly #turn: Mutex;
  readonly #afterCommit: (() => Promise<void>)[] = [];
  readonly #afterEnd: (() => void)[] = [];
  #begun: Promise<unknown> | undefined;
  #opened: { handle: unknown } | undefined;
  #holdsParentTurn = false;
  #wrote = false;
  /** It takes no new work. */
  #closed = false;
  /** Even the work that it took must not run. */
  #aborted = false;
  #failure: { cause: unknown } | undefined;

  constructor(parent: UnitOfWork | undefined, options: UnitOptions) {
    parent?.assertOpen();
    this.parent = parent;
    this.root = parent?.root ?? this;
    this.#options = options;
    const connection = (this.#connection = parent ? parent.#connection : new Connection());
    let requestsSeen = connection.requestCount;
    this.#turn = new Mutex({
      milliseconds: TURN_MILLISECONDS,
      progressed: () => requestsSeen !== (requestsSeen = connection.requestCount) || connection.wire.isHeld,
      error: () =>
        new TimeoutError(
          `A nested transaction or a write's handler kept its transaction waiting for ${TURN_MILLISECONDS / 1000} s. ` +
            'Do not let it await work of the transaction around it, which cannot run until it ends.',
        ),
    });
  }

  /** Commits when `work` resolves and rolls back when it rejects. */
  async run<T>(work: () => T | PromiseLike<T>): Promise<T> {
    let result: T;
    try {
      result = await work();
      await this.#commit();
    } catch (error) {
      await this.#rollback(error);
      throw error;
    } finally {
      if (this.#holdsParentTurn && this.parent) this.parent.#turn.release();
      for (const release of this.#afterEnd) release();
    }
    for (const callback of this.parent ? [] : this.#afterCommit) await callback();
    return result;
  }

  /** Sends one request. If it fails, this unit can only roll back, as on PostgreSQL. */
  async request<T>(resource: Resource, access: Access, send: (handle: unknown) => Promise<T>): Promise<T> {
    if (!this.claim(resource, access)) return send(undefined);
    const handle = await this.#begin();
    await this.#turn.acquire();
    try {
      this.assertOpen();
      return this.#connection.wire.run(async () => {
        this.#assertSound();
        this.#connection.requestCount++;
        if (access === 'write') this.noteWrite();
        try {
          return await send(handle);
        } catch (error) {
          this.#failure ??= { cause: error };
          throw error;
        }
      });
    } finally {
      this.#turn.release();
    }
  }

  /** Begins on a user's store, whose methods are then called directly. */
  async join(resource: Resource, access: Access): Promise<void> {
    if (!this.claim(resource, access)) return;
    await this.#begin();
    await this.#turn.run(() => this.assertOpen());
  }

  /** Ties the transaction to its one resource. Gives false for a read of another, which runs outside it. */
  claim(resource: Resource, access: Access): boolean {
    this.assertOpen();
    const claimed = (this.#connection.resource ??= resource);
    if (claimed.identity === resource.identity) return true;
    if (access === 'read') return false;
    throw new TransactionError(
      'This transaction belongs to another database, and two cannot commit as one. ' +
        'Write to the second after the transaction, or in an @afterCommit handler.',
    );
  }

  handleOf(resource: Resource): unknown {
    const isOurs = this.#connection.resource?.identity === resource.identity && !this.root.#aborted;
    return isOurs ? this.#connection.handle : undefined;
  }

  noteWrite(): void {
    this.#wrote = true;
    this.parent?.noteWrite();
  }

  afterCommit(callback: () => Promise<void>): void {
    this.#afterCommit.push(callback);
  }

  afterEnd(release: () => void): void {
    if (this.#closed) release();
    else this.#afterEnd.push(release);
  }

  isWithin(other: UnitOfWork): boolean {
    return this === other || (this.parent?.isWithin(other) ?? false);
  }

  assertOpen(): void {
    if (this.#closed) throw ended();
    this.#assertSound();
  }

  #assertSound(): void {
    if (this.#aborted) throw ended();
    if (this.#failure) {
      throw new TransactionError(
        'An earlier statement or write in this transaction failed, so it can only roll back. ' +
          'To recover from an expected failure, put that call in a nested db.transaction().',
        this.#failure,
      );
    }
    if (this.parent) this.parent.#assertSound();
  }

  #begin(): Promise<unknown> {
    return (this.#begun ??= this.#open().catch((error: unknown) => {
      this.#failure ??= { cause: error };
      throw error;
    }));
  }

  async #open(): Promise<unknown> {
    const { parent } = this;
    const { transactions, hasSavepoints } = this.#connection.resource as Resource;
    const options = this.#options.transaction ?? {};
    if (!parent) {
      this.#opened = { handle: await transactions.begin(options) };
      return (this.#connection.handle = this.#opened.handle);
    }
    parent.assertOpen();
    const parentHandle = await parent.#begin();
    await parent.#turn.acquire();
    this.#holdsParentTurn = true;
    parent.assertOpen();
    if (!this.#options.savepoint || !hasSavepoints) return parentHandle;
    return this.#connection.wire.run(async () => {
      parent.#assertSound();
      try {
        this.#opened = { handle: await transactions.begin(options, parentHandle) };
      } catch (error) {
        parent.#failure ??= { cause: error };
        throw error;
      }
      return this.#opened.handle;
    });
  }

  async #commit(): Promise<void> {
    await this.#begun?.catch(() => undefined);
    await this.#turn.run(() => void (this.#closed = true));
    if (!this.#begun) {
      this.#assertSound();
      this.parent?.assertOpen();
    } else {
      await this.#begun.catch(() => undefined);
      await this.#connection.wire.run(async () => {
        this.#assertSound();
        if (this.#opened) await this.#connection.resource?.transactions.commit(this.#opened.handle);
      });
    }
    if (this.parent) for (const callback of this.#afterCommit) this.parent.afterCommit(callback);
    else this.#connection.handle = undefined;
  }

  async #rollback(cause: unknown): Promise<void> {
    this.#closed = this.#aborted = true;
    const { parent } = this;
    await this.#begun?.catch(() => undefined);
    const opened = this.#opened;
    let isUndone = !this.#wrote && !this.#failure;
    if (opened) {
      isUndone = await this.#connection.wire.run(async () => {
        // A savepoint goes with the unit around it, and its connection may serve someone else by now.
        if (parent && parent.#isAborted()) return true;
        try {
          await this.#connection.resource?.transactions.rollback(opened.handle);
          return true;
        } catch {
          // The caller gets the error that led here, which says more.
          return false;
        }
      });
    }
    if (parent && !isUndone) parent.#failure ??= { cause };
  }

  #isAborted(): boolean {
    return this.#aborted || (this.parent !== undefined && this.parent.#isAborted());
  }
}

function ended(): TransactionError {
  return new TransactionError(
    'This call belongs to a transaction that has ended, so it was not run. Await every call before the transaction returns.',
  );
}
