import { ConnectionError, type RequestScope, TimeoutError } from 'decorm';
import { untilAborted } from 'decorm/internal';
import type { Lease } from '../lease';
import type { Cluster } from './cluster';
import type { Member } from './member';

interface Caller {
  wroteAt: number;
  /** A caller stays with one replica, so that its reads do not go back in time. */
  replica: Member | undefined;
}

/** Chooses the server for each plain read, by what its caller has written and its call has seen. */
export class Router {
  readonly #callers = new WeakMap<object, Caller>();
  #anyWroteAt = -Infinity;
  #unownedWroteAt = -Infinity;
  #turns = 0;

  constructor(readonly cluster: Cluster) {}

  /** Runs a read on a replica that has the caller's writes, or else on the primary, and on the other if the first fails. */
  async read<T>(scope: RequestScope, run: (lease: Lease) => Promise<T>): Promise<T> {
    const { cluster } = this;
    const { signal, trail } = scope;
    const runOn = (member: Member): Promise<T> => {
      if (trail) trail.source = member;
      return cluster.leaseOf(member, signal).then(run);
    };
    await untilAborted(cluster.keepUp(), signal);
    // A primary that is up may be taking writes, however far that leaves the replicas behind.
    const first = (cluster.primary.isRefusing ? undefined : this.#replicaFor(scope)) ?? cluster.primary;
    try {
      return await runOn(first);
    } catch (error) {
      if (signal?.aborted || cluster.isClosed || error instanceof TimeoutError) throw error;
      if (first === cluster.primary && !cluster.doubts(error)) throw error;
      if (error instanceof ConnectionError && first !== cluster.primary)
        [first.standing, first.failure] = [undefined, error];
      await untilAborted(cluster.keepUp(), signal);
      // A replica may also have given way to replay, or lack a new column.
      const { primary } = cluster;
      const second = primary.isWritable ? primary : (this.#replicaFor(scope) ?? primary);
      if (second === first) throw error;
      return runOn(second);
    }
  }

  /** For a write or a commit that has ended, in whatever way. */
  noteWrite(session: object | undefined, error?: unknown): void {
    this.#anyWroteAt = performance.now();
    if (session) this.#callerOf(session).wroteAt = this.#anyWroteAt;
    else this.#unownedWroteAt = this.#anyWroteAt;
    this.cluster.followUpWrite(error);
  }

  #callerOf(session: object): Caller {
    let caller = this.#callers.get(session);
    if (!caller) this.#callers.set(session, (caller = { wroteAt: -Infinity, replica: undefined }));
    return caller;
  }

  #replicaFor({ session, trail }: RequestScope): Member | undefined {
    const caller = session && this.#callerOf(session);
    // Work outside any `Context.run` could be anybody's, so it counts as everybody's.
    const fit = this.cluster.replicasWith(caller ? Math.max(caller.wroteAt, this.#unownedWroteAt) : this.#anyWroteAt);
    // Only the primary is sure to have all that the call has already seen.
    if (trail?.source) {
      const same = fit.find((member) => member === trail.source);
      const { isWritable, isRefusing } = this.cluster.primary;
      if (same || isWritable || isRefusing) return same;
    }
    if (fit.length === 0) return undefined;
    const replica = fit.find((member) => member === caller?.replica) ?? fit[this.#turns++ % fit.length];
    if (caller) caller.replica = replica;
    return replica;
  }
}
