import { setTimeout as sleep } from 'node:timers/promises';
import { TimeoutError, TransactionError } from 'decorm';
import { onAbort } from 'decorm/internal';
import type { Subject } from 'decorm/internal/sql';
import type { PoolClient, QueryConfig, QueryResult } from 'pg';
import { requestCancel } from './cancel';
import { endsConnection, isCancellation, translate } from './errors';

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

/** A connection that has been taken from the pool, until it is given back. */
export class Lease {
  savepointCount = 0;
  #client: PoolClient | undefined;
  #isBroken = false;
  /** A request to cancel could yet arrive, and must not hit the next caller. */
  #mayBeCancelled = false;
  readonly #statementTimeout: number | undefined;
  readonly #onRelease: (lease: Lease) => void;
  // Without a listener, a connection that dies between two statements would end the process.
  readonly #onError = (): void => void (this.#isBroken = true);

  constructor(client: PoolClient, statementTimeout: number | undefined, onRelease: (lease: Lease) => void) {
    this.#client = client.on('error', this.#onError);
    this.#statementTimeout = statementTimeout;
    this.#onRelease = onRelease;
  }

  async query(config: QueryConfig, { subject, signal, commits }: QueryOptions = {}): Promise<QueryResult> {
    const client = this.#client;
    if (!client)
      throw new TransactionError('The connection of this transaction has been closed, so it was rolled back.');
    signal?.throwIfAborted();
    const isSent = !this.#isBroken;
    const stop: { reason?: unknown; asked?: boolean } = {};
    try {
      const running = client.query(config);
      return await (signal || this.#statementTimeout ? this.#stoppable(client, running, signal, stop) : running);
    } catch (error) {
      this.#isBroken ||= endsConnection(error);
      if (commits && isSent && this.#isBroken) throw outcomeUnknown(translate(error, subject));
      throw stop.asked && (isCancellation(error) || this.#isBroken) ? stop.reason : translate(error, subject);
    }
  }

  /** A connection whose state is in doubt is closed rather than reused. */
  release(inDoubt = false): void {
    const client = this.#client;
    this.#client = undefined;
    this.#onRelease(this);
    if (inDoubt || this.#isBroken || this.#mayBeCancelled) client?.release(true);
    else client?.off('error', this.#onError).release();
  }

  /** Waits for the statement even after asking to stop it, since only its answer says whether it happened. */
  async #stoppable<T>(
    client: PoolClient,
    running: Promise<T>,
    signal: AbortSignal | undefined,
    stop: { reason?: unknown; asked?: boolean },
  ): Promise<T> {
    const done = new AbortController();
    let cancelling: Promise<void> | undefined;
    const cancel = (reason: unknown): void => {
      if (cancelling) return;
      Object.assign(stop, { reason, asked: true });
      cancelling = this.#keepCancelling(client, done.signal);
    };
    const timeout = this.#statementTimeout;
    const timer = timeout === undefined ? undefined : setTimeout(() => cancel(tookTooLong(timeout)), timeout);
    const unlisten = signal && onAbort(signal, () => cancel(signal.reason));
    try {
      return await running;
    } finally {
      clearTimeout(timer);
      unlisten?.();
      done.abort();
      await cancelling;
    }
  }

  async #keepCancelling(client: PoolClient, done: AbortSignal): Promise<void> {
    const deadline = performance.now() + CANCEL_GRACE_MILLISECONDS;
    this.#mayBeCancelled = true;
    while (!done.aborted && performance.now() < deadline) {
      await requestCancel(client);
      await sleep(CANCEL_INTERVAL_MILLISECONDS, undefined, { signal: done }).catch(() => undefined);
    }
    if (!done.aborted) this.release(true);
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
