import { ConnectionError, DecormError } from 'decorm';
import { untilAborted } from 'decorm/internal';
import { promiseOf } from '../done';
import type { Lease } from '../lease';
import { Lineage } from './lineage';
import type { Member } from './member';
import { Positions } from './positions';
import { PROBE_MILLISECONDS, type Standing } from './probe';

/** Servers are asked only as calls come, so an idle process costs them nothing. */
const ASK_EVERY_MILLISECONDS = 250;
const TRUSTED_MILLISECONDS = PROBE_MILLISECONDS + 1000;

const isRecent = ({ endedAt }: Member): boolean => performance.now() - endedAt < TRUSTED_MILLISECONDS;
const replaced = (): Error => new ConnectionError('Another server has become the primary. Try the call again.');

/** A primary and its replicas: which one is which, and how far each has come. */
export class Cluster {
  primary: Member;
  isClosed = false;
  readonly #positions: Positions;
  readonly #lineage = new Lineage();
  /** The next call waits until all have been asked. */
  #isInDoubt = true;
  #round: Promise<void> | undefined;
  readonly #reported = new WeakSet<Member>();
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
    try {
      return await this.leaseOf(tried, signal);
    } catch (error) {
      if (!this.doubts(error)) throw error;
      await untilAborted(this.keepUp(), signal);
      if (this.primary === tried) throw error;
      return this.leaseOf(this.primary, signal);
    }
  }

  /** A primary that was down may be back as a standby, and only a question from after the connection can tell. */
  async leaseOf(member: Member, signal: AbortSignal | undefined): Promise<Lease> {
    const lease = await this.#takeFrom(member, signal);
    const { connectedAt } = member;
    const isUnasked = (): boolean => !member.standing && member.askedAt < connectedAt;
    if (member !== this.primary || !(member.isStandby || isUnasked())) return lease;
    member.leases.giveBack(lease);
    while (isUnasked()) await untilAborted(this.#ask(member), signal);
    if (member !== this.primary) throw replaced();
    return this.#takeFrom(member, signal);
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
    const isInUse = member !== this.primary && this.#lineage.isFollower(member);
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
    const { primary, members } = this;
    // After a pause the primary may have gone silent, and a call would wait on it for good, or have become a standby.
    this.#isInDoubt ||= primary.isStandby || (primary.isWritable ? !isRecent(primary) : !members.every(isRecent));
    if (this.#isInDoubt) return this.#askAll();
    const due = performance.now() - ASK_EVERY_MILLISECONDS;
    for (const member of members) if (member.endedAt <= due) void this.#ask(member);
    return undefined;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.#followUp);
    await Promise.all(this.members.map((member) => member.close()));
  }

  /** Nothing tells how old the rows of a primary are that has stepped down, or whether they were lost in a failover. */
  #takeFrom(member: Member, signal: AbortSignal | undefined): Promise<Lease> {
    if (member !== this.primary || !member.isStandby) return promiseOf((done) => member.leases.take(signal, done));
    throw new ConnectionError(
      `${member.name} is a standby, and no other is known as the primary. Promote one, or add the primary to \`replicas\`.`,
    );
  }

  #askAll(): Promise<void> {
    this.#isInDoubt = true;
    return (this.#round ??= this.#runRound());
  }

  /** A successor is chosen from a whole round, never from an old answer or the quickest one. */
  async #runRound(): Promise<void> {
    const { primary } = this;
    const others = Promise.all(this.members.filter((one) => one !== primary).map((one) => this.#ask(one)));
    await this.#ask(primary);
    // A dead replica holds nothing up while the primary answers.
    if (!primary.isWritable) await others;
    [this.#isInDoubt, this.#round] = [false, undefined];
    const next = this.#lineage.successorOf(primary, this.members);
    if (!next?.standing || this.isClosed) return;
    this.primary = next;
    this.#positions.clear();
    this.#notePrimary(next.standing);
    primary.leases.dropAll(replaced());
    this.#compareStandbys();
  }

  #ask(member: Member): Promise<void> {
    if (member.asking) return member.asking;
    const standbys = this.members.filter((one) => one !== member && one.isStandby);
    const earlier = new Map(standbys.map((one) => [one, one.standing as Standing]));
    return member.ask(() => this.isClosed || this.#noteAnswer(member, earlier));
  }

  #noteAnswer(member: Member, earlier: ReadonlyMap<Member, Standing>): void {
    const { standing, failure } = member;
    const isPrimary = member === this.primary;
    if (isPrimary && standing && member.isWritable) {
      this.#notePrimary(standing);
      this.#lineage.compare(earlier, standing);
    } else this.#lineage.noteOther(member);
    // Its reads would else wait for an answer that never comes.
    if (!isPrimary && failure) member.leases.dropAll(failure);
    if (isPrimary) this.#reportOnPrimary();
    else this.#reportOnReplica(member);
    if (this.#lineage.successorOf(this.primary, this.members)) void this.#askAll();
    else this.#compareStandbys();
  }

  #notePrimary(standing: Standing): void {
    this.#positions.add(standing, this.primary.askedAt);
    this.#lineage.notePrimary(this.primary, standing);
  }

  /** At once, before the primary has written its way past one that went further on another timeline. */
  #compareStandbys(): void {
    const { primary, members } = this;
    if (primary.isWritable && members.some((one) => this.#lineage.awaitsComparison(one))) void this.#ask(primary);
  }

  /** That it is down, its callers are told. */
  #reportOnPrimary(): void {
    const { primary } = this;
    const problem = `is the primary but does not give its position, so it gets all reads. ${primary.failure?.message}`;
    this.#reportOnce(primary, primary.isRefusing ? problem : undefined);
  }

  #reportOnReplica(member: Member): void {
    const problem = member.failure?.message ?? this.#lineage.faultOf(member);
    this.#reportOnce(member, problem === undefined ? undefined : `gets no reads. ${problem}`);
  }

  /** Until it is well again. */
  #reportOnce(member: Member, problem: string | undefined): void {
    if (problem === undefined) return void this.#reported.delete(member);
    if (this.#reported.has(member)) return;
    this.#reported.add(member);
    this.report(new ConnectionError(`${member.name} ${problem}`, { cause: member.failure }));
  }
}
