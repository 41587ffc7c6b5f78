import type { Row } from '../adapter/adapter';
import { positionsIn } from '../values/ordered-keys';

/** A list of rows for each of some owners. */
export interface RowLists {
  /** Each row once, in the order in which the lists first have it. */
  readonly distinct: readonly Row[];
  /** The lists, with what was made of each distinct row in its place. */
  readonly listsOf: <T>(made: readonly T[]) => T[][];
}

export function rowLists(lists: readonly (readonly Row[])[]): RowLists {
  const distinct: Row[] = [];
  const placeOf = new Map<Row, number>();
  const places = lists.map((list) =>
    list.map((row) => {
      let place = placeOf.get(row);
      if (place === undefined) placeOf.set(row, (place = distinct.push(row) - 1));
      return place;
    }),
  );
  return { distinct, listsOf: <T>(made: readonly T[]) => places.map((list) => list.map((place) => made[place] as T)) };
}

/**
 * For each key, the first `most` rows that have it. The rows are counted before they are placed, since a list that grows
 * takes several times the room of a few rows.
 */
export function rowsByOwner(
  keys: readonly unknown[],
  rows: readonly Row[],
  keyOf: (row: Row) => unknown,
  most = Infinity,
): RowLists {
  const positionOf = positionsIn(keys);
  const counts = keys.map(() => 0);
  const owners = rows.map((row) => {
    const owner = positionOf(keyOf(row));
    if (owner < 0 || counts[owner] === most) return -1;
    (counts[owner] as number)++;
    return owner;
  });
  let total = 0;
  const ends = counts.map((count) => (total += count) - count);
  const distinct = new Array<Row>(total);
  owners.forEach((owner, position) => {
    if (owner >= 0) distinct[(ends[owner] as number)++] = rows[position] as Row;
  });
  const listsOf = <T>(made: readonly T[]): T[][] =>
    keys.map((key) => {
      const owner = positionOf(key);
      return made.slice(ends[owner - 1] ?? 0, ends[owner]);
    });
  return { distinct, listsOf };
}

/** How often each distinct row appears in the result. `weights` says that of each owner, where it is not once. */
export function appearancesIn({ distinct, listsOf }: RowLists, weights?: readonly number[]): number[] {
  const appearances = distinct.map(() => 0);
  listsOf(distinct.map((_row, place) => place)).forEach((places, owner) => {
    for (const place of places) (appearances[place] as number) += weights?.[owner] ?? 1;
  });
  return appearances;
}
