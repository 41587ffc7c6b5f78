import { reportingTo } from './resource';
import type { Transaction } from './transaction';
import { selfReleasing, type TransactionLock } from './transaction-lock';

/** A transaction's place on a lock, which is released exactly once, whatever the lock and the user do. */
export class Turn {
  readonly #lock: TransactionLock;
  #state: 'waiting' | 'held' | 'abandoned' | 'released' = 'waiting';
  #error: unknown;
  #start: (() => void) | undefined;

  constructor(
    lock: TransactionLock,
    readonly transaction: Transaction,
  ) {
    this.#lock = lock;
    selfReleasing.add(transaction);
  }

  get isHeld(): boolean {
    return this.#state === 'held';
  }

  wait(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#start = resolve;
      Promise.resolve(this.#lock.submit(this.transaction)).catch(reject);
    });
  }

  /** The lock has fired the transaction, which may have given up waiting by now. */
  grant(): void {
    if (this.#state !== 'waiting' && this.#state !== 'abandoned') return;
    const isAbandoned = this.#state === 'abandoned';
    this.#state = 'held';
    if (isAbandoned) void this.release(this.#error);
    else this.#start?.();
  }

  async release(error: unknown): Promise<void> {
    if (this.#state === 'waiting') [this.#state, this.#error] = ['abandoned', error];
    if (this.#state !== 'held') return;
    this.#state = 'released';
    await reportingTo(undefined, () => this.#lock.release(error, this.transaction));
  }
}
