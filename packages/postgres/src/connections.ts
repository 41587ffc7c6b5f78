import { type BeginOptions, type RequestScope, TransactionError, type TransactionSupport } from 'decorm';
import type { Server } from 'decorm/internal';
import type { Pool } from 'pg';
import { type Done, promiseOf } from './done';
import { connectionGone, type Lease } from './lease';
import { Leases, type Waits } from './leases';
import type { PoolStats } from './options';

interface PostgresTransaction {
  /** Shared with its savepoints. It is emptied at the end, since the connection then serves others. */
  readonly held: { lease: Lease | undefined };
  /** Undefined for the outermost. */
  readonly savepoint?: string;
  readonly session?: object;
  readonly asked?: BeginOptions;
}

function leaseOf(transaction: unknown): Lease {
  const { lease } = (transaction as PostgresTransaction).held;
  if (lease) return lease;
  throw connectionGone();
}

export type Work<T extends object> = (lease: Lease, done: Done<T>) => void;

/** A plain read, which a replica could serve, or what may write. */
export type Intent = 'read' | 'write';

/** Does `work` on a lease, if one could be had, and gives that back. */
export function useLease<T extends object>(
  failure: unknown,
  lease: Lease | undefined,
  work: Work<T>,
  settle: Done<T>,
): void {
  if (!lease) return settle(failure);
  work(lease, (error, result) => {
    lease.home.giveBack(lease);
    settle(error, result);
  });
}

/** Runs statements on a pool, and keeps a connection for each transaction. */
export class Connections implements TransactionSupport {
  failedCommitCount = 0;
  /** Those of the first URL. */
  readonly leases: Leases;
  #inTransactionCount = 0;
  #heldCount = 0;

  constructor(pool: Pool, ownsPool: boolean, waits: Waits) {
    this.leases = this.leasesOf(pool, ownsPool, waits);
  }

  /** The primary's. */
  get pool(): Pool {
    return this.leases.pool;
  }

  /** The primary. */
  get server(): Server {
    return this.leases.server;
  }

  /** Runs `work` on the connection of the scope's transaction, or else on one of the pool's. */
  use<T extends object>({ transaction, signal }: RequestScope, work: Work<T>, _intent?: Intent): Promise<T> {
    return promiseOf((settle) => {
      if (transaction !== undefined) return work(leaseOf(transaction), settle);
      this.take(signal, (failure, lease) => useLease(failure, lease, work, settle));
    });
  }

  async begin(
    asked: BeginOptions,
    { transaction: parent, signal, session }: RequestScope,
  ): Promise<PostgresTransaction> {
    const { isolation, readOnly } = asked;
    if (parent !== undefined) {
      const lease = leaseOf(parent);
      const savepoint = `decorm_${++lease.savepointCount}`;
      // The setting ends with the savepoint, whether that is released or rolled back.
      await lease.control(`SAVEPOINT ${savepoint}${readOnly ? '; SET TRANSACTION READ ONLY' : ''}`);
      return { held: (parent as PostgresTransaction).held, savepoint };
    }
    const lease = await promiseOf<Lease>((done) => this.take(signal, done));
    this.#inTransactionCount++;
    lease.session.begin(
      `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation.toUpperCase()}` : ''}${readOnly ? ' READ ONLY' : ''}`,
    );
    return { held: { lease }, session, asked };
  }

  restarterOf(transaction: unknown): ((signal: AbortSignal | undefined) => Promise<void>) | undefined {
    const { held, session, asked } = transaction as PostgresTransaction;
    if (!asked || !held.lease?.session.isAboutToBegin) return undefined;
    return async (signal) => {
      await this.rollback(transaction);
      held.lease = (await this.begin(asked, { signal, session })).held.lease;
    };
  }

  async commit(transaction: unknown): Promise<void> {
    const { held, savepoint, session, asked } = transaction as PostgresTransaction;
    const lease = leaseOf(transaction);
    if (savepoint !== undefined) return void (await lease.control(`RELEASE SAVEPOINT ${savepoint}`));
    if (lease.session.isAboutToBegin) return this.#end(held);
    // After a failure the connection is kept for the rollback that follows, which makes sure of its state.
    const committing = lease.control('COMMIT', true);
    let tag: string | undefined;
    try {
      ({ tag } = await (asked?.readOnly ? committing : this.noting(session, committing)));
    } catch (error) {
      this.failedCommitCount++;
      throw error;
    }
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

  /**
   * A transaction that stays open while its owner makes other calls. Those need connections too, so at most half of the
   * pool is held like this; past that it gives undefined.
   */
  async hold(scope: RequestScope): Promise<{ readonly transaction: unknown; release(): Promise<void> } | undefined> {
    if (this.#heldCount >= Math.floor(this.pool.options.max / 2)) return undefined;
    this.#heldCount++;
    try {
      const transaction = await this.begin({}, scope);
      return { transaction, release: () => this.rollback(transaction).finally(() => this.#heldCount--) };
    } catch (error) {
      this.#heldCount--;
      throw error;
    }
  }

  stats(): PoolStats[] {
    return [this.leases.stats()];
  }

  close(): Promise<void> {
    return this.leases.close();
  }

  protected leasesOf(pool: Pool, ownsPool: boolean, waits: Waits): Leases {
    return new Leases(pool, ownsPool, waits, () => ({
      transactions: this.#inTransactionCount - this.#heldCount,
      streams: this.#heldCount,
    }));
  }

  protected take(signal: AbortSignal | undefined, done: Done<Lease>): void {
    this.leases.take(signal, done);
  }

  /** Passes a write on. With replicas, its caller's reads then have to wait for it. */
  protected noting<T>(_session: object | undefined, write: Promise<T>): Promise<T> {
    return write;
  }

  #end(held: PostgresTransaction['held'], inDoubt = false): void {
    const { lease } = held;
    if (!lease) return;
    held.lease = undefined;
    this.#inTransactionCount--;
    lease.session.end();
    if (inDoubt) lease.release(true);
    else lease.home.giveBack(lease);
  }
}
