import { type BeginOptions, type RequestScope, TimeoutError, TransactionError, type TransactionSupport } from 'decorm';
import { databaseClosed, onAbort } from 'decorm/internal';
import type { Pool, PoolClient } from 'pg';
import { translate } from './errors';
import { Lease } from './lease';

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

  /** Runs `work` on the connection of the scope's transaction, or else on one of the pool's. */
  use<T>({ transaction, signal }: RequestScope, work: (lease: Lease) => Promise<T>): Promise<T> {
    if (transaction !== undefined) return work((transaction as PostgresTransaction).lease);
    return new Promise((resolve, reject) => {
      const onLease = (lease: Lease): void =>
        void work(lease).then(
          (result) => (lease.release(), resolve(result)),
          (error: Error) => (lease.release(), reject(error)),
        );
      this.#lease(signal, onLease, reject);
    });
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
    const lease = await new Promise<Lease>((resolve, reject) => this.#lease(signal, resolve, reject));
    this.#inTransaction.add(lease);
    lease.session.begin(
      `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation.toUpperCase()}` : ''}${readOnly ? ' READ ONLY' : ''}`,
    );
    return { lease };
  }

  async commit(transaction: unknown): Promise<void> {
    const { lease, savepoint } = transaction as PostgresTransaction;
    if (savepoint !== undefined) return void (await lease.query({ text: `RELEASE SAVEPOINT ${savepoint}` }));
    if (lease.session.isAboutToBegin) return lease.release();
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
    if (lease.session.isAboutToBegin) return lease.release();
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

  /** Calls back once. Promises here would be a good part of what a read by key costs. */
  #lease(signal: AbortSignal | undefined, onLease: (lease: Lease) => void, onFailure: (error: unknown) => void): void {
    if (this.#closed) return onFailure(databaseClosed());
    if (signal?.aborted) return onFailure(signal.reason);
    const { connectionTimeout, statementTimeout } = this.#waits;
    const stopWaiting = (): boolean => {
      clearTimeout(timer);
      unlisten?.();
      return this.#waiting.delete(giveUp);
    };
    const giveUp = (reason: unknown): void => void (stopWaiting() && onFailure(reason));
    // A pool of the user's own may be set to wait for ever.
    const needsTimer = this.#pool.options.connectionTimeoutMillis !== connectionTimeout;
    const timer = needsTimer ? setTimeout(() => giveUp(this.#shortage()), connectionTimeout) : undefined;
    const unlisten = signal && onAbort(signal, () => giveUp(signal.reason));
    const onClient = (error: Error | undefined, client?: PoolClient): void => {
      // pg has no code for this, and says something else when it is the server that does not answer.
      const isShortage = error?.message === 'timeout exceeded when trying to connect';
      if (!client) return giveUp(isShortage ? this.#shortage() : translate(error));
      if (!stopWaiting()) return client.release();
      const lease = new Lease(client, statementTimeout, this.#forget);
      this.#leases.add(lease);
      onLease(lease);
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
    const [streams, transactions] = [this.#heldCount, this.#inTransaction.size - this.#heldCount];
    return new TimeoutError(
      `No connection to PostgreSQL came free in ${this.#waits.connectionTimeout} ms. Of the pool's ${this.#pool.options.max}, ` +
        `transactions hold ${transactions}, streams ${streams} and single statements ${this.#leases.size - this.#inTransaction.size}. ` +
        "Keep transactions short, mind that propagation 'new' and 'none' need a second connection, or raise poolSize.",
    );
  }
}
