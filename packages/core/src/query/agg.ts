import type { Computation } from '../adapter/adapter';

/** A figure to compute for each group, made by `Agg`. `Fn` is its function, and `Field` the name of what it is of. */
export class Aggregate<Fn extends Computation['fn'] = Computation['fn'], Field = string> {
  /** Only carries the types; it is never set. */
  declare protected readonly of: [Fn, Field];

  /** @internal */
  constructor(
    /** @internal */
    readonly fn: Computation['fn'],
    /** @internal */
    readonly operands: readonly unknown[],
  ) {
    Object.freeze(this);
  }
}

function aggregate<Fn extends Computation['fn']>(
  fn: Fn,
): <const Field extends string>(field: Field) => Aggregate<Fn, Field> {
  return (field) => new Aggregate(fn, [field]);
}

/**
 * The figures that `aggregate` can compute. They leave nulls out, and all but a count are null where nothing is left.
 *
 * @example
 * await invoices.aggregate({ groupBy: ['country'], compute: { revenue: Agg.sum('total'), orders: Agg.count() } });
 */
export const Agg = Object.freeze({
  /** The number of rows, or of a field's values. */
  count: <const Field extends string = never>(
    ...operands: [] | [field: Field, options?: { distinct?: boolean }]
  ): Aggregate<'count', Field> => new Aggregate('count', operands),
  /** The sum, in the field's type, and exact unless that is a float. */
  sum: aggregate('sum'),
  /** The mean: a number for numbers, and for a decimal or bigint a decimal of up to 16 places. */
  avg: aggregate('avg'),
  min: aggregate('min'),
  max: aggregate('max'),
});
