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

interface Caller {
  wroteAt: number;
  /** A caller stays with one replica, so that its reads do not go back in time. */
  readonly turn: number;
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
  async read<T>({ session, signal }: RequestScope, run: (leases: Leases) => Promise<T>): Promise<T> {
    await untilAborted(this.#keepUp(), signal);
    const first = this.#replicaFor(session) ?? this.primary;
    try {
      return await run(first.leases);
    } catch (error) {
      if (signal?.aborted || this.#isClosed || error instanceof TimeoutError) throw error;
      if (first === this.primary && !this.#doubts(error)) throw error;
      if (error instanceof ConnectionError && first !== this.primary)
        [first.standing, first.failure] = [undefined, error];
      await untilAborted(this.#keepUp(), signal);
      // A replica may also have given way to replay, or lack a new column.
      const second = this.primary.isWritable ? this.primary : (this.#replicaFor(session) ?? this.primary);
      if (second === first) throw error;
      return run(second.leases);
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
    return member !== this.primary && member.isStandby ? this.#positions.lagOf(member.standing as Standing) : undefined;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#followUp);
    await Promise.all(this.members.map((member) => member.close()));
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
    if (!caller) this.#callers.set(session, (caller = { wroteAt: -Infinity, turn: this.#turns++ }));
    return caller;
  }

  /** Work outside any `Context.run` could be anybody's, so it counts as everybody's. */
  #replicaFor(session: object | undefined): Member | undefined {
    const caller = session && this.#callerOf(session);
    const wroteAt = caller ? Math.max(caller.wroteAt, this.#unownedWroteAt) : this.#anyWroteAt;
    const isRecent = ({ endedAt }: Member): boolean => performance.now() - endedAt < TRUSTED_MILLISECONDS;
    if (!isRecent(this.primary)) return undefined;
    const fit = this.members.filter(
      (member) =>
        isRecent(member) &&
        this.lagOf(member) !== undefined &&
        (wroteAt === -Infinity || this.#positions.hasWrite(member.standing as Standing, wroteAt)),
    );
    return fit[(caller?.turn ?? this.#turns++) % fit.length];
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
    const looksStray = standing && (member.isWritable || standing.cluster !== this.#known?.cluster);
    const since = looksStray ? (this.#straySince.get(member) ?? member.endedAt) : undefined;
    if (since === undefined) this.#straySince.delete(member);
    else this.#straySince.set(member, since);
    // One that has just been promoted looks the same, until the primary has failed to answer.
    const isStray = since !== undefined && this.primary.isWritable && this.primary.askedAt > since;
    if (member === this.primary || !(failure ?? isStray)) return void this.#reported.delete(member);
    if (this.#reported.has(member)) return;
    this.#reported.add(member);
    const { address, port } = leases.server;
    const problem = failure?.message ?? 'It is no standby of the primary. Make it one, or take it out of `replicas`.';
    this.report(new ConnectionError(`The server at ${address}:${port} gets no reads. ${problem}`, { cause: failure }));
  }
}
