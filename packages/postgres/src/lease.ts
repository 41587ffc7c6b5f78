import { setTimeout as sleep } from 'node:timers/promises';
import { TimeoutError, TransactionError } from 'decorm';
import { onAbort } from 'decorm/internal';
import type { Statement, Subject } from 'decorm/internal/sql';
import type { PoolClient, QueryConfig, QueryResult } from 'pg';
import { requestCancel } from './cancel';
import { endsConnection, isCancellation, translate } from './errors';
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
}

interface Running {
  readonly answer: Promise<unknown>;
  /** Set once it has been asked to stop, for `reason`. */
  stopping: Promise<void> | undefined;
  reason: unknown;
}

/** A connection that has been taken from the pool, until it is given back. It stops statements, and explains failures. */
export class Lease {
  savepointCount = 0;
  readonly session: Session;
  #client: PoolClient | undefined;
  #running: Running | undefined;
  #isBroken = false;
  /** A request to cancel could yet arrive, and must not hit the next caller. */
  #mayBeCancelled = false;
  readonly #statementTimeout: number | undefined;
  readonly #onRelease: (lease: Lease) => void;
  // Without a listener, a connection that dies between two statements would end the process.
  readonly #onError = (): void => void (this.#isBroken = true);

  constructor(client: PoolClient, statementTimeout: number | undefined, onRelease: (lease: Lease) => void) {
    this.#client = client.on('error', this.#onError);
    this.session = new Session(client);
    this.#statementTimeout = statementTimeout;
    this.#onRelease = onRelease;
  }

  /** Runs any text, in pg's own way. */
  async query(config: QueryConfig, options: QueryOptions = {}): Promise<QueryResult> {
    if (this.session.isAboutToBegin) await this.#watch(() => this.session.sendBegin(), { signal: options.signal });
    return this.#watch(() => this.session.query(config), options);
  }

  /** Runs a statement that Decorm compiled. With `keeps`, it stays prepared if the connection allows. */
  run(statement: Statement, keeps: boolean, options: QueryOptions): Promise<Answer> {
    const { session } = this;
    const send = (): Promise<Answer> => this.#watch(() => session.run(statement, keeps), options);
    if (!keeps || !session.shouldLookForPooler) return send();
    return this.#watch(() => session.lookForPooler(), { signal: options.signal }).then(send);
  }

  async #watch<T>(send: () => Promise<T>, { subject, signal, commits }: QueryOptions): Promise<T> {
    if (!this.#client)
      throw new TransactionError('The connection of this transaction has been closed, so it was rolled back.');
    signal?.throwIfAborted();
    const isSent = !this.#isBroken;
    const answer = send();
    const statement: Running = (this.#running = { answer, stopping: undefined, reason: undefined });
    const timeout = this.#statementTimeout;
    const timer =
      timeout === undefined ? undefined : setTimeout(() => this.#stop(statement, tookTooLong(timeout)), timeout);
    const unlisten = signal && onAbort(signal, () => this.#stop(statement, signal.reason));
    try {
      // Even after asking to stop it, since only its answer says whether it happened.
      return await answer;
    } catch (error) {
      this.#isBroken ||= endsConnection(error);
      if (commits && isSent && this.#isBroken) throw outcomeUnknown(translate(error, subject));
      throw statement.stopping && (isCancellation(error) || this.#isBroken)
        ? statement.reason
        : translate(error, subject);
    } finally {
      clearTimeout(timer);
      unlisten?.();
      this.#running = undefined;
      if (statement.stopping) await statement.stopping;
    }
  }

  /** Stops what is running, since the server would not notice a closed connection until that is done, then closes it. */
  async end(reason: Error): Promise<void> {
    const statement = this.#running;
    if (statement) this.#stop(statement, reason);
    await statement?.stopping;
    this.release(true);
  }

  /** A connection whose state is in doubt is closed rather than reused. */
  release(inDoubt = false): void {
    const client = this.#client;
    this.#client = undefined;
    this.#onRelease(this);
    if (inDoubt || this.#isBroken || this.#mayBeCancelled) client?.release(true);
    else client?.off('error', this.#onError).release();
  }

  #stop(statement: Running, reason: unknown): void {
    const client = this.#client;
    if (statement.stopping || !client) return;
    statement.reason = reason;
    statement.stopping = this.#keepCancelling(client, statement.answer);
  }

  async #keepCancelling(client: PoolClient, answer: Promise<unknown>): Promise<void> {
    const deadline = performance.now() + CANCEL_GRACE_MILLISECONDS;
    const answered = new AbortController();
    void Promise.allSettled([answer]).then(() => answered.abort());
    const { signal } = answered;
    this.#mayBeCancelled = true;
    while (!signal.aborted && performance.now() < deadline) {
      await requestCancel(client);
      await sleep(CANCEL_INTERVAL_MILLISECONDS, undefined, { signal }).catch(() => undefined);
    }
    if (!signal.aborted) this.release(true);
  }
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
