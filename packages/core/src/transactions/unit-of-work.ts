import type { BeginOptions, RequestScope } from '../adapter/adapter';
import { TransactionError } from '../errors/errors';
import { after, type Eventual, later, rejected } from '../values/eventual';
import { isPromiseLike } from '../values/kinds';
import { Aftermath } from './aftermath';
import { Connection } from './connection';
import { Mutex } from './mutex';
import { inheriting } from './options';
import { doomedBy, keptWaiting, secondDatabase, transactionEnded } from './refusals';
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

type Send<T> = (scope: RequestScope) => Eventual<T>;

const TURN_MILLISECONDS = 30_000;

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
  readonly asked: BeginOptions;
  readonly aftermath = new Aftermath();
  readonly #options: UnitOptions;
  readonly #connection: Connection;
  #turnIfAny: Mutex | undefined;
  #afterEnd: (() => void)[] | undefined;
  #begun: Promise<unknown> | undefined;
  /** What its requests run in, once `#begun` has resolved. */
  #ready: { handle: unknown } | undefined;
  /** The requests that are waiting for that or for their turn, which a later one must not pass. */
  #queued = 0;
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
    if (parent) parent.#connection.sendHeldBack();
    this.parent = parent;
    this.root = parent?.root ?? this;
    this.#options = options;
    this.isSandbox = options.sandbox === true;
    this.isOutermost = !parent || parent.isSandbox;
    this.sandbox = this.isSandbox ? this : parent?.sandbox;
    const own = options.begin ?? {};
    this.asked = parent && !this.isOutermost && !this.isSandbox ? inheriting(parent.asked, own) : own;
    this.#connection = parent ? parent.#connection : new Connection();
  }

  /** It is made at first need, since most units have neither units inside nor requests side by side. */
  get #turn(): Mutex {
    const connection = this.#connection;
    let requestsSeen = connection.requestCount;
    return (this.#turnIfAny ??= new Mutex({
      milliseconds: TURN_MILLISECONDS,
      progressed: () => requestsSeen !== (requestsSeen = connection.requestCount) || connection.wire.isHeld,
      error: () => keptWaiting(TURN_MILLISECONDS),
    }));
  }

  get outermost(): UnitOfWork {
    return this.parent && !this.isOutermost ? this.parent.outermost : this;
  }

  /** It has not started to commit or to roll back. */
  get isOpen(): boolean {
    return !this.#closed;
  }

  /** It or one around it is rolling back, or has. */
  get isAborted(): boolean {
    return this.#aborted || this.parent?.isAborted === true;
  }

  get hasWritten(): boolean {
    return this.#wrote;
  }

  get resource(): Resource | undefined {
    return this.#connection.resource;
  }

  /** Commits when `work` resolves and rolls back when it rejects. */
  async run<T>(work: () => T | PromiseLike<T>): Promise<T> {
    let result: T;
    try {
      result = await untilAborted(work(), this.#options.signal);
      const committing = this.#commit();
      if (committing) await committing;
    } catch (error) {
      await this.#rollback(error);
      await this.aftermath.undo(this.resource?.hub, error);
      throw error;
    } finally {
      if (this.#holdsParentTurn && this.parent) this.parent.#turn.release();
      if (this.#afterEnd) for (const release of this.#afterEnd) release();
    }
    const following = this.isOutermost && this.aftermath.follow(this.resource?.hub);
    if (following) await following;
    return result;
  }

  /** Sends one request. If it fails, this unit can only roll back, as on PostgreSQL. It may throw rather than reject. */
  request<T>(resource: Resource, access: Access, scope: RequestScope, send: Send<T>): Eventual<T> {
    if (access !== 'read') this.#connection.sendHeldBack();
    if (!this.claim(resource, access)) return send(scope);
    if (this.#connection.readsBesideWriter(access, scope)) return send(scope);
    if (this.#hasNoQueue && this.#ready) return this.#onWire(this.#ready.handle, access, scope, send);
    if (this.parent || this.#begun || !this.#hasNoQueue) return this.#inTurn(this.#begin(scope), access, scope, send);
    // The request that begins a transaction is ahead of all others, so where that takes no time it need not queue.
    const opening = this.#open(scope);
    const begun = this.#beginWith(opening);
    return isPromiseLike(opening)
      ? this.#inTurn(begun, access, scope, send)
      : this.#onWire(opening, access, scope, send);
  }

  #onWire<T>(transaction: unknown, access: Access, scope: RequestScope, send: Send<T>): Eventual<T> {
    const wait = this.#connection.wire.acquire();
    return wait
      ? wait.then(this.#sendHoldingWire.bind(this, transaction, access, scope, send) as () => Eventual<T>)
      : this.#sendHoldingWire(transaction, access, scope, send);
  }

  #sendHoldingWire<T>(transaction: unknown, access: Access, { signal }: RequestScope, send: Send<T>): Eventual<T> {
    const { wire } = this.#connection;
    let isSent = false;
    let sent: Eventual<T>;
    try {
      this.#assertSound();
      signal?.throwIfAborted();
      this.#connection.requestCount++;
      if (access === 'write' || access === 'raw') this.noteWrite();
      isSent = true;
      sent = send({ transaction, signal });
    } catch (error) {
      if (isSent) this.doom(error);
      wire.release();
      throw error;
    }
    return wire.releaseAfter(sent, isPromiseLike(sent) ? this.doom.bind(this) : undefined);
  }

  get #hasNoQueue(): boolean {
    return this.#queued === 0 && !this.#turnIfAny?.isHeld;
  }

  async #inTurn<T>(begun: Promise<unknown>, access: Access, scope: RequestScope, send: Send<T>): Promise<T> {
    let sent: Eventual<T>;
    this.#queued++;
    try {
      const transaction = await this.#dooming(begun);
      const wait = this.#turn.acquire(scope.signal);
      if (wait) await wait;
      try {
        this.assertOpen();
        sent = this.#onWire(transaction, access, scope, send);
      } finally {
        this.#turn.release();
      }
    } finally {
      this.#queued--;
    }
    return await sent;
  }

  /** Begins on a user's store, whose methods are then called directly. */
  async join(resource: Resource, access: Access): Promise<void> {
    if (!this.claim(resource, access)) return;
    await this.#dooming(this.#begin({}));
    await this.#turn.run(() => this.assertOpen());
  }

  /** Calls one of those methods. The transaction stays open under it, or it would go on without one. */
  callStore<T>(method: () => T): Promise<Awaited<T>> {
    this.#assertSound();
    return this.#connection.during(Promise.resolve(method()));
  }

  /** Ties the transaction to its one resource. Gives false for a read of another, which runs outside it. */
  claim(resource: Resource, access: Access | 'isolate'): boolean {
    this.assertAllows(access);
    const claimed = (this.#connection.resource ??= resource);
    if (claimed.identity === resource.identity) return true;
    if (access === 'read') return false;
    throw secondDatabase(this.sandbox !== undefined);
  }

  handleOf(resource: Resource): unknown {
    return this.resource?.identity === resource.identity ? this.#connection.handle : undefined;
  }

  /** Whether it is open on this resource, and keeps all other writes there waiting. */
  holdsOnlyWriter(resource: Resource): boolean {
    const handle = this.handleOf(resource);
    return handle !== undefined && resource.transactions.isOnlyWriter?.(handle) === true;
  }

  /** Whether it is open, on this resource or on none as yet. */
  mayUse(resource: Resource): boolean {
    return !this.root.#closed && (this.resource ?? resource).identity === resource.identity;
  }

  doom(cause: unknown): void {
    this.#failure ??= { cause };
  }

  assertAllows(access: Access | 'isolate'): void {
    this.assertOpen();
    if (!this.asked.readOnly || (access !== 'write' && access !== 'lock')) return;
    throw new TransactionError(
      'This transaction is read-only, so it cannot write or lock. Remove its option readOnly.',
    );
  }

  noteWrite(): void {
    this.#wrote = true;
    this.parent?.noteWrite();
  }

  /** Reads that are sent before the next write, savepoint or commit, which they were asked for ahead of. */
  get heldBack(): Set<() => void> {
    return (this.#connection.heldBack ??= new Set());
  }

  /** Ends an outermost unit that nothing has used. Its one statement is then atomic by itself, without BEGIN and COMMIT. */
  closeIfUnused(): boolean {
    this.#connection.sendHeldBack();
    this.assertOpen();
    return (this.#closed = !this.parent && !this.resource && !this.#afterEnd);
  }

  afterEnd(release: () => void): void {
    if (this.#closed) release();
    else (this.#afterEnd ??= []).push(release);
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
    if (this.#failure) throw doomedBy(this.#failure);
    if (this.parent) this.parent.#assertSound();
  }

  #dooming<T>(step: Promise<T>): Promise<T> {
    return step.catch((error: unknown) => {
      this.doom(error);
      throw error;
    });
  }

  /** A failure to begin is that of the call which waited for it. The units around that call can try again. */
  #begin(scope: RequestScope): Promise<unknown> {
    if (this.#begun) return this.#awaitBegun(this.#begun, scope);
    return this.#beginWith(this.parent ? this.#openInside(this.parent, scope) : this.#open(scope));
  }

  /** It is never ready at once, or a plain request would pass the units that were started just before it. */
  #beginWith(opening: Eventual<unknown>): Promise<unknown> {
    return (this.#begun = later(
      opening,
      (handle) => (this.#ready = { handle }).handle,
      (error: unknown) => {
        this.#begun = undefined;
        throw error;
      },
    ));
  }

  async #awaitBegun(begun: Promise<unknown>, scope: RequestScope): Promise<unknown> {
    try {
      return await untilAborted(begun, scope.signal);
    } catch {
      scope.signal?.throwIfAborted();
      this.assertOpen();
      return this.#begin(scope);
    }
  }

  #open(scope: RequestScope): Eventual<unknown> {
    try {
      const opening = this.#connection.begin(this.asked, scope);
      return isPromiseLike(opening) ? opening.then(this.#noteOpened.bind(this)) : this.#noteOpened(opening);
    } catch (error) {
      return rejected(error);
    }
  }

  #noteOpened(handle: unknown): unknown {
    this.#opened = { handle };
    return (this.#connection.handle = handle);
  }

  async #openInside(parent: UnitOfWork, scope: RequestScope): Promise<unknown> {
    parent.assertOpen();
    const parentHandle = await parent.#begin(scope);
    if (!this.#holdsParentTurn) await parent.#turn.acquire(scope.signal);
    this.#holdsParentTurn = true;
    parent.assertOpen();
    if (!this.#standsAlone || !this.resource?.hasSavepoints) return parentHandle;
    return this.#connection.wire.run(async () => {
      parent.#assertSound();
      try {
        this.#opened = { handle: await this.#connection.begin(this.asked, { transaction: parentHandle }) };
      } catch (error) {
        parent.doom(error);
        throw error;
      }
      return this.#opened.handle;
    });
  }

  get #standsAlone(): boolean {
    return this.#options.savepoint || this.isOutermost;
  }

  #commit(): Eventual<void> {
    this.#connection.sendHeldBack();
    const isQuiet =
      this.#hasNoQueue && (this.#ready || !this.#begun) && (this.parent ?? !this.#connection.hasStoreCalls);
    if (isQuiet) this.#closed = true;
    const committing = isQuiet ? this.#sendCommit() : this.#closeInTurn().then(() => this.#sendCommit());
    return after(committing, () => {
      if (!this.parent) this.#connection.handle = undefined;
      else if (this.isOutermost) this.aftermath.handUndosTo(this.parent.aftermath);
      else this.aftermath.handTo(this.parent.aftermath);
    });
  }

  async #closeInTurn(): Promise<void> {
    if (!this.#hasNoQueue || (this.#begun && !this.#ready)) {
      await this.#begun?.catch(() => undefined);
      await this.#turn.run(() => void (this.#closed = true));
    }
    this.#closed = true;
    if (!this.#ready) await this.#begun?.catch(() => undefined);
    if (this.#begun && !this.parent) await this.#connection.storeCallsEnded();
  }

  #sendCommit(): Eventual<void> {
    if (!this.#begun) {
      this.#assertSound();
      return this.parent?.assertOpen();
    }
    return this.#connection.wire.hold(() => {
      this.#assertSound();
      this.resource?.gate?.assertNotEnded();
      if (!this.#opened) return undefined;
      const { handle } = this.#opened;
      return this.parent ? this.#connection.release(handle) : this.#connection.commit(handle, this.aftermath.changes);
    });
  }

  async #rollback(cause: unknown): Promise<void> {
    this.#closed = this.#aborted = true;
    const { parent } = this;
    await this.#begun?.catch(() => undefined);
    const opened = this.#opened;
    if (!parent) await this.#connection.storeCallsEnded();
    let isUndone = !this.#wrote && (!this.#failure || (this.#standsAlone && !this.#begun));
    if (opened) {
      isUndone = await this.#connection.wire.run(async () => {
        // A savepoint goes with the unit around it, and its connection may serve someone else by now.
        if (parent?.isAborted) return true;
        try {
          await this.#connection.rollback(opened.handle, parent !== undefined);
          return true;
        } catch {
          // The caller gets the error that led here, which says more.
          return false;
        }
      });
    }
    if (!parent) this.#connection.handle = undefined;
    else if (!isUndone) parent.doom(cause);
  }
}
