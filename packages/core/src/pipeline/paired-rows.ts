import type { Row } from '../adapter/adapter';
import type { Plan } from '../plan/plan';
import { inLanes } from '../values/lanes';
import { type Keyed, rowsByKey } from './keys';

/** Finds the rows that have any of these keys. */
type Select = (items: readonly Keyed[]) => Promise<readonly Row[]>;

/** Two keys of these types that differ never find the same row. */
const EXACT_TYPES: readonly unknown[] = ['integer', 'bigint', 'uuid'];

/** So that other callers still find a connection. */
const MOST_AT_ONCE = 4;

/**
 * The row that each key would find alone. A key may be equal to a row's for the database and not for JavaScript, as in a
 * column that pads or ignores case, so the keys that pair with no row are asked for again.
 */
export async function pairedRows(
  plan: Plan,
  items: readonly Keyed[],
  select: Select,
  isInTransaction: boolean,
): Promise<readonly (Row | undefined)[]> {
  const rows = await select(items);
  const paired = rowsByKey(plan, items, rows);
  if (rows.length === 0 || !paired.includes(undefined)) return paired;
  const isEachRowTaken = new Set(paired).size > rows.length;
  if (isEachRowTaken && plan.keys.every(({ type }) => EXACT_TYPES.includes(type))) return paired;

  const unpaired = items.filter((_item, position) => !paired[position]);
  const found = await (unpaired.length < items.length
    ? pairedRows(plan, unpaired, select, isInTransaction)
    : eachAlone(unpaired, select, isInTransaction ? 1 : MOST_AT_ONCE));
  let next = 0;
  return paired.map((row) => row ?? found[next++]);
}

async function eachAlone(items: readonly Keyed[], select: Select, lanes: number): Promise<(Row | undefined)[]> {
  const rows = items.map((): Row | undefined => undefined);
  await inLanes(items, lanes, async (item, position) => ([rows[position]] = await select([item])));
  return rows;
}
