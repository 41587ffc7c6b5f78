import { ConnectionError, DecormError } from 'decorm';
import { untilAborted } from 'decorm/internal';
import { promiseOf } from '../done';
import type { Lease } from '../lease';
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

const isRecent = ({ endedAt }: Member): boolean => performance.now() - endedAt < TRUSTED_MILLISECONDS;

/** A primary and its replicas: which one is which, and how far each has come. */
export class Cluster {
  primary: Member;
  isClosed = false;
  readonly #positions: Positions;
  /** What the primary last said while it was one. */
  #known: Standing | undefined;
  /** The next call waits until all have been asked. */
  #isInDoubt = true;
  readonly #reported = new WeakSet<Member>();
  /** Why each looks like no standby of the primary, and since when it has for that reason. */
  readonly #suspicions = new WeakMap<Member, { reason: string | undefined; since: number }>();
  /** Those that were standbys when the primary was last well. */
  readonly #heirs = new WeakSet<Member>();
  /** The position at which a standby was further on than the primary, and so must have another history. */
  readonly #overtookAt = new WeakMap<Member, bigint>();
  #followUp: NodeJS.Timeout | undefined;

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
    await untilAborted(this.keepUp(), signal);
    const tried = this.primary;
    const takeOne = (): Promise<Lease> => promiseOf((done) => this.primary.leases.take(signal, done));
    try {
      return await takeOne();
    } catch (error) {
      if (!this.doubts(error)) throw error;
      await untilAborted(this.keepUp(), signal);
      if (this.primary === tried) throw error;
      return takeOne();
    }
  }

  /** The replicas that are in use and have the commits that had ended by that time. */
  replicasWith(wroteAt: number): Member[] {
    if (!isRecent(this.primary)) return [];
    return this.members.filter(
      (member) =>
        isRecent(member) &&
        this.lagOf(member) !== undefined &&
        (wroteAt === -Infinity || this.#positions.hasWrite(member.standing as Standing, wroteAt)),
    );
  }

  /** In milliseconds, for a replica that is in use. */
  lagOf(member: Member): number | undefined {
    const isInUse = member !== this.primary && member.isStandby && !this.#mayHaveBranched(member);
    return isInUse ? this.#positions.lagOf(member.standing as Standing) : undefined;
  }

  /** Should the primary die before the next call, only a position from after this write lets a replica stand in. */
  followUpWrite(error: unknown): void {
    this.doubts(error);
    this.#followUp?.refresh();
    this.#followUp ??= setTimeout(() => this.isClosed || void this.#ask(this.primary), ASK_EVERY_MILLISECONDS).unref();
  }

  /** Whether the error may mean that the primary is no longer one. */
  doubts(error: unknown): boolean {
    const isReadOnly = error instanceof DecormError && (error.cause as { code?: string } | undefined)?.code === '25006';
    const doubts = !this.isClosed && (error instanceof ConnectionError || isReadOnly);
    this.#isInDoubt ||= doubts;
    return doubts;
  }

  /** Asks those whose turn it is. It gives a promise only while the primary is in doubt. */
  keepUp(): Promise<void> | undefined {
    if (this.isClosed) return undefined;
    if (this.#isInDoubt) return this.#askAll();
    const due = performance.now() - ASK_EVERY_MILLISECONDS;
    for (const member of this.members) if (member.endedAt <= due) void this.#ask(member);
    return undefined;
  }

  /** After a pause no replica is trusted, and a read would wait for good on a primary that has gone silent meanwhile. */
  keepUpForRead(): Promise<void> | undefined {
    const { primary, members } = this;
    this.#isInDoubt ||= primary.isWritable ? !isRecent(primary) : !members.every(isRecent);
    return this.keepUp();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.#followUp);
    await Promise.all(this.members.map((member) => member.close()));
  }

  /**
   * Positions on two timelines cannot be compared: a standby that went on with the old primary would seem to have the new
   * one's writes. One on a later timeline than a dead primary's is as right as any.
   */
  #mayHaveBranched(member: Member): boolean {
    const { isStandby, standing } = member;
    const timeline = this.#known?.timeline;
    if (!isStandby || !standing || timeline === undefined) return false;
    if (this.#overtookAt.get(member) === standing.position) return true;
    return this.primary.isWritable ? standing.follows !== timeline : standing.follows < timeline;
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
      if (this.isClosed) return;
      const { standing, failure, askedAt } = member;
      if (member === this.primary && standing && member.isWritable) this.#notePrimary(standing, askedAt);
      if (member.isStandby) this.#heirs.add(member);
      // Its reads would else wait for an answer that never comes.
      if (member !== this.primary && failure) member.leases.dropAll(failure);
      this.#followPromotion();
      if (member === this.primary) this.#reportOnPrimary();
      else this.#reportOnReplica(member);
    });
  }

  #notePrimary(standing: Standing, askedAt: number): void {
    this.#positions.add((this.#known = standing), askedAt);
    this.#heirs.delete(this.primary);
    // Servers that are promoted without knowing of each other give their timelines the same number.
    for (const member of this.members) {
      const position = member.isStandby && member.movedAt <= askedAt ? member.standing?.position : undefined;
      if (position !== undefined && position > standing.written) this.#overtookAt.set(member, position);
    }
  }

  /** Only a promoted copy of the same cluster will do, and only once the primary has failed or stepped down. */
  #followPromotion(): void {
    const old = this.primary;
    if (old.isWritable || old.endedAt === -Infinity) return;
    const { cluster, timeline: last = 1 } = this.#known ?? old.standing ?? {};
    const timelineOf = ({ standing }: Member): number =>
      standing && standing.cluster === (cluster ?? standing.cluster) ? (standing.timeline ?? 0) : 0;
    // A standby that never followed the last promotion knows nothing of its timeline.
    const isPromoted = (one: Member): boolean => timelineOf(one) > (this.#heirs.has(one) ? 1 : last);
    const [next] = this.members.filter(isPromoted).sort((a, b) => timelineOf(b) - timelineOf(a));
    if (!next?.standing) return;
    this.primary = next;
    this.#positions.clear();
    this.#notePrimary(next.standing, next.askedAt);
    old.leases.dropAll(new ConnectionError('Another server has become the primary. Try the call again.'));
  }

  /** That it is down, its callers are told. */
  #reportOnPrimary(): void {
    const { primary } = this;
    const problem = `is the primary but does not give its position, so it gets all reads. ${primary.failure?.message}`;
    this.#reportOnce(primary, primary.isRefusing ? problem : undefined);
  }

  #reportOnReplica(member: Member): void {
    const { standing, failure } = member;
    const isForeign = standing !== undefined && (member.isWritable || standing.cluster !== this.#known?.cluster);
    const reason = isForeign ? NO_STANDBY : this.#mayHaveBranched(member) ? NOT_FOLLOWING : undefined;
    const earlier = this.#suspicions.get(member);
    const since = earlier && earlier.reason === reason ? earlier.since : member.endedAt;
    this.#suspicions.set(member, { reason, since });
    // One that has just been promoted looks the same, until the primary has failed to answer.
    const isStray = reason !== undefined && this.primary.isWritable && this.primary.askedAt > since;
    if (isStray && isForeign) this.#heirs.delete(member);
    this.#reportOnce(member, failure || isStray ? `gets no reads. ${failure?.message ?? reason}` : undefined);
  }

  /** Until it is well again. */
  #reportOnce(member: Member, problem: string | undefined): void {
    if (problem === undefined) return void this.#reported.delete(member);
    if (this.#reported.has(member)) return;
    this.#reported.add(member);
    const { address, port } = member.leases.server;
    this.report(new ConnectionError(`The server at ${address}:${port} ${problem}`, { cause: member.failure }));
  }
}
