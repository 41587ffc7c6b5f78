import type { Row } from '../adapter/adapter';
import { TransactionError, UnsupportedError } from '../errors/errors';
import { keyOrderOf } from '../query/compile-order';
import type { Locking, Shape } from '../query/compile-query';
import { selectRows } from './adapter-store';
import type { Call } from './call';
import { keyFilter, type KeyItem, rowsByKey } from './keys';
import { methodStore } from './method-store';

/** The lock that a query asks for. Outside a transaction it would be gone before the rows arrive. */
export function lockingIn({ outer: { unit } }: Call, { locking }: Shape): Locking | undefined {
  if (!locking || (unit && !unit.isSandbox)) return locking;
  throw new TransactionError('A lock lasts until its transaction ends, so this query has to be inside one.');
}

export async function readLocked(
  call: Call,
  items: readonly KeyItem[],
  locking: Locking,
): Promise<readonly (Row | undefined)[]> {
  const { plan, host } = call;
  if (!host.storesItself('read')) {
    const where = keyFilter(
      plan,
      items.map(({ key }) => key),
    );
    return rowsByKey(plan, items, await selectRows(call, where, { ...locking, order: keyOrderOf(plan) }));
  }
  if (!locking.whenLocked) return methodStore.lock(call, items);
  throw new UnsupportedError(
    `The repository of ${plan.name} stores its rows itself, so it has no skipLocked or noWait.`,
  );
}
