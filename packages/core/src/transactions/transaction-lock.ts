import { currentFrame, inFrame } from '../context/frame';
import { TransactionError } from '../errors/errors';
import { reportingTo } from './resource';
import type { Transaction } from './transaction';

/** A queue for transactions. */
export interface TransactionLock {
  /** Calls the transaction's `fire()` when its turn has come. */
  submit(transaction: Transaction): unknown;
  /** Ends a transaction's turn. `error` is what it failed with. */
  release(error?: unknown, transaction?: Transaction): unknown;
}

/** The transactions that release their own turn, and that a stray `release()` must therefore leave alone. */
export const selfReleasing = new WeakSet<Transaction>();

/**
 * Runs a number of transactions at a time, first in, first out.
 *
 * @example
 * Transaction.setLock(new SynchronousLock(1, undefined, (error) => error && log(error)));
 */
export class SynchronousLock implements TransactionLock {
  readonly #onBegin: ((transaction: Transaction) => unknown) | undefined;
  readonly #onEnd: ((error: unknown, transaction: Transaction) => unknown) | undefined;
  readonly #running = new Set<Transaction>();
  readonly #waiting = new Set<() => void>();
  #free: number;

  /** `onBegin` and `onEnd` are awaited at each end of each transaction's turn. */
  constructor(
    slots = 1,
    onBegin?: (transaction: Transaction) => unknown,
    onEnd?: (error: unknown, transaction: Transaction) => unknown,
  ) {
    if (!Number.isSafeInteger(slots) || slots < 1)
      throw new TransactionError('A SynchronousLock needs 1 or more slots.');
    this.#free = slots;
    this.#onBegin = onBegin;
    this.#onEnd = onEnd;
  }

  /** Gives the transaction's result. Its turn lasts until `release`, or until it fails. */
  submit<R>(transaction: Transaction<R>): Promise<R> {
    const result = this.#runInTurn(transaction);
    // The failure goes to `onEnd`, so a caller need not wait for it.
    result.catch(() => undefined);
    return result;
  }

  /** Ends the turn of this transaction, or of the ambient one, or else of the oldest that was submitted directly. */
  async release(error?: unknown, transaction?: Transaction): Promise<void> {
    const ending =
      transaction ?? currentFrame().turn?.transaction ?? [...this.#running].find((one) => !selfReleasing.has(one));
    if (!ending || !this.#running.delete(ending)) return;
    if (this.#onEnd) await reportingTo(undefined, () => unqueued(() => this.#onEnd?.(error, ending)));
    const [next] = this.#waiting;
    if (next && this.#waiting.delete(next)) next();
    else this.#free++;
  }

  async #runInTurn<R>(transaction: Transaction<R>): Promise<R> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
    this.#running.add(transaction);
    try {
      if (this.#onBegin) await unqueued(() => this.#onBegin?.(transaction));
      return await transaction.fire();
    } catch (error) {
      await this.release(error, transaction);
      throw error;
    }
  }
}

/** A transaction in a hook would queue behind the turn that the hook is part of. */
function unqueued<T>(hook: () => T): T {
  const frame = currentFrame();
  return inFrame({ ...frame, suspended: frame.suspended ?? [] }, hook);
}
