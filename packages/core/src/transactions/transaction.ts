import { currentFrame, type Frame, inFrame, outsideTransaction } from '../context/frame';
import { TransactionError } from '../errors/errors';
import type { Loose } from '../metadata/loose';
import { deepCopy } from '../values/deep';
import { promised } from '../values/eventual';
import { checkTransactionOptions, type TransactionOptions } from './options';
import { transactionEnded } from './refusals';
import { reportingTo, type Resource } from './resource';
import { runTransaction } from './run-transaction';
import { SynchronousLock, type TransactionLock } from './transaction-lock';
import { Turn } from './turn';
import { viewOf } from './view';

const MOST_LOG_LINES = 1000;

let count = 0;
let defaultLock: TransactionLock | undefined;
let chosenLock: TransactionLock | undefined;

/**
 * One transaction: that of `db.transaction` or a `@transactional` method, or one that you make and submit.
 *
 * @example
 * Transaction.current?.afterCommit(() => mailer.send(receipt));
 */
export class Transaction<R = unknown> {
  /** Unique in this process. */
  readonly id = ++count;
  readonly #action: (() => R | PromiseLike<R>) | undefined;
  readonly #metadata: unknown;
  #logIfAny: Set<string> | undefined;
  /** What was asked of it before it ran, to be done in it after its action. */
  readonly #early: (() => unknown)[] = [];
  /** Where its work runs, from its start on. */
  #frame: Frame | undefined;
  #hasStarted = false;
  #outcome: Promise<unknown> | undefined;
  #settle: ((result: Promise<unknown>) => void) | undefined;
  #turn: Turn | undefined;

  /** `source` and `method` only name it, in its log. */
  constructor(
    readonly source: string,
    readonly method?: string,
    action?: () => R | PromiseLike<R>,
    metadata?: unknown,
  ) {
    this.#action = action;
    this.#metadata = deepCopy(metadata);
  }

  /** The innermost transaction that this code runs in. */
  static get current(): Transaction | undefined {
    return currentFrame().transaction;
  }

  /** Runs a transaction in its turn on the lock, and gives its result. Inside another, it is nested and does not queue. */
  static submit<R>(transaction: Transaction<R>): Promise<R> {
    return handled(transaction.#submit());
  }

  /**
   * Submits a call of one of `issuer`'s methods. If the last argument is a callback, the transaction lasts until the
   * method calls it, and rolls back if that is with an error; the callback itself then runs after the commit or rollback.
   */
  static push<R = Loose>(
    issuer: object,
    method: string | ((...args: Loose[]) => R),
    ...args: unknown[]
  ): Promise<Awaited<R>> {
    const called: unknown = typeof method === 'string' ? Reflect.get(issuer, method) : method;
    if (typeof called !== 'function') throw new TransactionError('Transaction.push takes an object, then its method.');
    const submit = <T>(action: () => T): Promise<Awaited<T>> =>
      Transaction.submit(new Transaction(issuer.constructor.name, called.name, action as () => Awaited<T>));
    const callback = args.at(-1);
    if (typeof callback !== 'function') return submit(() => Reflect.apply(called, issuer, args) as R);

    const outcome = submit(
      () =>
        new Promise<unknown[]>((resolve, reject) => {
          const done = (error: Error | undefined, ...results: unknown[]): void =>
            error ? reject(error) : resolve(results);
          Promise.resolve(Reflect.apply(called, issuer, [...args.slice(0, -1), done])).catch(reject);
        }),
    );
    const tell = (...values: unknown[]): Promise<void> =>
      reportingTo(undefined, () => Reflect.apply(callback, undefined, values));
    return handled(
      outcome.then(
        (results) => tell(undefined, ...results).then(() => results[0] as Awaited<R>),
        (error: unknown) => tell(error).then(() => outcome as Promise<never>),
      ),
    );
  }

  /** Ends the current transaction's turn on the lock early. With an error, that transaction can only roll back. */
  static async release(error?: unknown): Promise<void> {
    const { turn, unit, transaction } = currentFrame();
    if (error !== undefined && transaction) unit?.outermost.doom(error);
    await (turn ? turn.release(error) : Transaction.getLock().release(error, Transaction.current));
  }

  static getLock(): TransactionLock {
    return chosenLock ?? (defaultLock ??= new SynchronousLock());
  }

  /** Sets the lock, on which `db.transaction` and `@transactional` then queue too. With no argument, ends that. */
  static setLock(lock?: TransactionLock): void {
    if (lock !== undefined && (typeof lock?.submit !== 'function' || typeof lock.release !== 'function')) {
      throw new TransactionError('Transaction.setLock takes an object with the methods submit and release.');
    }
    chosenLock = lock;
  }

  /** @internal */
  static run<T>(
    names: readonly [source: string, method?: string],
    work: (transaction: Transaction) => T | PromiseLike<T>,
    options: TransactionOptions,
    resource?: Resource,
  ): Promise<T> {
    return promised(() => {
      if (typeof work !== 'function') throw new TransactionError('A transaction takes a function first, then options.');
      checkTransactionOptions(options);
      const transaction = new Transaction(...names);
      return transaction.#start(() => work(transaction), options, chosenLock, resource);
    });
  }

  /** Runs the action as a transaction, now, and gives its result. It runs once, however often it is fired. */
  fire(): Promise<R> {
    this.#turn?.grant();
    return (this.#result ?? this.#start(this.#requireAction(), {})) as Promise<R>;
  }

  /** A copy of what the constructor was given. */
  getMetadata<T = Loose>(): T | undefined {
    return deepCopy(this.#metadata) as T | undefined;
  }

  /** Runs `next` as part of this one, and takes over its log. Before this one has begun, `next` follows its action. */
  bindTransaction<T>(next: Transaction<T>): Promise<T | undefined> {
    if (next.#result || (next as Transaction) === this)
      throw new TransactionError('A transaction that has begun cannot be bound to another.');
    for (const line of next.#log) this.#note(line);
    const run = (): Promise<T | undefined> =>
      this.enter(() => next.#start(() => next.#action?.(), { propagation: 'join' }));
    if (this.#frame) return run();
    return handled(new Promise((resolve) => this.#early.push(() => (resolve(run()), next.#result))));
  }

  /** A view of the object whose methods run in this transaction, wherever they are called from. */
  bindToTransaction<T extends object>(target: T): T {
    return viewOf(target, (work) => this.enter(work));
  }

  /** Runs `work` once the outermost transaction has committed. Its failure goes to the Database's `onError`. */
  afterCommit(work: () => unknown): void {
    const own = this.#frame;
    if (!own) return void this.#early.push(() => this.afterCommit(work));
    if (!own.unit) throw new TransactionError("With propagation 'none' there is no commit to wait for.");
    // From inside a savepoint, it goes with that.
    const frame = currentFrame();
    const unit = frame.unit?.isWithin(own.unit) ? frame.unit : own.unit;
    unit.assertOpen();
    const after = outsideTransaction({ ...frame, unit, since: own.since, turn: own.turn });
    unit.aftermath.addCallback(() => inFrame(after, () => reportingTo(unit.resource?.onError, work)));
  }

  toString(withId = true, withLog = false): string {
    const name = `${withId ? `[${this.id}]` : ''}[Transaction][${[this.source, this.method].filter(Boolean).join('.')}]`;
    return withLog ? [name, ...this.#log].join('\n  ') : name;
  }

  /**
   * Runs `work` in this transaction. If that has neither begun nor an action, `work` is its action.
   * @internal
   */
  enter<T>(work: () => T): T {
    const own = this.#frame;
    if (!own && (this.#result || this.#action)) {
      throw new TransactionError(
        'This transaction has not begun. Use it from inside its action, once it has been fired.',
      );
    }
    if (!own) return this.#start(work, {}) as T;
    const frame = currentFrame();
    // Going back out of a savepoint would wait for that savepoint to end.
    if (own.unit && frame.unit?.isWithin(own.unit)) return work();
    return inFrame({ ...own, link: frame.link ?? own.link, call: frame.call, storing: frame.storing }, work);
  }

  #requireAction(): () => R | PromiseLike<R> {
    if (this.#action ?? this.#early.length > 0) return () => this.#action?.() as R;
    throw new TransactionError(`${this.toString()} has no action to run. Pass one to its constructor.`);
  }

  async #submit(): Promise<R> {
    if (this.#result) throw transactionEnded();
    return this.#start(this.#requireAction(), {}, Transaction.getLock());
  }

  #start<T>(
    action: () => T | PromiseLike<T>,
    options: TransactionOptions,
    lock?: TransactionLock,
    resource?: Resource,
  ): Promise<T> {
    const outer = currentFrame();
    if (outer.transaction) outer.transaction.#note(this.toString());
    // What runs inside a turn would wait for itself.
    const isInside = outer.turn?.isHeld === true || outer.suspended !== undefined || outer.unit?.isSandbox === false;
    const turn = (this.#turn = lock && !isInside ? new Turn(lock, this) : undefined);
    // A lazy thenable only begins its work when it is resolved, which has to be inside the frame too.
    const work = (frame: Frame): Promise<T> =>
      inFrame(
        (this.#frame = { ...frame, transaction: options.propagation === 'none' ? undefined : this }),
        this.#early.length > 0 ? () => this.#withEarly(action) : () => promised(action as () => Promise<T>),
      );
    this.#hasStarted = true;
    const running = runTransaction(outer, {
      options,
      resource,
      work,
      queue: turn && ((frame) => turn.wait().then(() => ({ ...frame, turn }))),
    });
    const result = turn
      ? running.then(
          (value) => turn.release(undefined).then(() => value),
          (error: unknown) => turn.release(error).then(() => running),
        )
      : running;
    this.#settle?.(result);
    return (this.#outcome ??= result) as Promise<T>;
  }

  async #withEarly<T>(action: () => T | PromiseLike<T>): Promise<T> {
    const result = await action();
    for (const step of this.#early.splice(0)) await step();
    return result;
  }

  /** The lock may fire it while it is being started, and has to be given its result. */
  get #result(): Promise<unknown> | undefined {
    return this.#hasStarted ? (this.#outcome ??= new Promise((resolve) => (this.#settle = resolve))) : undefined;
  }

  get #log(): Set<string> {
    return (this.#logIfAny ??= new Set([this.toString()]));
  }

  #note(line: string): void {
    if (this.#log.size < MOST_LOG_LINES) this.#log.add(line);
  }
}

/** The failure reaches the lock, so a caller need not wait for it. */
function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => undefined);
  return promise;
}
