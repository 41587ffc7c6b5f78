import type { Row } from '../adapter/adapter';
import type { Call } from '../pipeline/call';
import { tick } from '../transactions/gate';
import type { UnitOfWork } from '../transactions/unit-of-work';
import { deepEqual } from '../values/deep';

export function transactionOf(unit: UnitOfWork | undefined): UnitOfWork | undefined {
  return unit?.isSandbox === false ? unit.outermost : undefined;
}

export function hasSnapshot({ asked: { isolation = 'read committed' } }: UnitOfWork): boolean {
  return isolation !== 'read committed';
}

/** How new some rows of a call's result are. Calls that overlap do not end in the order in which they saw a row. */
export class Recency {
  readonly givenAt = tick();
  readonly transaction: UnitOfWork | undefined;
  readonly #call: Call;
  readonly #askedAt: number;

  constructor(call: Call, askedAt: number) {
    [this.#call, this.#askedAt] = [call, askedAt];
    this.transaction = transactionOf(call.outer.unit);
  }

  /** Whether this is a read that may have found an older row than another call has given meanwhile. */
  isOvertakenBy(other: Recency, found: Row, given: Row): boolean {
    const { origin } = this.#call;
    const isApart = this.transaction !== other.transaction;
    if (origin.isWrite || this.#askedAt >= other.#seenFrom(isApart)) return false;
    // What its own handler has read or written does not outrank it.
    if (other.#call.isInside((outer) => outer === origin)) return false;
    const lead = this.#versionsAhead(found, given);
    if (lead !== 0) return lead < 0;
    // A transaction may have waited for a lock, and must then act on what it has locked.
    return !isApart || !this.transaction;
  }

  /** Whether this is a transaction's read of what may be an older row than someone else has given. */
  looksBackFrom(other: Recency, found: Row, given: Row): boolean {
    const { origin, outer } = this.#call;
    if (origin.isWrite || !this.transaction || this.transaction === other.transaction) return false;
    const lead = this.#versionsAhead(found, given);
    if (lead !== 0) return lead < 0;
    const isSinceBegin = Math.max(other.givenAt, other.#seenFrom(true)) > (outer.since ?? 0);
    return hasSnapshot(this.transaction) && isSinceBegin && !deepEqual(found, given);
  }

  /** Whether another call may have given something newer than this one, whose transaction has committed by now. */
  isOutdatedBy(other: Recency, found: Row, given: Row): boolean {
    const lead = this.#versionsAhead(found, given);
    if (lead !== 0) return lead < 0;
    const isLater = other.givenAt > this.givenAt;
    if (this.transaction && this.transaction === other.transaction)
      return isLater || (!this.#call.origin.isWrite && other.#seenFrom(false) > this.#askedAt);
    if (this.#call.operation !== 'read') {
      // A write has held the row's lock until its commit, and only a plain read could have got past that.
      const isPlainRead = !other.#call.origin.isWrite && !other.transaction;
      return isPlainRead ? other.#askedAt >= this.#seenFrom(true) : isLater;
    }
    if (this.transaction && hasSnapshot(this.transaction)) return true;
    const seenFrom = other.transaction?.hasWritten ? other.transaction.aftermath.committedAt : other.givenAt;
    return (seenFrom ?? Infinity) > this.#askedAt;
  }

  /** A row that a transaction reads back is no more committed than it was. */
  followedBy(next: Recency): Recency {
    const isReadBack = this.#call.origin.isWrite && !next.#call.origin.isWrite;
    return isReadBack && this.transaction && next.transaction === this.transaction ? this : next;
  }

  #versionsAhead(found: Row, given: Row): number {
    const { version } = this.#call.plan;
    const [ours, theirs] = [found, given].map((row) => version && row[version.column]);
    return typeof ours === 'number' && typeof theirs === 'number' ? ours - theirs : 0;
  }

  /** A request that is sent from then on finds these rows, or later ones. */
  #seenFrom(isApart: boolean): number {
    if (!this.#call.origin.isWrite) return this.#askedAt;
    return isApart && this.transaction ? (this.transaction.aftermath.committedAt ?? Infinity) : this.givenAt;
  }
}
