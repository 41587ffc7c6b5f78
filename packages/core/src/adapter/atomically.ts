import type { RequestScope, TransactionSupport } from './adapter';

/** For an adapter whose request takes several steps: runs them in a transaction, or a savepoint of the scope's. */
export async function atomically<T>(
  transactions: TransactionSupport,
  scope: RequestScope,
  work: (scope: RequestScope) => Promise<T>,
): Promise<T> {
  const transaction = await transactions.begin({}, scope);
  try {
    const result = await work({ ...scope, transaction });
    await transactions.commit(transaction);
    return result;
  } catch (error) {
    await transactions.rollback(transaction).catch(() => undefined);
    throw error;
  }
}
