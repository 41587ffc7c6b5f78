import type { Row } from '../adapter/adapter';
import type { Call } from '../pipeline/call';
import { tick } from '../transactions/gate';
import type { UnitOfWork } from '../transactions/unit-of-work';

const transactionOf = ({ outer: { unit } }: Call): UnitOfWork | undefined =>
  unit?.isSandbox === false ? unit.outermost : undefined;

/** How new the rows of one call's result are. Calls that overlap do not end in the order in which they saw a row. */
export class Recency {
  readonly #transaction: UnitOfWork | undefined;
  /** A call that began after this has seen the same rows or later ones. */
  #since: number;
  #awaitsCommit: boolean;

  constructor(call: Call) {
    const { isWrite, began } = call.origin;
    this.#transaction = transactionOf(call);
    this.#since = isWrite ? tick() : began;
    this.#awaitsCommit = isWrite && this.#transaction !== undefined;
    if (this.#awaitsCommit) call.outer.unit?.aftermath.addCallback(() => Promise.resolve(this.#noteCommit()));
  }

  /** Whether `held`, one of these rows, should give way to what another call has found. */
  yieldsTo(call: Call, held: Row, found: Row): boolean {
    const { origin, plan } = call;
    const transaction = transactionOf(call);
    const isApart = transaction !== this.#transaction;
    if (origin.began >= this.#since && !(isApart && this.#awaitsCommit)) return true;
    const [ours, theirs] = [held, found].map((row) => plan.version && row[plan.version.column]);
    if (typeof ours === 'number' && typeof theirs === 'number' && ours !== theirs) return theirs > ours;
    // A transaction may have waited for a lock, and must then act on what it has locked.
    return origin.isWrite || (isApart && transaction !== undefined);
  }

  /** A row that a transaction reads back is no more committed than it was. */
  followedBy(next: Recency): Recency {
    return this.#awaitsCommit && !next.#awaitsCommit && next.#transaction === this.#transaction ? this : next;
  }

  #noteCommit(): void {
    [this.#since, this.#awaitsCommit] = [tick(), false];
  }
}
