import { isPlainObject } from '../values/kinds';

/**
 * A condition made by `Op`. Nothing else is one: plain data in a filter is always a value.
 * `T` is the type of the field that it fits.
 */
export class Operator<T = unknown> {
  /** Only carries the type; it is never set. */
  declare protected readonly fits: T;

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
  declare protected readonly fits: T;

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

/** Marks the operators that fit any text. */
export interface TextPattern {
  readonly textPattern: true;
}

/** Marks the operators that fit a relation to one row, with a filter of type `W`. */
export interface RelatedRow<W> {
  readonly relatedRow: W;
}

/** Marks the operators that fit a relation to many rows, with a filter of type `W`. */
export interface RelatedRows<W> {
  readonly relatedRows: W;
}

/** Stands for the type that the place of a call asks for, where the call is in no such place. */
export interface Unplaced {
  readonly unplaced: true;
}

/**
 * A `T`, or logic on such. The first member adds nothing to that: the compiler works out every property of a union's
 * first member, and a filter has one for each dotted path.
 */
export type WithLogic<T> = Operator<never> | T | Operator<T>;

/** What fits a place of type `T`, which is not inferred from it. So a misspelt field is reported where it is written. */
export type Fitting<T> = [WithLogic<T>][T extends unknown ? 0 : never];

/** The type that the place asks for, or else that of what was given. */
export type Placed<T, Given> = [T] extends [Unplaced] ? OperandOf<Given> : T;

/** The signature of `Op.and` and `Op.or`. */
export type Junction = <T = Unplaced, const Given extends readonly unknown[] = []>(
  ...parts: [T] extends [Unplaced] ? Given : Fitting<T>[]
) => Operator<Placed<T, Given[number]>>;

/** The signature of `Op.some`, `Op.none` and `Op.every`. */
export type Quantifier = <T = Unplaced, const Given = never>(
  where?: [T] extends [Unplaced] ? Given : Fitting<T>,
) => Operator<RelatedRows<Placed<T, Given>>>;

/** The functions and values of `Op`. */
export interface Operators {
  /** Equal to the value, as the bare value is. */
  readonly eq: <const T>(value: T) => Operator<T>;
  /** Not equal to the value; null is not equal. */
  readonly ne: <const T>(value: T) => Operator<T>;
  readonly gt: <const T>(value: T) => Operator<T>;
  readonly gte: <const T>(value: T) => Operator<T>;
  readonly lt: <const T>(value: T) => Operator<T>;
  readonly lte: <const T>(value: T) => Operator<T>;
  /** Equal to one of the values. An empty list matches no row. */
  readonly in: <const T>(values: readonly T[]) => Operator<T>;
  /** Equal to none of the values; null is equal to none. */
  readonly notIn: <const T>(values: readonly T[]) => Operator<T>;
  /** From `low` to `high`, both included. */
  readonly between: <const Low, const High>(low: Low, high: High) => Operator<Low | High>;
  readonly isNull: () => Operator<never>;
  readonly notNull: () => Operator<never>;
  /** Matches a pattern, in which `%` is any text, `_` is one character, and a backslash escapes. Case counts. */
  readonly like: (pattern: string) => Operator<TextPattern>;
  readonly notLike: (pattern: string) => Operator<TextPattern>;
  /** Like `like`, ignoring case, also beyond ASCII. */
  readonly ilike: (pattern: string) => Operator<TextPattern>;
  readonly notIlike: (pattern: string) => Operator<TextPattern>;
  /** Has this text in it, taken literally. Case counts. */
  readonly contains: (text: string) => Operator<TextPattern>;
  readonly startsWith: (text: string) => Operator<TextPattern>;
  readonly endsWith: (text: string) => Operator<TextPattern>;
  /** Has a match of the regular expression, which may have the flags `i`, `m` and `s`. */
  readonly regexp: (pattern: RegExp | string, flags?: string) => Operator<TextPattern>;
  /** An array that has this item, or all of a list of them. */
  readonly includes: <const T>(items: T | readonly T[]) => Operator<readonly T[]>;
  /** An array that has any of these items. */
  readonly overlaps: <const T>(items: readonly T[]) => Operator<readonly T[]>;
  /** All of some conditions on one field, or of some whole filters. */
  readonly and: Junction;
  /** Any of some conditions on one field, or of some whole filters. */
  readonly or: Junction;
  /** Exactly the rows that the condition or filter does not match. */
  readonly not: <T = Unplaced, const Given = never>(
    part: [T] extends [Unplaced] ? Given : Fitting<T>,
  ) => Operator<Placed<T, Given>>;
  /** There is a related row, and it matches the filter if one is given. */
  readonly has: <T = Unplaced, const Given = never>(
    where?: [T] extends [Unplaced] ? Given : Fitting<T>,
  ) => Operator<RelatedRow<Placed<T, Given>>>;
  /** At least one related row matches; without a filter, there is one. */
  readonly some: Quantifier;
  /** No related row matches; without a filter, there is none. */
  readonly none: Quantifier;
  /** All related rows match, which holds where there are none. */
  readonly every: Quantifier;
  /** The filter that says "every row", which `updateWhere` and `deleteWhere` want said. */
  readonly all: Operator<never>;
  /** Adds to a stored number in place, where null counts as zero. A negative amount subtracts. */
  readonly increment: <T extends number | bigint | string = number>(amount: T) => Increment<T>;
}

const NAMES = [
  ...(['eq', 'ne', 'gt', 'gte', 'lt', 'lte', 'in', 'notIn', 'between', 'isNull', 'notNull'] as const),
  ...(['like', 'notLike', 'ilike', 'notIlike', 'contains', 'startsWith', 'endsWith', 'regexp'] as const),
  ...(['includes', 'overlaps', 'and', 'or', 'not', 'has', 'some', 'none', 'every'] as const),
];

const makers = Object.fromEntries(
  NAMES.map((name) => [name, (...operands: unknown[]) => new Operator(name, operands)]),
);

/**
 * The operators of a filter.
 *
 * @example
 * await tracks.find({ where: Op.or({ genreId: Op.in([1, 2]) }, { milliseconds: Op.gt(300_000) }) });
 */
export const Op: Operators = Object.freeze({
  ...(makers as Record<(typeof NAMES)[number], () => Operator<never>>),
  all: new Operator<never>('all', []),
  increment: <T>(amount: T) => new Increment<T>(amount),
});
