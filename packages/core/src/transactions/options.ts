import type { BeginOptions, IsolationLevel } from '../adapter/adapter';
import { TransactionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { isDuration, isSignal } from './signals';

/** How a transaction runs. */
export interface TransactionOptions extends BeginOptions {
  /**
   * What it does inside another. `'nested'`, the default, makes a savepoint. `'join'` shares the other's fate, and
   * `'mandatory'` does too but needs one. `'new'` is independent of it, and `'none'` runs in no transaction.
   */
  readonly propagation?: 'nested' | 'join' | 'new' | 'mandatory' | 'none';
  /** The milliseconds after which it is rolled back with a TimeoutError, waits and retries included. */
  readonly timeout?: number;
  /** How often to run it again after a serialization failure or a deadlock. Only an outermost one can be. */
  readonly retries?: number;
  /** Rolls it back, and stops its running statement. The call rejects with the signal's reason. */
  readonly signal?: AbortSignal;
}

export const NO_OPTIONS: TransactionOptions = Object.freeze({});

/** From the weakest to the strongest. */
const ISOLATION_LEVELS: readonly IsolationLevel[] = ['read committed', 'repeatable read', 'serializable'];
const PROPAGATIONS = ['nested', 'join', 'new', 'mandatory', 'none'];

const oneOf = (values: readonly unknown[]): [(value: unknown) => boolean, string] => [
  (value) => values.includes(value),
  `one of: ${values.join(', ')}`,
];

const DEMANDS: Readonly<Record<keyof TransactionOptions, [test: (value: unknown) => boolean, demand: string]>> = {
  isolation: oneOf(ISOLATION_LEVELS),
  readOnly: oneOf([true, false]),
  propagation: oneOf(PROPAGATIONS),
  timeout: [isDuration, 'a whole number of milliseconds, above 0'],
  retries: [(value) => Number.isSafeInteger(value) && (value as number) >= 0, 'a whole number, 0 or more'],
  signal: [isSignal, 'an AbortSignal'],
};

export function checkTransactionOptions(options: TransactionOptions): void {
  if (options === NO_OPTIONS) return;
  checkOptions('A transaction', options, Object.keys(DEMANDS), TransactionError);
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    const [test, demand] = DEMANDS[name as keyof TransactionOptions];
    if (!test(value)) throw new TransactionError(`A transaction's ${name} must be ${demand}.`);
    if (options.propagation === 'none' && name !== 'propagation') {
      throw new TransactionError(
        `With propagation 'none' there is no transaction, so ${name} cannot apply. Remove one.`,
      );
    }
  }
}

/** A transaction inside another gets that one's level, and stays read-only if that is. */
export function inheriting(outer: BeginOptions, { isolation, readOnly }: BeginOptions): BeginOptions {
  const strength = (level: BeginOptions['isolation'] = 'read committed'): number => ISOLATION_LEVELS.indexOf(level);
  if (strength(isolation) <= strength(outer.isolation)) return readOnly ? { ...outer, readOnly } : outer;
  throw new TransactionError(
    `A transaction inside another cannot be more isolated than that. Make the outer one '${isolation}', or give this one propagation 'new'.`,
  );
}
