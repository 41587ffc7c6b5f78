import { isPlainObject } from '../values/kinds';

/**
 * A condition made by `Op`. Nothing else is one: plain data in a filter is always a value.
 * `T` is the type of the field that it fits.
 */
export class Operator<T = unknown> {
  /** Only carries the type; it is never set. */
  declare private readonly fits?: T;

  /** @internal */
  constructor(
    /** @internal */
    readonly name: string,
    /** @internal */
    readonly operands: readonly unknown[],
  ) {
    Object.freeze(this);
  }

  /**
   * Whether this joins whole filters, rather than conditions on one value.
   * @internal
   */
  get holdsFilters(): boolean {
    if (this.name !== 'and' && this.name !== 'or' && this.name !== 'not') return this.name === 'all';
    return this.operands.some((operand) =>
      operand instanceof Operator ? operand.holdsFilters : isPlainObject(operand),
    );
  }
}

/** An amount to add to a stored number, made by `Op.increment`. */
export class Increment<T = number | bigint | string> {
  declare private readonly fits?: T;

  /** @internal */
  constructor(
    /** @internal */
    readonly amount: unknown,
  ) {
    Object.freeze(this);
  }
}

/** What a value or operator is about. */
export type OperandOf<T> = T extends Operator<infer Inner> ? Inner : T;

function binary(name: string): <const T>(value: T) => Operator<T> {
  return (value) => new Operator(name, [value]);
}

/**
 * The operators of a filter.
 *
 * @example
 * await tracks.find({ where: Op.or({ genreId: Op.in([1, 2]) }, { milliseconds: Op.gt(300_000) }) });
 */
export const Op = Object.freeze({
  /** Equal to the value, as the bare value is. */
  eq: binary('eq'),
  /** Not equal to the value; null is not equal. */
  ne: binary('ne'),
  gt: binary('gt'),
  gte: binary('gte'),
  lt: binary('lt'),
  lte: binary('lte'),
  /** Equal to one of the values. An empty list matches no row. */
  in: <const T>(values: readonly T[]): Operator<T> => new Operator('in', [values]),
  /** Equal to none of the values; null is equal to none. */
  notIn: <const T>(values: readonly T[]): Operator<T> => new Operator('notIn', [values]),
  /** From `low` to `high`, both included. */
  between: <const Low, const High>(low: Low, high: High): Operator<Low | High> => new Operator('between', [low, high]),
  isNull: (): Operator<never> => new Operator('isNull', []),
  notNull: (): Operator<never> => new Operator('notNull', []),
  /** All of some conditions on one field, or of some whole filters. */
  and: <const T extends readonly unknown[]>(...parts: T): Operator<OperandOf<T[number]>> => new Operator('and', parts),
  /** Any of some conditions on one field, or of some whole filters. */
  or: <const T extends readonly unknown[]>(...parts: T): Operator<OperandOf<T[number]>> => new Operator('or', parts),
  /** Exactly the rows that the condition or filter does not match. */
  not: <const T>(part: T): Operator<OperandOf<T>> => new Operator('not', [part]),
  /** The filter that says "every row", which `updateWhere` and `deleteWhere` want said. */
  all: new Operator<never>('all', []),
  /** Adds to a stored number in place, where null counts as zero. A negative amount subtracts. */
  increment: <T extends number | bigint | string = number>(amount: T): Increment<T> => new Increment(amount),
});
