import { TimeoutError } from 'decorm';
import { databaseClosed, onAbort, type Server } from 'decorm/internal';
import type { Pool, PoolClient } from 'pg';
import type { Done } from './done';
import { translate } from './errors';
import { Lease } from './lease';
import type { PoolStats } from './options';
import { serverOf } from './server';
import { readRowsDirectly } from './wire';

const ignore = (): void => undefined;

/** It is also how long an idle connection may keep the process from ending. */
const LINGER_MILLISECONDS = 20;

export interface Waits {
  readonly connectionTimeout: number;
  readonly statementTimeout: number | undefined;
}

/** How many leases are held for longer than a statement. */
export type Holders = Record<'transactions' | 'streams', number>;

/** Takes connections from a pool and gives them back. */
export class Leases {
  readonly #pool: Pool;
  readonly #ownsPool: boolean;
  readonly #waits: Waits;
  readonly #holders: () => Holders;
  readonly #all = new Set<Lease>();
  /** Free, but not yet back in the pool, whose timers and events cost as much as the rest of a short call. */
  readonly #lingering: Lease[] = [];
  readonly #waiting = new Set<(reason: unknown) => void>();
  #sweep: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(pool: Pool, ownsPool: boolean, waits: Waits, holders: () => Holders) {
    // The pool drops an idle connection that dies, and reports it in an event that would otherwise end the process.
    this.#pool = pool.on('error', ignore);
    if (ownsPool) pool.on('connect', readRowsDirectly);
    this.#ownsPool = ownsPool;
    this.#waits = waits;
    this.#holders = holders;
  }

  /** A getter, so that logging a Database does not show the URL. */
  get pool(): Pool {
    return this.#pool;
  }

  get server(): Server {
    return serverOf(this.#pool);
  }

  stats(): PoolStats {
    const { pool, server } = this;
    const [size, open, idle] = [pool.options.max, pool.totalCount, pool.idleCount + this.#lingering.length];
    // pg keeps the places of callers that have given up. In a user's pool, not all who wait are ours.
    const waiting = Math.min(pool.waitingCount, this.#ownsPool ? this.#waiting.size : Infinity);
    return { server: `${server.address}:${server.port}`, role: 'primary', size, open, idle, waiting };
  }

  take(signal: AbortSignal | undefined, done: Done<Lease>): void {
    if (this.#closed) return done(databaseClosed());
    if (signal?.aborted) return done(signal.reason);
    for (let lease = this.#lingering.pop(); lease; lease = this.#lingering.pop()) {
      if (lease.isSound) return done(undefined, lease);
      lease.release();
    }
    this.#connect(signal, done);
  }

  /** For a lease that is in no transaction. Others use a user's pool too, so that gets it back at once. */
  giveBack(lease: Lease): void {
    if (!this.#ownsPool || !lease.isSound || this.#closed || this.#pool.waitingCount > 0) return lease.release();
    this.#lingering.push(lease);
    this.#sweep ??= setTimeout(this.#releaseLingering, LINGER_MILLISECONDS);
  }

  forget(lease: Lease): void {
    this.#all.delete(lease);
  }

  /** For a server that is gone: fails what is running on it or waiting for it. */
  dropAll(reason: Error): void {
    this.#turnAway(reason);
    for (const lease of [...this.#all]) void lease.lose(reason);
  }

  #turnAway(reason: Error): void {
    this.#releaseLingering();
    for (const giveUp of this.#waiting) giveUp(reason);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    const reason = databaseClosed();
    this.#turnAway(reason);
    await Promise.all([...this.#all].map((lease) => lease.end(reason)));
    if (this.#ownsPool) await this.#pool.end();
    else this.#pool.off('error', ignore);
  }

  readonly #releaseLingering = (): void => {
    clearTimeout(this.#sweep);
    this.#sweep = undefined;
    for (const lease of this.#lingering.splice(0)) lease.release();
  };

  #connect(signal: AbortSignal | undefined, done: Done<Lease>): void {
    const { connectionTimeout, statementTimeout } = this.#waits;
    const stopWaiting = (): boolean => {
      clearTimeout(timer);
      unlisten?.();
      return this.#waiting.delete(giveUp);
    };
    const giveUp = (reason: unknown): void => void (stopWaiting() && done(reason));
    // A pool of the user's own may be set to wait for ever.
    const needsTimer = this.#pool.options.connectionTimeoutMillis !== connectionTimeout;
    const timer = needsTimer ? setTimeout(() => giveUp(this.#shortage()), connectionTimeout) : undefined;
    const unlisten = signal && onAbort(signal, () => giveUp(signal.reason));
    const onClient = (error: Error | undefined, client?: PoolClient): void => {
      // pg has no code for this, and says something else when it is the server that does not answer.
      const isShortage = error?.message === 'timeout exceeded when trying to connect';
      if (!client) return giveUp(isShortage ? this.#shortage() : translate(error));
      if (!stopWaiting()) return client.release();
      const lease = new Lease(client, statementTimeout, this);
      this.#all.add(lease);
      if (this.#ownsPool && lease.session.shouldLookForPooler) lease.setUp(signal, done);
      else done(undefined, lease);
    };
    this.#waiting.add(giveUp);
    try {
      this.#pool.connect(onClient);
    } catch (error) {
      // A malformed URL makes it throw.
      onClient(error as Error);
    }
  }

  #shortage(): TimeoutError {
    const { transactions, streams } = this.#holders();
    return new TimeoutError(
      `No connection to PostgreSQL came free in ${this.#waits.connectionTimeout} ms. Of the pool's ${this.#pool.options.max}, ` +
        `transactions hold ${transactions}, streams ${streams} and single statements ${this.#all.size - transactions - streams}. ` +
        "Keep transactions short, mind that propagation 'new' and 'none' need a second connection, or raise poolSize.",
    );
  }
}
