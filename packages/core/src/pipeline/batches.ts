import type { Row } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { lockRows } from './adapter-store';
import type { Call } from './call';
import { keyColumnsOf, keyFilter, keyOfRow } from './keys';

const ROWS_PER_BATCH = 1000;

/** Locks the matching rows and works through them in one transaction. Only their keys are held all at once. */
export function inLockedBatches(
  outer: Call,
  where: Filter,
  batchSize: number | undefined,
  work: (batch: Call, rows: readonly Row[]) => Promise<void>,
): Promise<number> {
  const { plan } = outer;
  const size = batchSize ?? ROWS_PER_BATCH;
  return outer.atomically(async (call) => {
    const keys = (await lockRows(call, where, keyColumnsOf(plan))).map((row) => keyOfRow(plan, row));
    let count = 0;
    for (let start = 0; start < keys.length; start += size) {
      const rows = await lockRows(call, keyFilter(plan, keys.slice(start, start + size)));
      await work(call.as(call.operation), rows);
      count += rows.length;
    }
    return count;
  });
}
