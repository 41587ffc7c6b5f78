import type { Member } from './member';
import type { Standing } from './probe';

/** Long enough to promote a replica first and stop the primary after, and too short for a copy that was forgotten. */
const SPLIT_MILLISECONDS = 60_000;

const NO_STANDBY = 'It is no standby of the primary. Make it one, or take it out of `replicas`.';
const NOT_FOLLOWING =
  'It is not known to follow the primary since a failover. Point it at that, or rebuild it. If it does follow, ' +
  'this passes with its next checkpoint, or at once for an account with the role pg_read_all_stats.';

interface Suspicion {
  readonly reason: string | undefined;
  readonly timeline: number | undefined;
  readonly since: number;
}

/** Which servers share the primary's history, and which may take its place. */
export class Lineage {
  #primary: Member | undefined;
  /** What the primary last said while it was one, and when it was asked. */
  #known: Standing | undefined;
  #knownAt = -Infinity;
  /** Those that have been standbys since they were last the primary. */
  readonly #heirs = new WeakSet<Member>();
  readonly #suspicions = new WeakMap<Member, Suspicion>();
  /** The standbys that have been compared with this primary, with what one said if it was the further on. */
  readonly #overtakings = new Map<Member, Standing | undefined>();

  notePrimary(primary: Member, standing: Standing): void {
    if (primary !== this.#primary || standing.timeline !== this.#known?.timeline) this.#overtakings.clear();
    [this.#primary, this.#known, this.#knownAt] = [primary, standing, primary.askedAt];
    this.#heirs.delete(primary);
    this.#suspicions.delete(primary);
  }

  /**
   * `earlier` is what the standbys had said before the primary was asked. Servers that are promoted without knowing of
   * each other give their timelines the same number, so only being further on gives a follower of the other away.
   */
  compare(earlier: ReadonlyMap<Member, Standing>, { written }: Standing): void {
    for (const [member, its] of earlier)
      this.#overtakings.set(member, its.position > written ? its : this.#overtakings.get(member));
  }

  /** For an answer of any but a writable primary. */
  noteOther(member: Member): void {
    const { standing, endedAt } = member;
    if (!standing) return;
    if (member.isStandby) this.#heirs.add(member);
    const { cluster, timeline } = standing;
    const isForeign = member.isWritable || cluster !== (this.#known?.cluster ?? cluster);
    const reason = isForeign ? NO_STANDBY : this.#hasBranched(member, standing) ? NOT_FOLLOWING : undefined;
    const last = this.#suspicions.get(member);
    if (last?.reason !== reason || last?.timeline !== timeline)
      this.#suspicions.set(member, { reason, timeline, since: endedAt });
  }

  /** Whether it is a standby whose position can be compared with the primary's. */
  isFollower(member: Member): boolean {
    const { isStandby, standing } = member;
    return isStandby && !!standing && !this.#hasBranched(member, standing) && !this.awaitsComparison(member);
  }

  /** No two first timelines can differ. */
  awaitsComparison(member: Member): boolean {
    return member.isStandby && (this.#known?.timeline ?? 1) > 1 && !this.#overtakings.has(member);
  }

  /** Why it is no follower. One that has just been promoted looks the same, until the primary has failed to answer. */
  faultOf(member: Member, lastingMilliseconds = 0): string | undefined {
    const suspicion = this.#suspicions.get(member);
    return suspicion && this.#knownAt > suspicion.since + lastingMilliseconds ? suspicion.reason : undefined;
  }

  /** Only a writable copy of the same cluster will do, and only once the primary has failed or stepped down. */
  successorOf(old: Member, members: readonly Member[]): Member | undefined {
    if (old.isWritable || old.isUpButMute) return undefined;
    const { cluster, timeline: last = 1 } = this.#known ?? old.standing ?? {};
    const timelineOf = ({ standing }: Member): number =>
      standing && standing.cluster === (cluster ?? standing.cluster) ? (standing.timeline ?? 0) : 0;
    const isFollowedByOld = (one: Member): boolean => one.isWritable && timelineOf(one) === old.standing?.follows;
    // A standby that never followed the last promotion knows nothing of its timeline.
    const isPromoted = (one: Member): boolean =>
      timelineOf(one) > (this.#heirs.has(one) ? 1 : last) && !this.faultOf(one, SPLIT_MILLISECONDS);
    const candidates = members.filter((one) => isFollowedByOld(one) || isPromoted(one));
    return candidates.sort((a, b) => timelineOf(b) - timelineOf(a))[0];
  }

  /** A standby that went on with the old primary would seem, by its position, to have the new one's writes. */
  #hasBranched(member: Member, { follows, startedAt, position }: Standing): boolean {
    const overtaking = this.#overtakings.get(member);
    // To come back it has to be rewound or rebuilt, which changes both.
    if (overtaking?.startedAt === startedAt || overtaking?.position === position) return true;
    return this.#known !== undefined && follows !== this.#known.timeline;
  }
}
