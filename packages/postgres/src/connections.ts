import { type BeginOptions, type RequestScope, TimeoutError, TransactionError, type TransactionSupport } from 'decorm';
import { databaseClosed, untilAborted } from 'decorm/internal';
import type { Pool, PoolClient, QueryConfig, QueryResult } from 'pg';
import { translate } from './errors';
import { Lease, type QueryOptions } from './lease';

const ignore = (): void => undefined;

export interface Waits {
  readonly connectionTimeout: number;
  readonly statementTimeout: number | undefined;
}

interface PostgresTransaction {
  readonly lease: Lease;
  /** Undefined for the outermost. */
  readonly savepoint?: string;
}

/** Runs statements on a pool, and keeps a connection for each transaction. */
export class Connections implements TransactionSupport {
  readonly #pool: Pool;
  readonly #ownsPool: boolean;
  readonly #waits: Waits;
  readonly #leases = new Set<Lease>();
  readonly #inTransaction = new Set<Lease>();
  readonly #waiting = new Set<(reason: unknown) => void>();
  #heldCount = 0;
  #closed = false;

  constructor(pool: Pool, ownsPool: boolean, waits: Waits) {
    // The pool drops an idle connection that dies, and reports it in an event that would otherwise end the process.
    this.#pool = pool.on('error', ignore);
    this.#ownsPool = ownsPool;
    this.#waits = waits;
  }

  async query(
    config: QueryConfig,
    { transaction, signal }: RequestScope,
    { subject, commits }: QueryOptions,
  ): Promise<QueryResult> {
    if (transaction !== undefined) return (transaction as PostgresTransaction).lease.query(config, { subject, signal });
    const lease = await this.#lease(signal);
    try {
      return await lease.query(config, { subject, signal, commits });
    } finally {
      lease.release();
    }
  }

  async begin(
    { isolation, readOnly }: BeginOptions,
    { transaction: parent, signal }: RequestScope,
  ): Promise<PostgresTransaction> {
    if (parent !== undefined) {
      const { lease } = parent as PostgresTransaction;
      const savepoint = `decorm_${++lease.savepointCount}`;
      // The setting ends with the savepoint, whether that is released or rolled back.
      await lease.query({ text: `SAVEPOINT ${savepoint}${readOnly ? '; SET TRANSACTION READ ONLY' : ''}` });
      return { lease, savepoint };
    }
    const lease = await this.#lease(signal);
    this.#inTransaction.add(lease);
    try {
      const text = `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation.toUpperCase()}` : ''}${readOnly ? ' READ ONLY' : ''}`;
      await lease.query({ text }, { signal });
      return { lease };
    } catch (error) {
      lease.release(true);
      throw error;
    }
  }

  async commit(transaction: unknown): Promise<void> {
    const { lease, savepoint } = transaction as PostgresTransaction;
    if (savepoint !== undefined) return void (await lease.query({ text: `RELEASE SAVEPOINT ${savepoint}` }));
    // After a failure the connection is kept for the rollback that follows, which makes sure of its state.
    const { command } = await lease.query({ text: 'COMMIT' }, { commits: true });
    if (command !== 'COMMIT')
      throw new TransactionError('PostgreSQL rolled the transaction back, because a statement in it had failed.');
    lease.release();
  }

  async rollback(transaction: unknown): Promise<void> {
    const { lease, savepoint } = transaction as PostgresTransaction;
    if (savepoint !== undefined) {
      await lease.query({ text: `ROLLBACK TO SAVEPOINT ${savepoint}; RELEASE SAVEPOINT ${savepoint}` });
      return;
    }
    // If this fails, closing the connection makes the server roll back.
    await lease.query({ text: 'ROLLBACK' }).then(
      () => lease.release(),
      () => lease.release(true),
    );
  }

  async atomically<T>(scope: RequestScope, work: (scope: RequestScope) => Promise<T>): Promise<T> {
    const transaction = await this.begin({}, scope);
    try {
      const result = await work({ ...scope, transaction });
      await this.commit(transaction);
      return result;
    } catch (error) {
      await this.rollback(transaction).catch(ignore);
      throw error;
    }
  }

  /**
   * A transaction that stays open while its owner makes other calls. Those need connections too, so at most half of the
   * pool is held like this; past that it gives undefined.
   */
  async hold(scope: RequestScope): Promise<{ readonly transaction: unknown; release(): Promise<void> } | undefined> {
    if (this.#heldCount >= Math.floor(this.#pool.options.max / 2)) return undefined;
    this.#heldCount++;
    try {
      const transaction = await this.begin({}, scope);
      return { transaction, release: () => this.rollback(transaction).finally(() => this.#heldCount--) };
    } catch (error) {
      this.#heldCount--;
      throw error;
    }
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    for (const giveUp of this.#waiting) giveUp(databaseClosed());
    await Promise.all([...this.#leases].map((lease) => lease.end(databaseClosed())));
    if (this.#ownsPool) await this.#pool.end();
    else this.#pool.off('error', ignore);
  }

  readonly #forget = (lease: Lease): void => {
    this.#leases.delete(lease);
    this.#inTransaction.delete(lease);
  };

  async #lease(signal: AbortSignal | undefined): Promise<Lease> {
    if (this.#closed) throw databaseClosed();
    const lease = new Lease(await this.#connect(signal), this.#waits.statementTimeout, this.#forget);
    this.#leases.add(lease);
    if (!this.#closed) return lease;
    lease.release();
    throw databaseClosed();
  }

  async #connect(signal: AbortSignal | undefined): Promise<PoolClient> {
    // A malformed URL makes it throw rather than reject.
    const connecting = new Promise<PoolClient>((resolve) => resolve(this.#pool.connect())).catch((error: unknown) => {
      // pg has no code for this, and says something else when it is the server that does not answer.
      throw (error as Error).message === 'timeout exceeded when trying to connect'
        ? this.#shortage()
        : translate(error);
    });
    // A pool of the user's own may be set to wait for ever.
    const needsTimer = this.#pool.options.connectionTimeoutMillis !== this.#waits.connectionTimeout;
    let giveUp: (reason: unknown) => void = ignore;
    const waited = new Promise<PoolClient>((resolve, reject) => void connecting.then(resolve, (giveUp = reject)));
    const timer = needsTimer ? setTimeout(() => giveUp(this.#shortage()), this.#waits.connectionTimeout) : undefined;
    this.#waiting.add(giveUp);
    try {
      return await untilAborted(waited, signal);
    } catch (error) {
      connecting.then((client) => client.release(), ignore);
      throw error;
    } finally {
      clearTimeout(timer);
      this.#waiting.delete(giveUp);
    }
  }

  #shortage(): TimeoutError {
    const [streams, transactions] = [this.#heldCount, this.#inTransaction.size - this.#heldCount];
    return new TimeoutError(
      `No connection to PostgreSQL came free in ${this.#waits.connectionTimeout} ms. Of the pool's ${this.#pool.options.max}, ` +
        `transactions hold ${transactions}, streams ${streams} and single statements ${this.#leases.size - this.#inTransaction.size}. ` +
        "Keep transactions short, mind that propagation 'new' and 'none' need a second connection, or raise poolSize.",
    );
  }
}
