import type { Increment, Operator } from './op';

/** Values that are compared and written whole. */
export type Atom = string | number | bigint | boolean | Date | Uint8Array;

/** The names of a model's data, without its methods. */
export type FieldName<M> = {
  [K in keyof M]-?: 0 extends 1 & M[K] ? K : NonNullable<M[K]> extends (...args: never[]) => unknown ? never : K;
}[keyof M] &
  string;

/** What a write takes for a field: its value, with plain objects allowed in place of nested models. */
export type InputValue<T> = T extends Atom
  ? T
  : T extends readonly (infer Item)[]
    ? readonly InputValue<Item>[]
    : T extends object
      ? T | Input<T>
      : T;

/** Some of a model's fields. Undefined leaves a field out, and null clears it. */
export type Input<M> = { [K in FieldName<M>]?: InputValue<M[K]> | null | undefined };

/** The increments that fit a field. A whole number is exact, so it fits a bigint or decimal too. */
export type IncrementOf<T> = T extends number | bigint | string ? Increment<T | number> : never;

/** Like `Input`, and a number can also be an `Op.increment`. */
export type Changes<M> = {
  [K in FieldName<M>]?: InputValue<M[K]> | IncrementOf<M[K]> | null | undefined;
};

/** A primary key's value or, for a composite key, an object of its fields. */
export type Key = string | number | bigint | boolean | object;

/** A value that a field must equal, or an operator that fits the field's type. */
export type Condition<T> = NonNullable<InputValue<T>> | Operator<NonNullable<InputValue<T>>>;

/** Conditions by field, all of which must hold. */
export type Conditions<M> = { readonly [K in FieldName<M>]?: unknown extends M[K] ? unknown : Condition<M[K]> };

/** A filter: conditions by field, `Op.and`, `Op.or` or `Op.not` of filters, or `Op.all`. */
export type Where<M> = Conditions<M> | Operator<Conditions<M>>;

/** The direction of a sort, for each field in turn. */
export type Order<M> = { readonly [K in FieldName<M>]?: 'asc' | 'desc' };

/** What `find` takes. */
export interface Query<M> {
  readonly where?: Where<M>;
  /** Defaults to the model's own order. The key breaks ties, and nulls come last when ascending. */
  readonly order?: Order<M>;
  readonly limit?: number;
  readonly skip?: number;
}
