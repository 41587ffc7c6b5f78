import type { Pool } from 'pg';
import type { Leases } from '../leases';
import { askStanding, type Standing } from './probe';

/** One server of several, and what it last said of itself. */
export class Member {
  /** Undefined until it has answered, and after it has failed to. */
  standing: Standing | undefined;
  failure: Error | undefined;
  /** When the question that was last answered, or not, was asked. */
  askedAt = -Infinity;
  endedAt = -Infinity;
  #asking: Promise<void> | undefined;
  readonly #probePool: Pool;

  /** Questions have a connection of their own, so that a busy pool does not pass for a dead server. */
  constructor(
    readonly leases: Leases,
    probePool: Pool,
  ) {
    this.#probePool = probePool.on('error', () => undefined);
  }

  get isStandby(): boolean {
    return this.standing !== undefined && this.standing.timeline === undefined;
  }

  get isWritable(): boolean {
    return this.standing?.timeline !== undefined;
  }

  /** One question at a time. `onAnswer` is that of the caller who started it. */
  ask(onAnswer: () => void): Promise<void> {
    return (this.#asking ??= this.#ask(onAnswer));
  }

  async close(): Promise<void> {
    await this.leases.close();
    // A question that hangs ends by its own timeout.
    if (!this.#probePool.ending) void this.#probePool.end();
  }

  async #ask(onAnswer: () => void): Promise<void> {
    const askedAt = performance.now();
    const [outcome] = await Promise.allSettled([askStanding(this.#probePool)]);
    this.standing = outcome.status === 'fulfilled' ? succeeding(this.standing, outcome.value) : undefined;
    this.failure = outcome.status === 'rejected' ? (outcome.reason as Error) : undefined;
    [this.askedAt, this.endedAt, this.#asking] = [askedAt, performance.now(), undefined];
    onAnswer();
  }
}

/** A standby that has stopped receiving falls back on its last checkpoint's timeline, without having left its own. */
function succeeding(last: Standing | undefined, next: Standing): Standing {
  return last?.cluster === next.cluster ? { ...next, follows: Math.max(last.follows, next.follows) } : next;
}
