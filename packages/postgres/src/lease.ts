import { setTimeout as sleep } from 'node:timers/promises';
import { TimeoutError, TransactionError } from 'decorm';
import { onAbort } from 'decorm/internal';
import type { Statement, Subject } from 'decorm/internal/sql';
import type { PoolClient, QueryConfig, QueryResult } from 'pg';
import { requestCancel } from './cancel';
import { callBack, type Done, promiseOf } from './done';
import { endedBetweenStatements, endsConnection, failsOnlyStatement, isCancellation, translate } from './errors';
import type { Leases } from './leases';
import { Session } from './session';
import type { Answer } from './wire';

/** A request that arrives before its statement has started is lost, so it is repeated. */
const CANCEL_INTERVAL_MILLISECONDS = 100;

/** How long a server may ignore that before its connection is dropped. */
const CANCEL_GRACE_MILLISECONDS = 2000;

export interface QueryOptions {
  readonly subject?: Subject;
  readonly signal?: AbortSignal;
  /** If the connection is lost while it runs, there is no telling whether something was stored. */
  readonly commits?: boolean;
  /** Those of raw SQL, which its error must not quote. */
  readonly rawValues?: readonly unknown[];
}

interface Running {
  /** Set once it has been asked to stop. */
  stop: { readonly reason: unknown; readonly answered: AbortController; readonly ended: Promise<void> } | undefined;
}

/**
 * A connection that has been taken from the pool, until it is given back. It stops statements, and explains failures.
 * It calls back, since promises here would be a good part of what a read by key costs.
 */
export class Lease {
  savepointCount = 0;
  readonly session: Session;
  #client: PoolClient | undefined;
  #running: Running | undefined;
  #isBroken = false;
  #endedBy: Error | undefined;
  #isLost = false;
  /** What the server said as it ended the connection. */
  #farewell: Error | undefined;
  /** A request to cancel could yet arrive, and must not hit the next caller. */
  #mayBeCancelled = false;
  readonly #statementTimeout: number | undefined;
  // Without a listener, a connection that dies between two statements would end the process.
  readonly #onError = (error: unknown): void => {
    this.#isBroken = true;
    this.#farewell ??= endedBetweenStatements(error);
  };

  constructor(
    client: PoolClient,
    statementTimeout: number | undefined,
    readonly home: Leases,
  ) {
    this.#client = client.on('error', this.#onError);
    this.session = new Session(client);
    this.#statementTimeout = statementTimeout;
  }

  /** Whether another caller could use it. */
  get isSound(): boolean {
    return this.#client !== undefined && !this.#isBroken && !this.#mayBeCancelled;
  }

  /** Readies a new connection of Decorm's own pool, and gives this lease back if that fails. */
  setUp(signal: AbortSignal | undefined, done: Done<Lease>): void {
    this.#await(() => this.session.setUp(), { signal }).then(
      // The answer may have come although the lease was ended meanwhile.
      () => (this.#endedBy ? done(this.#endedBy) : done(undefined, this)),
      (error: unknown) => {
        this.release(true);
        done(error);
      },
    );
  }

  /** Runs any text, in pg's own way. */
  async query(config: QueryConfig, options: QueryOptions = {}): Promise<QueryResult> {
    if (this.session.isAboutToBegin) await this.#await(() => this.session.sendBegin(), { signal: options.signal });
    return this.#await(() => this.session.query(config), options);
  }

  control(commands: string, commits = false): Promise<Answer> {
    return promiseOf((done) => this.#watch((answered) => this.session.control(commands, answered), { commits }, done));
  }

  /** Runs a statement that Decorm compiled. With `keeps`, it stays prepared if the connection allows. */
  run(statement: Statement, keeps: boolean, options: QueryOptions, done: Done<Answer>): void {
    const { session } = this;
    const send = (): void => this.#watch((answered) => session.run(statement, keeps, answered), options, done);
    if (!keeps || !session.shouldLookForPooler) return send();
    this.#await(() => session.lookForPooler(), { signal: options.signal }).then(send, done);
  }

  /** Stops what is running, since the server would not notice a closed connection until that is done, then closes it. */
  async end(reason: Error): Promise<void> {
    this.#endedBy ??= reason;
    const statement = this.#running;
    if (statement) this.#stop(statement, reason);
    await statement?.stop?.ended;
    this.release(true);
  }

  /** `end` for a server that is gone, which the next statement of its transaction is told too. */
  lose(reason: Error): Promise<void> {
    this.#isLost = true;
    return this.end(reason);
  }

  /** A connection whose state is in doubt is closed rather than reused. */
  release(inDoubt = false): void {
    const [client, isSound] = [this.#client, this.isSound];
    this.#client = undefined;
    this.home.forget(this);
    if (inDoubt || !isSound) client?.release(true);
    else client?.off('error', this.#onError).release();
  }

  #await<T extends object>(send: () => Promise<T>, options: QueryOptions): Promise<T> {
    return promiseOf((done) => this.#watch((answered) => callBack(send(), answered), options, done));
  }

  /** It waits for the answer even after asking to stop, since only that says whether the statement happened. */
  #watch<T extends object>(send: (answered: Done<T>) => void, options: QueryOptions, done: Done<T>): void {
    const { signal } = options;
    if (!this.#client) return done(this.#isLost ? this.#endedBy : connectionGone());
    if (signal?.aborted) return done(signal.reason);
    const isSent = !this.#isBroken;
    const statement: Running = (this.#running = { stop: undefined });
    const timeout = this.#statementTimeout;
    const timer =
      timeout === undefined ? undefined : setTimeout(() => this.#stop(statement, tookTooLong(timeout)), timeout);
    const unlisten = signal && onAbort(signal, () => this.#stop(statement, signal.reason));
    const answered: Done<T> = (error, result) => {
      if (timer) clearTimeout(timer);
      unlisten?.();
      this.#running = undefined;
      const failure = result ? undefined : this.#explain(error, statement, options, isSent);
      if (!statement.stop) return done(failure, result);
      statement.stop.answered.abort();
      void statement.stop.ended.then(() => done(failure, result));
    };
    try {
      send(answered);
    } catch (error) {
      answered(error);
    }
  }

  #explain(error: unknown, { stop }: Running, { subject, commits, rawValues }: QueryOptions, isSent: boolean): unknown {
    // Raw SQL may have committed a part, or have left a lock or a transaction behind.
    this.#isBroken ||= endsConnection(error) && (rawValues !== undefined || !failsOnlyStatement(error));
    if (commits && isSent && this.#isBroken) return outcomeUnknown(translate(error, subject, rawValues));
    if (stop && (isCancellation(error) || this.#isBroken)) return stop.reason;
    return (isSent ? undefined : this.#farewell) ?? translate(error, subject, rawValues);
  }

  #stop(statement: Running, reason: unknown): void {
    const client = this.#client;
    if (statement.stop || !client) return;
    const answered = new AbortController();
    statement.stop = { reason, answered, ended: this.#keepCancelling(client, answered.signal) };
  }

  async #keepCancelling(client: PoolClient, signal: AbortSignal): Promise<void> {
    const deadline = performance.now() + CANCEL_GRACE_MILLISECONDS;
    this.#mayBeCancelled = true;
    while (!signal.aborted && performance.now() < deadline) {
      await requestCancel(client);
      await sleep(CANCEL_INTERVAL_MILLISECONDS, undefined, { signal }).catch(() => undefined);
    }
    if (!signal.aborted) this.release(true);
  }
}

export function connectionGone(): TransactionError {
  return new TransactionError('The connection of this transaction has been closed, so it was rolled back.');
}

function tookTooLong(timeout: number): TimeoutError {
  return new TimeoutError(
    `A statement ran for its statementTimeout of ${timeout} ms, and was stopped. Look for a lock that it waited for, or a missing index.`,
  );
}

function outcomeUnknown(cause: Error): TransactionError {
  return new TransactionError(
    'The connection was lost during the commit, so the outcome is unknown. Check what is stored before trying again.',
    { cause, outcomeUnknown: true },
  );
}
