import { QueryError } from '../errors/errors';
import { kindOf } from './kinds';

const MOST_LISTENERS = 10_000;

export function requireFunction(subject: string, listener: unknown): void {
  if (typeof listener !== 'function')
    throw new QueryError(`A listener of ${subject} must be a function, not ${kindOf(listener)}.`);
}

/** A bounded list. One that is added twice is there twice, and each removal takes only its own. */
export class Listeners<T> {
  readonly #entries = new Set<{ readonly listener: T }>();

  constructor(readonly subject: string) {}

  get size(): number {
    return this.#entries.size;
  }

  /** Gives the function that removes it. */
  add(listener: T): () => void {
    if (this.size >= MOST_LISTENERS) {
      throw new QueryError(
        `There are ${MOST_LISTENERS} listeners of ${this.subject}, the most there can be. To remove one, call the function that adding it gave.`,
      );
    }
    const entry = { listener };
    this.#entries.add(entry);
    return () => void this.#entries.delete(entry);
  }

  /** Those that are there now and are still there when their turn comes. */
  *all(): Generator<T> {
    for (const entry of [...this.#entries]) if (this.#entries.has(entry)) yield entry.listener;
  }

  clear(): void {
    this.#entries.clear();
  }
}
