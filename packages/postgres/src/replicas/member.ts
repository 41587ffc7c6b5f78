import { ConnectionError } from 'decorm';
import type { Pool } from 'pg';
import type { Leases } from '../leases';
import { askStanding, type Standing } from './probe';

/** The SQLSTATEs of a server that is up, and has no place or no rights for the question. */
const MUTE = /^(42|53)/;
/** Those of one that turns the account away, which is also a way to fence an old primary. */
const SHUT_OUT = /^28/;

/** One server of several, and what it last said of itself. */
export class Member {
  /** Undefined until it has answered, and after it has failed to. */
  standing: Standing | undefined;
  failure: Error | undefined;
  /** When the question that was last answered, or not, was asked. */
  askedAt = -Infinity;
  endedAt = -Infinity;
  /** When the newest connection for calls was made. */
  connectedAt = -Infinity;
  /** The question that is under way. */
  asking: Promise<void> | undefined;
  readonly #probePool: Pool;

  /** Questions have a connection of their own, so that a busy pool does not pass for a dead server. */
  constructor(
    readonly leases: Leases,
    probePool: Pool,
  ) {
    this.#probePool = probePool.on('error', () => this.#onConnectionLost());
    leases.pool.on('connect', () => (this.connectedAt = performance.now()));
  }

  get isStandby(): boolean {
    return this.standing !== undefined && this.standing.timeline === undefined;
  }

  get isWritable(): boolean {
    return this.standing?.timeline !== undefined;
  }

  get isUpButMute(): boolean {
    return MUTE.test(this.#failureCode);
  }

  get isRefusing(): boolean {
    return this.isUpButMute || SHUT_OUT.test(this.#failureCode);
  }

  /** To begin a sentence. */
  get name(): string {
    const { address, port } = this.leases.server;
    return `The server at ${address}:${port}`;
  }

  get #failureCode(): string {
    return String((this.failure?.cause as { code?: unknown } | undefined)?.code);
  }

  /** One question at a time. `onAnswer` is that of the caller who started it. */
  ask(onAnswer: () => void): Promise<void> {
    return (this.asking ??= this.#ask(onAnswer));
  }

  async close(): Promise<void> {
    await this.leases.close();
    // A question that hangs ends by its own timeout.
    if (!this.#probePool.ending) void this.#probePool.end();
  }

  async #ask(onAnswer: () => void): Promise<void> {
    const askedAt = performance.now();
    const [outcome] = await Promise.allSettled([askStanding(this.#probePool)]);
    const last = this.standing;
    this.standing = outcome.status === 'fulfilled' ? succeeding(last, outcome.value) : undefined;
    this.failure = outcome.status === 'rejected' ? (outcome.reason as Error) : undefined;
    [this.askedAt, this.endedAt, this.asking] = [askedAt, performance.now(), undefined];
    onAnswer();
  }

  /** A primary may come back as a standby, and a crashed standby takes reads before it has replayed all that it had. */
  #onConnectionLost(): void {
    if (this.isWritable) this.endedAt = -Infinity;
    if (!this.isStandby) return;
    this.standing = undefined;
    this.leases.dropAll(new ConnectionError('The connection to a replica was lost. Try the call again.'));
  }
}

/** A standby that has stopped receiving falls back on its last checkpoint's timeline, without having left its own. */
function succeeding(last: Standing | undefined, next: Standing): Standing {
  return last?.startedAt === next.startedAt ? { ...next, follows: Math.max(last.follows, next.follows) } : next;
}
