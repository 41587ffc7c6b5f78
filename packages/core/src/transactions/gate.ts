import { databaseClosed } from './refusals';

let clock = 0;

/** A number that says when some work began, relative to other work and to the closing of a Database. */
export function tick(): number {
  return ++clock;
}

/** An outermost transaction, from its call to its result: in the queue, between attempts, and before its first statement. */
export interface OpenTransaction {
  /** The gate of its database, or null for storage that has none. Undefined until that is known. */
  gate(): Gate | null | undefined;
  readonly ended: Promise<unknown>;
}

export const openTransactions = new Set<OpenTransaction>();

/** Counts a Database's running work, so that closing can refuse what is new and wait for the rest. */
export class Gate {
  #running = 0;
  #closedAt = Infinity;
  #onIdle: (() => void) | undefined;

  get isClosed(): boolean {
    return this.#closedAt !== Infinity;
  }

  /** `since` is when the work that this is part of began. */
  admit(since: number | undefined): void {
    if (!this.isClosed || (since ?? Infinity) < this.#closedAt) return;
    throw databaseClosed();
  }

  /** Closing has given up waiting for what still runs. */
  assertNotEnded(): void {
    this.admit(0);
  }

  enter(): void {
    this.#running++;
  }

  leave(): void {
    if (--this.#running === 0) this.#onIdle?.();
  }

  track<T>(work: Promise<T>): Promise<T> {
    this.enter();
    return work.then(this.#leaveWith, this.#leaveFailing) as Promise<T>;
  }

  readonly #leaveWith = (result: unknown): unknown => (this.leave(), result);

  readonly #leaveFailing = (error: unknown): never => {
    this.leave();
    throw error;
  };

  async close(timeout: number): Promise<void> {
    this.#closedAt = tick();
    const ours = [...openTransactions].filter((open) => open.gate() === this || open.gate() === undefined);
    for (const { ended } of ours) this.track(ended).catch(() => undefined);
    if (this.#running > 0) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, timeout);
        this.#onIdle = () => resolve(clearTimeout(timer));
      });
    }
    this.#closedAt = 0;
  }
}
