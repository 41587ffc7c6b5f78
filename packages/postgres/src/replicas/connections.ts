import type { RequestScope } from 'decorm';
import { reportFailure, type Server, trails } from 'decorm/internal';
import type { Pool, PoolConfig } from 'pg';
import { Connections, type Intent, useLease, type Work } from '../connections';
import { callBack, type Done, promiseOf } from '../done';
import type { Lease } from '../lease';
import type { Waits } from '../leases';
import type { PoolStats } from '../options';
import { Cluster } from './cluster';
import { Member } from './member';
import { PROBE_MILLISECONDS } from './probe';
import { Router } from './router';

const PROBING: PoolConfig = { max: 1, connectionTimeoutMillis: PROBE_MILLISECONDS, query_timeout: PROBE_MILLISECONDS };

/** Sends plain reads to replicas, and all else to whichever server is the primary. */
export class ReplicatedConnections extends Connections {
  readonly #cluster: Cluster;
  readonly #router: Router;

  constructor(
    url: string | undefined,
    replicas: readonly string[],
    poolFor: (url: string | undefined, own?: PoolConfig) => Pool,
    waits: Waits,
    maxLag: number,
  ) {
    super(poolFor(url), true, waits);
    const others = replicas.map((one) => new Member(this.leasesOf(poolFor(one), true, waits), poolFor(one, PROBING)));
    const first = new Member(this.leases, poolFor(url, PROBING));
    this.#cluster = new Cluster([first, ...others], maxLag, (error) => reportFailure(this, error));
    this.#router = new Router(this.#cluster);
    trails.areInUse = true;
  }

  override get pool(): Pool {
    return this.#cluster.primary.leases.pool;
  }

  /** Its identity is in the keys of a shared cache, on which processes have to agree across a failover. */
  override get server(): Server {
    return { ...this.#cluster.primary.leases.server, identity: this.leases.server.identity };
  }

  override use<T extends object>(scope: RequestScope, work: Work<T>, intent?: Intent): Promise<T> {
    const { transaction, trace, fresh } = scope;
    const traced: Work<T> = (lease, done) => {
      if (trace) trace.server = lease.home.server;
      work(lease, done);
    };
    if (transaction === undefined && intent === 'read' && !fresh) {
      return this.#router.read(scope, (lease) => promiseOf((settle) => useLease(undefined, lease, traced, settle)));
    }
    this.#keepToPrimary(scope);
    const using = super.use(scope, traced);
    return transaction === undefined && intent === 'write' ? this.noting(scope.session, using) : using;
  }

  /** A stream stays with the primary even where it gets no cursor. */
  override hold(scope: RequestScope): ReturnType<Connections['hold']> {
    this.#keepToPrimary(scope);
    return super.hold(scope);
  }

  override stats(): PoolStats[] {
    const cluster = this.#cluster;
    return cluster.members.map((member) => {
      const lag = cluster.primary.isRefusing ? undefined : cluster.lagOf(member);
      const role = member === cluster.primary ? 'primary' : 'replica';
      return { ...member.leases.stats(), role, ...(lag !== undefined && { lag: Math.round(lag) }) };
    });
  }

  override close(): Promise<void> {
    return this.#cluster.close();
  }

  protected override take(signal: AbortSignal | undefined, done: Done<Lease>): void {
    callBack(this.#cluster.take(signal), done);
  }

  protected override noting<T>(session: object | undefined, write: Promise<T>): Promise<T> {
    return write.then(
      (result) => (this.#router.noteWrite(session), result),
      (error: unknown) => {
        this.#router.noteWrite(session, error);
        throw error;
      },
    );
  }

  #keepToPrimary({ trail }: RequestScope): void {
    if (trail) trail.source = this.#cluster.primary;
  }
}
