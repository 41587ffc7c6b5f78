import type { Aggregate } from './agg';
import type { At, Held, NameOf } from './types';

/** The type of a query that asks for nothing in particular. */
export type Unspecified = Record<never, never>;

/** What a query says of each relation that it names. */
export type IncludesOf<Q> = Q extends { readonly include: infer I } ? I : Unspecified;

/** The relations that are sure to be included. */
export type IncludedName<I, Names = keyof I> = Names extends keyof I
  ? I[Names] extends true | object
    ? Names
    : never
  : never;

/** The counts that a query adds. */
export type CountsOf<Q> = Q extends { readonly withCount: readonly (infer Name extends string)[] }
  ? { [K in Name as `${K}Count`]: number }
  : unknown;

/** A loaded relation. Whether one to a single row can be null is as the class declares it, unless it is filtered. */
export type Loaded<T, Q> = [NonNullable<T>] extends [readonly unknown[]]
  ? Found<Held<T>, Q>[]
  : Found<Held<T>, Q> | Extract<T, null> | (Q extends { readonly where: unknown } ? null : never);

/** The part of a model that stays beside its included relations `I`. Methods always do. */
export type Kept<M, Q, I> = Q extends { readonly select: readonly (infer Name)[] }
  ? Pick<M, Extract<Name | NameOf<M, 'method'>, keyof M>>
  : I[keyof I] extends boolean
    ? M
    : Omit<M, IncludedName<I>>;

/** A row with the relations `I`. */
export type WithRelations<M, Q, I> = Kept<M, Q, I> & {
  [K in IncludedName<I> & keyof M]: Loaded<M[K], I[K]>;
} & CountsOf<Q>;

/** A row as the query `Q` loads it. */
export type Found<M, Q> = Q extends
  { readonly select: object } | { readonly include: object } | { readonly withCount: object }
  ? M extends unknown
    ? WithRelations<M, Q, IncludesOf<Q>>
    : never
  : M;

/** What `paginate` gives. */
export interface Page<T> {
  items: T[];
  /** The number of matching rows on all pages. */
  total: number;
  page: number;
  pages: number;
}

/** What `scroll` gives. */
export interface ScrollPage<T> {
  items: T[];
  /** The `after` of the following page, unless this is the last. */
  next: string | undefined;
  /** The `before` of the page in front, unless this is the first. */
  previous: string | undefined;
}

/** A stored value, which is null where an optional field has none. */
export type Stored<T> = unknown extends T ? T : undefined extends T ? NonNullable<T> | null : T;

/** The type of one figure. */
export type Figure<M, A> =
  A extends Aggregate<infer Fn, infer Field>
    ? Fn extends 'count'
      ? number
      : | (Fn extends 'avg'
            ? NonNullable<At<M, Field>> extends number
              ? number
              : string
            : Widened<Fn, NonNullable<At<M, Field>>>)
        | null
    : never;

/** A sum need not be one of the values that its field allows. */
export type Widened<Fn, T> = Fn extends 'sum' ? (T extends number ? number : T) : T;

/** One row of an aggregate. */
export type AggregateRow<M, Group extends string, Compute> = string extends keyof Compute
  ? Record<string, unknown>
  : { [P in Group]: Stored<At<M, P>> } & { -readonly [K in keyof Compute]: Figure<M, Compute[K]> };
