import type { UnitOfWork } from '../transactions/unit-of-work';
import type { Values } from '../values/kinds';
import { oncePer } from '../values/once';
import { hasSnapshot } from './recency';

export type ByKey = Map<unknown, Values>;

/**
 * An identity map's instances of one model, for one caller. Two open transactions that shared one would save each
 * other's edits, so the later gets one of its own.
 */
export class Instances {
  readonly shared: ByKey = new Map();
  readonly #ownOf = oncePer<UnitOfWork, ByKey>(() => new Map());
  readonly #apart = new WeakSet<Values>();
  /** The last transaction that was given each shared instance. */
  readonly #holders = new WeakMap<Values, UnitOfWork>();
  readonly #lockers = new WeakMap<Values, UnitOfWork>();

  /** Where a row's instance is to be found or put. `saved` is the one that a write was given for it. */
  placeFor(
    key: unknown,
    transaction: UnitOfWork | undefined,
    saved: Values | undefined,
    looksBackFrom: (known: Values) => boolean,
  ): ByKey {
    const known = this.#sharedAt(key);
    if (known && known === saved) return this.shared;
    const own = transaction && this.#ownOf(transaction);
    if (saved && this.#apart.has(saved) && own?.get(key) !== saved) return new Map([[key, saved]]);
    if (own?.has(key)) return own;
    if (!own || !known) return this.shared;
    const holder = this.#holders.get(known);
    return (holder?.isOpen && holder !== transaction) || looksBackFrom(known) ? own : this.shared;
  }

  placesOf(transaction: UnitOfWork | undefined): ByKey[] {
    return transaction ? [this.shared, this.#ownOf(transaction)] : [this.shared];
  }

  noteGiven(instance: Values, place: ByKey, transaction: UnitOfWork | undefined, isLocked: boolean): void {
    if (transaction && isLocked) this.#lockers.set(instance, transaction);
    if (place !== this.shared) this.#apart.add(instance);
    else if (transaction && !this.#holders.get(instance)?.isOpen) this.#holders.set(instance, transaction);
  }

  /** While a transaction has a row's lock, nobody else can have a newer row than it has. */
  isLockedAgainst(transaction: UnitOfWork | undefined, known: Values): boolean {
    const locker = this.#lockers.get(known);
    return locker !== transaction && locker?.isOpen === true;
  }

  /** Waits for the end of a transaction that counts on the shared instance to stay as it is. */
  outsideSnapshots(known: Values, change: () => void): void {
    const holder = this.#holders.get(known);
    if (holder?.isOpen && hasSnapshot(holder)) holder.afterEnd(() => this.outsideSnapshots(known, change));
    else change();
  }

  #sharedAt(key: unknown): Values | undefined {
    const known = this.shared.get(key);
    // Whoever waited for the holder's lock may be answered before the holder hears that its rollback is done.
    if (known && this.#holders.get(known)?.isAborted) this.shared.delete(key);
    return this.shared.get(key);
  }
}
