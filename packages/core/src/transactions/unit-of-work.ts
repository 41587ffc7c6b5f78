import type { BeginOptions, RequestScope } from '../adapter/adapter';
import { TimeoutError, TransactionError } from '../errors/errors';
import { Mutex } from './mutex';
import { ISOLATION_LEVELS } from './options';
import type { Access, Resource } from './resource';
import { untilAborted } from './signals';

export interface UnitOptions {
  /** Whether its work can be undone alone. If not, failing after a write dooms the unit around it. */
  readonly savepoint: boolean;
  readonly begin?: BeginOptions;
  /** Ends it without waiting for its work. */
  readonly signal?: AbortSignal;
  /** The units inside behave as outermost ones. */
  readonly sandbox?: boolean;
}

const TURN_MILLISECONDS = 30_000;

/** What the units of one outermost transaction share. */
class Connection {
  resource: Resource | undefined;
  handle: unknown;
  /** One request at a time. */
  readonly wire = new Mutex();
  requestCount = 0;
  /** Its caller was the backend's only writer when it was first used, so it never begins and can only read. */
  isBesideWriter: boolean | undefined;
}

/**
 * A transaction, a savepoint in one, or a write with its handlers. It begins at first use. From then until its end it
 * holds its parent's turn, since a connection can only be in one savepoint at a time.
 */
export class UnitOfWork {
  readonly parent: UnitOfWork | undefined;
  readonly root: UnitOfWork;
  readonly isSandbox: boolean;
  /** Its commit is final, as far as the code inside can tell. */
  readonly isOutermost: boolean;
  /** The sandbox that the code after its commit goes on in. */
  readonly sandbox: UnitOfWork | undefined;
  readonly #options: UnitOptions;
  readonly #asked: BeginOptions;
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
    this.isSandbox = options.sandbox === true;
    this.isOutermost = !parent || parent.isSandbox;
    this.sandbox = this.isSandbox ? this : parent?.sandbox;
    const own = options.begin ?? {};
    this.#asked = parent && !this.isOutermost && !this.isSandbox ? inheriting(parent.#asked, own) : own;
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

  get resource(): Resource | undefined {
    return this.#connection.resource;
  }

  /** Commits when `work` resolves and rolls back when it rejects. */
  async run<T>(work: () => T | PromiseLike<T>): Promise<T> {
    try {
      const result = await this.#settle(work);
      for (const callback of this.isOutermost ? this.#afterCommit : []) await callback();
      return result;
    } finally {
      if (!this.parent) this.resource?.gate?.leave();
    }
  }

  async #settle<T>(work: () => T | PromiseLike<T>): Promise<T> {
    try {
      const result = await untilAborted(work(), this.#options.signal);
      await this.#commit();
      return result;
    } catch (error) {
      await this.#rollback(error);
      throw error;
    } finally {
      if (this.#holdsParentTurn && this.parent) this.parent.#turn.release();
      for (const release of this.#afterEnd) release();
    }
  }

  /** Sends one request. If it fails, this unit can only roll back, as on PostgreSQL. */
  async request<T>(
    resource: Resource,
    access: Access,
    scope: RequestScope,
    send: (scope: RequestScope) => Promise<T>,
  ): Promise<T> {
    if (!this.claim(resource, access)) return send(scope);
    if ((this.#connection.isBesideWriter ??= scope.besideWriter === true))
      return send({ ...scope, besideWriter: true });
    const transaction = await this.#begin(scope);
    await this.#turn.acquire(scope.signal);
    try {
      this.assertOpen();
      return this.#connection.wire.run(async () => {
        this.#assertSound();
        scope.signal?.throwIfAborted();
        this.#connection.requestCount++;
        if (access === 'write' || access === 'raw') this.noteWrite();
        try {
          return await send({ transaction, signal: scope.signal });
        } catch (error) {
          this.doom(error);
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
    await this.#begin({});
    await this.#turn.run(() => this.assertOpen());
  }

  /** Ties the transaction to its one resource. Gives false for a read of another, which runs outside it. */
  claim(resource: Resource, access: Access | 'isolate'): boolean {
    this.assertAllows(access);
    if (!this.resource) resource.gate?.enter();
    const claimed = (this.#connection.resource ??= resource);
    if (claimed.identity === resource.identity) return true;
    if (access === 'read') return false;
    throw new TransactionError(
      'This transaction belongs to another database, and two cannot commit as one. ' +
        "Use the second in an after-commit handler, or in a transaction with propagation 'new'.",
    );
  }

  handleOf(resource: Resource): unknown {
    const isOurs = this.#connection.resource?.identity === resource.identity && !this.root.#aborted;
    return isOurs ? this.#connection.handle : undefined;
  }

  /** Whether it is open on this resource, and keeps all other writes there waiting. */
  holdsOnlyWriter(resource: Resource): boolean {
    const handle = this.handleOf(resource);
    return handle !== undefined && resource.transactions.isOnlyWriter?.(handle) === true;
  }

  isRunningOn(resource: Resource): boolean {
    return !this.root.#closed && this.resource?.identity === resource.identity;
  }

  doom(cause: unknown): void {
    this.#failure ??= { cause };
  }

  assertAllows(access: Access | 'isolate'): void {
    this.assertOpen();
    if (!this.#asked.readOnly || (access !== 'write' && access !== 'lock')) return;
    throw new TransactionError(
      'This transaction is read-only, so it cannot write or lock. Remove its option readOnly.',
    );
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
    if (this.#closed) throw transactionEnded();
    this.#assertSound();
  }

  #assertSound(): void {
    if (this.#aborted) throw transactionEnded();
    if (this.#failure) {
      throw new TransactionError(
        'An earlier statement or write in this transaction failed, so it can only roll back. ' +
          'To recover from an expected failure, put that call in a nested db.transaction().',
        this.#failure,
      );
    }
    if (this.parent) this.parent.#assertSound();
  }

  #begin(scope: RequestScope): Promise<unknown> {
    return (this.#begun ??= this.#open(scope).catch((error: unknown) => {
      this.doom(error);
      throw error;
    }));
  }

  async #open(scope: RequestScope): Promise<unknown> {
    const { parent } = this;
    const { transactions, hasSavepoints } = this.#connection.resource as Resource;
    const options = this.#asked;
    if (!parent) {
      this.#opened = { handle: await transactions.begin(options, scope) };
      return (this.#connection.handle = this.#opened.handle);
    }
    parent.assertOpen();
    const parentHandle = await parent.#begin(scope);
    await parent.#turn.acquire(scope.signal);
    this.#holdsParentTurn = true;
    parent.assertOpen();
    if (!(this.#options.savepoint || this.isOutermost) || !hasSavepoints) return parentHandle;
    return this.#connection.wire.run(async () => {
      parent.#assertSound();
      try {
        this.#opened = { handle: await transactions.begin(options, { transaction: parentHandle }) };
      } catch (error) {
        parent.doom(error);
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
        this.resource?.gate?.assertNotEnded();
        if (this.#opened) await this.#connection.resource?.transactions.commit(this.#opened.handle);
      });
    }
    if (!this.isOutermost) for (const callback of this.#afterCommit) this.parent?.afterCommit(callback);
    if (!this.parent) this.#connection.handle = undefined;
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
    if (parent && !isUndone) parent.doom(cause);
  }

  #isAborted(): boolean {
    return this.#aborted || (this.parent !== undefined && this.parent.#isAborted());
  }
}

/** A transaction inside another gets that one's level, and stays read-only if that is. */
function inheriting(outer: BeginOptions, { isolation, readOnly }: BeginOptions): BeginOptions {
  const strength = (level: BeginOptions['isolation'] = 'read committed'): number => ISOLATION_LEVELS.indexOf(level);
  if (strength(isolation) <= strength(outer.isolation)) return readOnly ? { ...outer, readOnly } : outer;
  throw new TransactionError(
    `A transaction inside another cannot be more isolated than that. Make the outer one '${isolation}', or give this one propagation 'new'.`,
  );
}

export function transactionEnded(): TransactionError {
  return new TransactionError(
    'This call belongs to a transaction that has ended, so it was not run. Await every call before the transaction returns.',
  );
}
