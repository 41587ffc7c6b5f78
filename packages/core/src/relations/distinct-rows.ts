import type { Row } from '../adapter/adapter';

type Lists = readonly (readonly Row[])[];

/** How often each list appears in the result, where that is not once. */
type Weights = readonly number[] | undefined;

/** The rows of several lists, each once. */
interface Distinct {
  readonly distinct: Row[];
  /** How often each appears in the result. */
  readonly appearances: number[];
  /** The lists again, with what was made of each distinct row in its place. */
  readonly listsOf: <T>(made: readonly T[]) => T[][];
}

export function distinctRows(lists: Lists, weights: Weights): Distinct {
  const [distinct, appearances]: [Row[], number[]] = [[], []];
  const placeOf = new Map<Row, number>();
  const places = lists.map((list, position) =>
    list.map((row) => {
      const place = placeOf.get(row) ?? distinct.length;
      if (place === distinct.length) placeOf.set(row, place);
      distinct[place] = row;
      appearances[place] = (appearances[place] ?? 0) + (weights?.[position] ?? 1);
      return place;
    }),
  );
  const listsOf = <T>(made: readonly T[]): T[][] => places.map((list) => list.map((place) => made[place] as T));
  return { distinct, appearances, listsOf };
}

/** The same for lists of which any two share all rows or none, so that a list's first row stands for it. */
export function distinctGroups(lists: Lists, weights: Weights): Distinct {
  const startOf = new Map<Row | undefined, number>();
  let count = 0;
  const starts = lists.map((list) => {
    const known = startOf.get(list[0]);
    if (known !== undefined) return known;
    startOf.set(list[0], count);
    return (count += list.length) - list.length;
  });
  const [distinct, appearances] = [new Array<Row>(count), new Array<number>(count).fill(0)];
  lists.forEach((list, position) => {
    for (let i = 0, place = starts[position] as number; i < list.length; i++, place++) {
      distinct[place] = list[i] as Row;
      appearances[place] = (appearances[place] as number) + (weights?.[position] ?? 1);
    }
  });
  const listsOf = <T>(made: readonly T[]): T[][] =>
    starts.map((start, position) => made.slice(start, start + (lists[position] as Row[]).length));
  return { distinct, appearances, listsOf };
}
