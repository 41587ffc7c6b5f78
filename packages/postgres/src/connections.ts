import { type BeginOptions, type RequestScope, TransactionError, type TransactionSupport } from 'decorm';
import type { Pool } from 'pg';
import { type Done, promiseOf } from './done';
import { connectionGone, type Lease } from './lease';
import { Leases, type Waits } from './leases';

const ignore = (): void => undefined;

interface PostgresTransaction {
  /** Shared with its savepoints. It is emptied at the end, since the connection then serves others. */
  readonly held: { lease: Lease | undefined };
  /** Undefined for the outermost. */
  readonly savepoint?: string;
}

function leaseOf(transaction: unknown): Lease {
  const { lease } = (transaction as PostgresTransaction).held;
  if (lease) return lease;
  throw connectionGone();
}

/** Runs statements on a pool, and keeps a connection for each transaction. */
export class Connections implements TransactionSupport {
  readonly #leases: Leases;
  #inTransactionCount = 0;
  #heldCount = 0;

  constructor(pool: Pool, ownsPool: boolean, waits: Waits) {
    this.#leases = new Leases(pool, ownsPool, waits, () => ({
      transactions: this.#inTransactionCount - this.#heldCount,
      streams: this.#heldCount,
    }));
  }

  /** Runs `work` on the connection of the scope's transaction, or else on one of the pool's. */
  use<T extends object>(
    { transaction, signal }: RequestScope,
    work: (lease: Lease, done: Done<T>) => void,
  ): Promise<T> {
    return promiseOf((settle) => {
      if (transaction !== undefined) return work(leaseOf(transaction), settle);
      this.#leases.take(signal, (failure, lease) => {
        if (!lease) return settle(failure);
        work(lease, (error, result) => {
          this.#leases.giveBack(lease);
          settle(error, result);
        });
      });
    });
  }

  async begin(
    { isolation, readOnly }: BeginOptions,
    { transaction: parent, signal }: RequestScope,
  ): Promise<PostgresTransaction> {
    if (parent !== undefined) {
      const lease = leaseOf(parent);
      const savepoint = `decorm_${++lease.savepointCount}`;
      // The setting ends with the savepoint, whether that is released or rolled back.
      await lease.control(`SAVEPOINT ${savepoint}${readOnly ? '; SET TRANSACTION READ ONLY' : ''}`);
      return { held: (parent as PostgresTransaction).held, savepoint };
    }
    const lease = await promiseOf<Lease>((done) => this.#leases.take(signal, done));
    this.#inTransactionCount++;
    lease.session.begin(
      `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation.toUpperCase()}` : ''}${readOnly ? ' READ ONLY' : ''}`,
    );
    return { held: { lease } };
  }

  async commit(transaction: unknown): Promise<void> {
    const { held, savepoint } = transaction as PostgresTransaction;
    const lease = leaseOf(transaction);
    if (savepoint !== undefined) return void (await lease.control(`RELEASE SAVEPOINT ${savepoint}`));
    if (lease.session.isAboutToBegin) return this.#end(held);
    // After a failure the connection is kept for the rollback that follows, which makes sure of its state.
    const { tag } = await lease.control('COMMIT', true);
    if (tag !== 'COMMIT')
      throw new TransactionError('PostgreSQL rolled the transaction back, because a statement in it had failed.');
    this.#end(held);
  }

  async rollback(transaction: unknown): Promise<void> {
    const { held, savepoint } = transaction as PostgresTransaction;
    const { lease } = held;
    if (!lease) return;
    if (savepoint !== undefined) {
      await lease.control(`ROLLBACK TO SAVEPOINT ${savepoint}; RELEASE SAVEPOINT ${savepoint}`);
      return;
    }
    if (lease.session.isAboutToBegin) return this.#end(held);
    // If this fails, closing the connection makes the server roll back.
    await lease.control('ROLLBACK').then(
      () => this.#end(held),
      () => this.#end(held, true),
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
    if (this.#heldCount >= Math.floor(this.#leases.most / 2)) return undefined;
    this.#heldCount++;
    try {
      const transaction = await this.begin({}, scope);
      return { transaction, release: () => this.rollback(transaction).finally(() => this.#heldCount--) };
    } catch (error) {
      this.#heldCount--;
      throw error;
    }
  }

  close(): Promise<void> {
    return this.#leases.close();
  }

  #end(held: PostgresTransaction['held'], inDoubt = false): void {
    const { lease } = held;
    if (!lease) return;
    held.lease = undefined;
    this.#inTransactionCount--;
    lease.session.end();
    if (inDoubt) lease.release(true);
    else this.#leases.giveBack(lease);
  }
}
