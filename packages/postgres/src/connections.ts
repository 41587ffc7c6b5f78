import { ConnectionError, type RequestScope, TimeoutError, TransactionError, type TransactionSupport } from 'decorm';
import type { Subject } from 'decorm/internal/sql';
import type { Pool, PoolClient, QueryConfig, QueryResult } from 'pg';
import { endsConnection, translate } from './errors';

const ignore = (): void => undefined;

/** A connection that has been taken from the pool, until it is given back. */
class Lease {
  #client: PoolClient | undefined;
  #isBroken = false;
  savepointCount = 0;
  // Without a listener, a connection that dies between two statements would end the process.
  readonly #onError = (): void => void (this.#isBroken = true);

  constructor(client: PoolClient) {
    this.#client = client.on('error', this.#onError);
  }

  get isBroken(): boolean {
    return this.#isBroken;
  }

  async query(config: QueryConfig, subject?: Subject): Promise<QueryResult> {
    if (!this.#client) throw new TransactionError('This transaction has ended.');
    try {
      return await this.#client.query(config);
    } catch (error) {
      this.#isBroken ||= endsConnection(error);
      throw translate(error, subject);
    }
  }

  /** A connection whose state is in doubt is closed rather than reused. */
  release(inDoubt = false): void {
    const client = this.#client;
    this.#client = undefined;
    if (inDoubt || this.#isBroken) client?.release(true);
    else client?.off('error', this.#onError).release();
  }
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
  readonly #held = new Set<Promise<PostgresTransaction>>();
  #closed = false;

  constructor(pool: Pool, ownsPool: boolean) {
    // The pool drops an idle connection that dies, and reports it in an event that would otherwise end the process.
    this.#pool = pool.on('error', ignore);
    this.#ownsPool = ownsPool;
  }

  async query(config: QueryConfig, { transaction }: RequestScope, subject?: Subject): Promise<QueryResult> {
    if (transaction !== undefined) return (transaction as PostgresTransaction).lease.query(config, subject);
    const lease = await this.#lease();
    try {
      return await lease.query(config, subject);
    } finally {
      lease.release();
    }
  }

  async begin(_options: unknown, parent?: unknown): Promise<PostgresTransaction> {
    if (parent !== undefined) {
      const { lease } = parent as PostgresTransaction;
      const savepoint = `decorm_${++lease.savepointCount}`;
      await lease.query({ text: `SAVEPOINT ${savepoint}` });
      return { lease, savepoint };
    }
    const lease = await this.#lease();
    try {
      await lease.query({ text: 'BEGIN' });
      return { lease };
    } catch (error) {
      lease.release(true);
      throw error;
    }
  }

  async commit(transaction: unknown): Promise<void> {
    const { lease, savepoint } = transaction as PostgresTransaction;
    if (savepoint !== undefined) return void (await lease.query({ text: `RELEASE SAVEPOINT ${savepoint}` }));
    const wasBroken = lease.isBroken;
    try {
      const { command } = await lease.query({ text: 'COMMIT' });
      if (command !== 'COMMIT')
        throw new TransactionError('PostgreSQL rolled the transaction back, because a statement in it had failed.');
    } catch (cause) {
      if (wasBroken || !lease.isBroken) throw cause;
      throw new TransactionError(
        'The connection was lost during COMMIT, so the outcome is unknown. Check what is stored before trying again.',
        { cause },
      );
    } finally {
      lease.release();
    }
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
    const transaction = await this.begin({}, scope.transaction);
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
  async hold(): Promise<{ readonly scope: RequestScope; release(): Promise<void> } | undefined> {
    if (this.#held.size >= Math.floor(this.#pool.options.max / 2)) return undefined;
    const begun = this.begin({});
    this.#held.add(begun);
    try {
      return { scope: { transaction: await begun }, release: () => this.#letGo(begun) };
    } catch (error) {
      this.#held.delete(begun);
      throw error;
    }
  }

  async #letGo(begun: Promise<PostgresTransaction>): Promise<void> {
    await begun.then((transaction) => this.rollback(transaction), ignore);
    this.#held.delete(begun);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    await Promise.all([...this.#held].map((begun) => this.#letGo(begun)));
    if (this.#ownsPool) await this.#pool.end();
    else this.#pool.off('error', ignore);
  }

  async #lease(): Promise<Lease> {
    if (this.#closed) throw new ConnectionError('This Database has been closed. Make a new one.');
    try {
      return new Lease(await this.#pool.connect());
    } catch (error) {
      // pg has no code for this, and says something else when it is the server that does not answer.
      if ((error as Error).message !== 'timeout exceeded when trying to connect') throw translate(error);
      throw new TimeoutError(
        `All ${this.#pool.totalCount} connections to PostgreSQL stayed in use for as long as a call may wait. ` +
          'Keep transactions short, or raise poolSize or connectionTimeout.',
      );
    }
  }
}
