import { type Adapter, ConnectionError, ModelDefinitionError, type RequestScope, TransactionError } from 'decorm';
import { checkOptions, databaseClosed, isDuration, pause, perform, reportFailure, withAny } from 'decorm/internal';
import { layerAround, requireAdapter } from './layer';

/** What `retrying()` takes. */
export interface RetryOptions {
  /** How often a request is tried again. Defaults to 4. */
  retries?: number;
  /** The most milliseconds before the first of those. It doubles each time. Defaults to 100. */
  delay?: number;
  /** Where the doubling stops. Defaults to 2,000. */
  maxDelay?: number;
  /** Is told of each failure that will be retried. */
  onRetry?: (error: unknown, retry: { count: number; delay: number }) => unknown;
}

/** SQLSTATE classes for a wrong password and an unknown database. */
const LASTING = /^(28|3D)/;

/** By the adapter's contract these have left nothing. A commit that may have happened is neither. */
function isWorthRetrying(error: unknown): boolean {
  if (error instanceof TransactionError) return error.retryable;
  return (
    error instanceof ConnectionError && !LASTING.test(String((error.cause as { code?: unknown } | undefined)?.code))
  );
}

/**
 * Tries again what failed for a passing reason and is known to have left nothing: a request outside a transaction, or the
 * start of one.
 *
 * @example
 * const db = new Database({ adapter: retrying(postgres(url), { retries: 6 }), models: [User] });
 */
export function retrying<A extends Adapter>(adapter: A, options: RetryOptions = {}): A {
  requireAdapter('retrying()', adapter);
  checkOptions('retrying()', options, ['retries', 'delay', 'maxDelay', 'onRetry'], ModelDefinitionError);
  const { retries = 4, delay: first = 100, maxDelay = 2000, onRetry = () => undefined } = options;
  if (![retries, first, maxDelay].every((value) => isDuration(value, 0)) || typeof onRetry !== 'function')
    throw new ModelDefinitionError(
      "retrying()'s retries and delays must be whole numbers, and its onRetry a function.",
    );
  const inner = adapter.transactions;
  const closing = new AbortController();

  async function persisting<T>({ signal }: RequestScope, attempt: () => Promise<T>, again = attempt): Promise<T> {
    for (let count = 1; ; count++) {
      try {
        return await (count === 1 ? attempt() : again());
      } catch (error) {
        if (count > retries || !isWorthRetrying(error) || closing.signal.aborted || signal?.aborted) throw error;
        // Chance keeps the callers that failed together from coming back together.
        const delay = Math.round((Math.min(first * 2 ** Math.min(count - 1, 31), maxDelay) * (1 + Math.random())) / 2);
        new Promise((resolve) => resolve(onRetry(error, { count, delay }))).catch((failure: unknown) =>
          reportFailure(inner, failure),
        );
        await withAny([closing.signal, ...(signal ? [signal] : [])], (either) => pause(delay, either));
      }
    }
  }

  /** A failure dooms a transaction, so only one that had done nothing before can go on. */
  function sending<T>(scope: RequestScope, attempt: () => Promise<T>): Promise<T> {
    if (scope.transaction === undefined) return persisting(scope, attempt);
    const restart = inner.restarterOf?.(scope.transaction);
    return restart ? persisting(scope, attempt, () => restart(scope.signal).then(attempt)) : attempt();
  }

  return layerAround(adapter, (exchange, scope) => sending(scope, () => perform(adapter, exchange, scope)), {
    transactions: {
      base: inner.base ?? inner,
      begin: (asked, scope) => sending(scope, () => inner.begin(asked, scope)),
      commit: (transaction) => inner.commit(transaction),
      rollback: (transaction) => inner.rollback(transaction),
      restarterOf: inner.restarterOf?.bind(inner),
      isOnlyWriter: inner.isOnlyWriter?.bind(inner),
    },
    close() {
      closing.abort(databaseClosed());
      return adapter.close();
    },
  });
}
