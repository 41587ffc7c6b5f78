import { ConnectionError, DecormError, type RequestScope, TimeoutError } from 'decorm';
import { untilAborted } from 'decorm/internal';
import { promiseOf } from '../done';
import type { Lease } from '../lease';
import type { Leases } from '../leases';
import type { Member } from './member';
import { Positions } from './positions';
import { PROBE_MILLISECONDS, type Standing } from './probe';

/** Servers are asked only as calls come, so an idle process costs them nothing. */
const ASK_EVERY_MILLISECONDS = 250;
const TRUSTED_MILLISECONDS = PROBE_MILLISECONDS + 1000;

const NO_STANDBY = 'It is no standby of the primary. Make it one, or take it out of `replicas`.';
const NOT_FOLLOWING =
  'It is not known to follow the primary since a failover. Point it at that, or rebuild it. If it does follow, ' +
  'this passes with its next checkpoint, or at once for an account with the role pg_read_all_stats.';

interface Caller {
  wroteAt: number;
  /** A caller stays with one replica, so that its reads do not go back in time. */
  replica: Member | undefined;
}

/** A primary and its replicas: which one is which, and which may serve a read. */
export class Cluster {
  primary: Member;
  readonly #positions: Positions;
  readonly #callers = new WeakMap<object, Caller>();
  /** What the primary last said while it was one. */
  #known: Standing | undefined;
  /** The next call waits until all have been asked. */
  #isInDoubt = true;
  #anyWroteAt = -Infinity;
  #unownedWroteAt = -Infinity;
  #turns = 0;
  readonly #reported = new WeakSet<Member>();
  /** Since when each has looked like no standby. */
  readonly #straySince = new WeakMap<Member, number>();
  #followUp: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(
    readonly members: readonly [Member, ...Member[]],
    maxLag: number,
    readonly report: (error: unknown) => void,
  ) {
    [this.primary] = members;
    this.#positions = new Positions(maxLag);
  }

  /** A connection to the primary. Where that cannot be had, nothing has been sent, so another may take its place. */
  async take(signal: AbortSignal | undefined): Promise<Lease> {
    await untilAborted(this.#keepUp(), signal);
    const tried = this.primary;
    const takeOne = (): Promise<Lease> => promiseOf((done) => this.primary.leases.take(signal, done));
    try {
      return await takeOne();
    } catch (error) {
      if (!this.#doubts(error)) throw error;
      await untilAborted(this.#keepUp(), signal);
      if (this.primary === tried) throw error;
      return takeOne();
    }
  }

  /** Runs a read on a replica that has the caller's writes, or else on the primary, and on the other if the first fails. */
  async read<T>(scope: RequestScope, run: (leases: Leases) => Promise<T>): Promise<T> {
    const { signal, trail } = scope;
    const runOn = (member: Member): Promise<T> => {
      if (trail) trail.source = member;
      return run(member.leases);
    };
    await untilAborted(this.#keepUp(), signal);
    const first = this.#replicaFor(scope) ?? this.primary;
    try {
      return await runOn(first);
    } catch (error) {
      if (signal?.aborted || this.#isClosed || error instanceof TimeoutError) throw error;
      if (first === this.primary && !this.#doubts(error)) throw error;
      if (error instanceof ConnectionError && first !== this.primary)
        [first.standing, first.failure] = [undefined, error];
      await untilAborted(this.#keepUp(), signal);
      // A replica may also have given way to replay, or lack a new column.
      const second = this.primary.isWritable ? this.primary : (this.#replicaFor(scope) ?? this.primary);
      if (second === first) throw error;
      return runOn(second);
    }
  }

  /** For a write or a commit that has ended, in whatever way. */
  noteWrite(session: object | undefined, error?: unknown): void {
    this.#anyWroteAt = performance.now();
    if (session) this.#callerOf(session).wroteAt = this.#anyWroteAt;
    else this.#unownedWroteAt = this.#anyWroteAt;
    this.#doubts(error);
    // Should the primary die before the next call, only a position from after this write lets a replica stand in.
    this.#followUp?.refresh();
    this.#followUp ??= setTimeout(() => this.#isClosed || void this.#ask(this.primary), ASK_EVERY_MILLISECONDS).unref();
  }

  /** In milliseconds, for a replica that is in use. */
  lagOf(member: Member): number | undefined {
    const isInUse = member !== this.primary && member.isStandby && !this.#mayHaveBranched(member);
    return isInUse ? this.#positions.lagOf(member.standing as Standing) : undefined;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#followUp);
    await Promise.all(this.members.map((member) => member.close()));
  }

  /**
   * Positions on two timelines cannot be compared: a standby that went on with the old primary would seem to have the new
   * one's writes. One on a later timeline than a dead primary's is as right as any.
   */
  #mayHaveBranched({ isStandby, standing }: Member): boolean {
    const timeline = this.#known?.timeline;
    if (!isStandby || !standing || timeline === undefined) return false;
    return this.primary.isWritable ? standing.follows !== timeline : standing.follows < timeline;
  }

  /** Whether the error may mean that the primary is no longer one. */
  #doubts(error: unknown): boolean {
    const isReadOnly = error instanceof DecormError && (error.cause as { code?: string } | undefined)?.code === '25006';
    const doubts = !this.#isClosed && (error instanceof ConnectionError || isReadOnly);
    this.#isInDoubt ||= doubts;
    return doubts;
  }

  #callerOf(session: object): Caller {
    let caller = this.#callers.get(session);
    if (!caller) this.#callers.set(session, (caller = { wroteAt: -Infinity, replica: undefined }));
    return caller;
  }

  #replicaFor({ session, trail }: RequestScope): Member | undefined {
    const caller = session && this.#callerOf(session);
    const fit = this.#fitFor(caller);
    // Only the primary is sure to have all that the call has already seen.
    if (trail?.source) {
      const same = fit.find((member) => member === trail.source);
      if (same || this.primary.isWritable) return same;
    }
    if (fit.length === 0) return undefined;
    const replica = fit.find((member) => member === caller?.replica) ?? fit[this.#turns++ % fit.length];
    if (caller) caller.replica = replica;
    return replica;
  }

  /** Work outside any `Context.run` could be anybody's, so it counts as everybody's. */
  #fitFor(caller: Caller | undefined): Member[] {
    const wroteAt = caller ? Math.max(caller.wroteAt, this.#unownedWroteAt) : this.#anyWroteAt;
    const isRecent = ({ endedAt }: Member): boolean => performance.now() - endedAt < TRUSTED_MILLISECONDS;
    if (!isRecent(this.primary)) return [];
    return this.members.filter(
      (member) =>
        isRecent(member) &&
        this.lagOf(member) !== undefined &&
        (wroteAt === -Infinity || this.#positions.hasWrite(member.standing as Standing, wroteAt)),
    );
  }

  /** Asks those whose turn it is. It gives a promise only while the primary is in doubt. */
  #keepUp(): Promise<void> | undefined {
    if (this.#isClosed) return undefined;
    if (this.#isInDoubt) return this.#askAll();
    const due = performance.now() - ASK_EVERY_MILLISECONDS;
    for (const member of this.members) if (member.endedAt <= due) void this.#ask(member);
    return undefined;
  }

  /** A dead replica holds nothing up while the primary answers. */
  async #askAll(): Promise<void> {
    const { primary } = this;
    const others = Promise.all(this.members.filter((one) => one !== primary).map((one) => this.#ask(one)));
    await this.#ask(primary);
    if (!primary.isWritable) await others;
    this.#isInDoubt = false;
  }

  #ask(member: Member): Promise<void> {
    return member.ask(() => {
      if (this.#isClosed) return;
      const { standing, failure, askedAt } = member;
      if (member === this.primary && standing && member.isWritable)
        this.#positions.add((this.#known = standing), askedAt);
      // Its reads would else wait for an answer that never comes.
      if (member !== this.primary && failure) member.leases.dropAll(failure);
      this.#followPromotion();
      this.#reportOn(member);
    });
  }

  /** Only a promoted copy of the same cluster will do, and only once the primary has failed or stepped down. */
  #followPromotion(): void {
    const old = this.primary;
    if (old.isWritable || old.endedAt === -Infinity) return;
    const { cluster, timeline: last = 1 } = this.#known ?? old.standing ?? {};
    const timelineOf = ({ standing }: Member): number =>
      standing && standing.cluster === (cluster ?? standing.cluster) ? (standing.timeline ?? 0) : 0;
    const [next] = this.members.filter((one) => timelineOf(one) > last).sort((a, b) => timelineOf(b) - timelineOf(a));
    if (!next?.standing) return;
    this.primary = next;
    this.#positions.add((this.#known = next.standing), next.askedAt);
    old.leases.dropAll(new ConnectionError('Another server has become the primary. Try the call again.'));
  }

  /** Once, until it is well again. */
  #reportOn(member: Member): void {
    const { standing, failure, leases } = member;
    const isForeign = standing !== undefined && (member.isWritable || standing.cluster !== this.#known?.cluster);
    const looksStray = isForeign || this.#mayHaveBranched(member);
    const since = looksStray ? (this.#straySince.get(member) ?? member.endedAt) : undefined;
    if (since === undefined) this.#straySince.delete(member);
    else this.#straySince.set(member, since);
    // One that has just been promoted looks the same, until the primary has failed to answer.
    const isStray = since !== undefined && this.primary.isWritable && this.primary.askedAt > since;
    if (member === this.primary || !(failure ?? isStray)) return void this.#reported.delete(member);
    if (this.#reported.has(member)) return;
    this.#reported.add(member);
    const { address, port } = leases.server;
    const problem = failure?.message ?? (isForeign ? NO_STANDBY : NOT_FOLLOWING);
    this.report(new ConnectionError(`The server at ${address}:${port} gets no reads. ${problem}`, { cause: failure }));
  }
}
