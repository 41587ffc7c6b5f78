import type { Database } from 'decorm';
import { inSandbox } from 'decorm/internal';

/**
 * Runs a test in a transaction that is always rolled back. The code under test sees none: its own transactions commit and
 * roll back as usual, a failed statement fails alone, and its after-commit work runs.
 *
 * @example
 * test('signs up', () => sandbox(db, async () => { … }));
 */
export function sandbox<T>(db: Database, test: () => T | PromiseLike<T>): Promise<T> {
  return inSandbox(db, test);
}
