import type { Row } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { TransactionError } from '../errors/errors';
import { selectRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import { columnsOf } from './joins';

/**
 * A transaction that reads one snapshot cannot see a child that was committed after it began. A constraint would still
 * find that; where none applies, a look from outside the transaction does. The parents are locked, so no more can come.
 */
export async function refuseLateChildren(children: Call, where: Filter, parent: string): Promise<void> {
  const { plan, host, outer } = children;
  const { isolation = 'read committed' } = outer.unit?.asked ?? {};
  if (isolation === 'read committed' || outer.unit?.holdsOnlyWriter(host.link.resource)) return;
  const columns = plan.keys.length > 0 ? columnsOf(plan.keys) : undefined;
  const identify = (row: Row): string => JSON.stringify(row);
  const seen = new Set((await selectRows(children, where, { columns })).map(identify));
  // The rows that it skips as locked are those which this transaction has moved or removed.
  const outside = children.as('read', { ...outer, unit: undefined });
  const committed = await selectRows(outside, where, { columns, lock: 'share', whenLocked: 'skip' });
  if (committed.every((row) => seen.has(identify(row)))) return;
  throw new TransactionError(
    `Another transaction has given this ${parent} a ${plan.name} since this one began. Run the transaction again, or give it \`retries\`.`,
    { retryable: true },
  );
}
