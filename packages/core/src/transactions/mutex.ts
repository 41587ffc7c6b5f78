import { type Eventual, promised } from '../values/eventual';
import { isPromiseLike } from '../values/kinds';
import { untilAborted } from './signals';

/** How long a waiter puts up with a holder that makes no progress. */
export interface Patience {
  readonly milliseconds: number;
  error(): Error;
  /** Says that the holder has done work since it was last asked, which renews the wait. */
  progressed?(): boolean;
}

interface Waiter {
  readonly since: number;
  resolve(): void;
  reject(error: Error): void;
  next?: Waiter;
}

/** A first-in, first-out lock. A long queue that keeps moving never times out. */
export class Mutex {
  readonly #patience: Patience | undefined;
  #held = false;
  #first: Waiter | undefined;
  #last: Waiter | undefined;
  #progressAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(patience?: Patience) {
    this.#patience = patience;
  }

  get isHeld(): boolean {
    return this.#held;
  }

  /** Gives a promise only when there is a wait. */
  acquire(signal?: AbortSignal): Promise<void> | undefined {
    if (this.#held) return this.#queue(signal);
    this.#held = true;
    return undefined;
  }

  #queue(signal: AbortSignal | undefined): Promise<void> {
    const turn = new Promise<void>((resolve, reject) => {
      const waiter = { since: performance.now(), resolve, reject };
      if (this.#last) this.#last.next = waiter;
      else this.#first = waiter;
      this.#last = waiter;
      this.#watch();
    });
    if (!signal) return turn;
    return Promise.resolve(untilAborted(turn, signal)).catch((error: unknown) => {
      // Its place in the queue stays, and is passed on when it comes up.
      turn.then(
        () => this.release(),
        () => undefined,
      );
      throw error;
    });
  }

  release(): void {
    const waiter = this.#first && this.#shift();
    this.#held = waiter !== undefined;
    if (!waiter) return;
    this.#progressAt = performance.now();
    waiter.resolve();
  }

  run<T>(work: () => Eventual<T>, signal?: AbortSignal): Promise<T> {
    return promised(() => this.hold(work, signal));
  }

  /** `run`, without a promise where nothing waits. */
  hold<T>(work: () => Eventual<T>, signal?: AbortSignal): Eventual<T> {
    const wait = this.acquire(signal);
    return wait ? wait.then(() => this.#whileHeld(work)) : this.#whileHeld(work);
  }

  #whileHeld<T>(work: () => Eventual<T>): Eventual<T> {
    let result: Eventual<T>;
    try {
      result = work();
    } catch (error) {
      this.release();
      throw error;
    }
    return this.releaseAfter(result);
  }

  /** For a holder whose work has begun. `onFailure` is told before the next in line starts. */
  releaseAfter<T>(result: Eventual<T>, onFailure?: (error: unknown) => unknown): Eventual<T> {
    if (isPromiseLike(result)) return this.#releaseLater(result, onFailure);
    this.release();
    return result;
  }

  #releaseLater<T>(pending: PromiseLike<T>, onFailure: ((error: unknown) => unknown) | undefined): Promise<T> {
    return Promise.resolve(pending).then(
      (result) => (this.release(), result),
      (error: unknown) => {
        onFailure?.(error);
        this.release();
        throw error;
      },
    );
  }

  #shift(): Waiter | undefined {
    const waiter = this.#first;
    this.#first = waiter?.next;
    if (!this.#first) {
      this.#last = undefined;
      clearTimeout(this.#timer);
      this.#timer = undefined;
    }
    return waiter;
  }

  #watch(): void {
    const patience = this.#patience;
    if (!patience || !this.#first || this.#timer !== undefined) return;
    const timeLeft = (waiter: Waiter): number =>
      Math.max(waiter.since, this.#progressAt) + patience.milliseconds - performance.now();
    this.#timer = setTimeout(
      () => {
        this.#timer = undefined;
        if (patience.progressed?.()) this.#progressAt = performance.now();
        while (this.#first && timeLeft(this.#first) <= 0) this.#shift()?.reject(patience.error());
        this.#watch();
      },
      Math.max(0, timeLeft(this.#first)),
    );
  }
}
