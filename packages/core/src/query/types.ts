import type { CacheMode } from '../adapter/adapter';
import type { Attachment, AttachmentInput } from '../attachments/attachment';
import type { Context } from '../context/context';
import type { Aggregate } from './agg';
import type { Increment, Operator, RelatedRow, RelatedRows, TextPattern, WithLogic } from './op';

/** Values that are compared and written whole. */
export type Atom = string | number | bigint | boolean | Date | Uint8Array | Attachment;

/** What sort of thing a property holds. The compiler remembers it by type, so that models share the work. */
export type Kind<T> = unknown extends T
  ? 'anything'
  : [T] extends [Atom | null | undefined]
    ? 'value'
    : NonNullable<T> extends (...args: never[]) => unknown
      ? 'method'
      : NonNullable<T> extends readonly (infer Item)[]
        ? [Item] extends [Atom | null | undefined]
          ? 'value'
          : 'objects'
        : 'object';

/** The names of a model's properties of some kinds. */
export type NameOf<M, Kinds> = { [K in keyof M]-?: Kind<M[K]> extends Kinds ? K : never }[keyof M] & string;

/** The names of a model's data, without its methods. */
export type FieldName<M> = NameOf<M, 'anything' | 'value' | 'object' | 'objects'>;

/** What a write takes for a field: its value, with plain objects allowed in place of nested models. */
export type InputValue<T> = T extends Atom
  ? T | (T extends Attachment ? AttachmentInput : never)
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

/** The objects that a property holds, one or a list. Types cannot tell a related model from an embedded one. */
export type Held<T> = Exclude<T extends readonly (infer Item)[] ? Item : T, Atom | null | undefined>;

/** The names of the properties that hold objects. */
export type RelationName<M> = NameOf<M, 'anything' | 'object' | 'objects'>;

/** The names of the properties that hold lists of objects. */
export type ToManyName<M> = NameOf<M, 'anything' | 'objects'>;

/** The names of the properties that hold one object. */
export type SingleName<M> = NameOf<M, 'anything' | 'object'>;

/** The paths from one of `Names` to a value, in at most `Steps` more steps through single objects. */
export type Dotted<M, Steps, Names = SingleName<M>> = Names extends keyof M & string
  ? `${Names}.${unknown extends M[Names] ? string : Onward<NonNullable<M[Names]>, Steps>}`
  : never;

/** What can follow a dot. */
export type Onward<M, Steps> =
  NameOf<M, 'anything' | 'value'> | (Steps extends 0 ? never : Dotted<M, Steps extends 2 ? 1 : 0>);

/** The names of a model's fields, and the dotted paths through up to three single objects. */
export type Path<M> = FieldName<M> | Dotted<M, 2>;

/** The type of the value at a path. Past a dot it may be null, as the object may be missing. */
export type At<M, P> = P extends keyof M
  ? M[P]
  : P extends `${infer Head}.${infer Rest}`
    ? Head extends keyof M
      ? unknown extends M[Head]
        ? unknown
        : Exclude<At<NonNullable<M[Head]>, Rest>, undefined> | null
      : unknown
    : unknown;

/** The operators that fit a relation. */
export type Relational<T> = [T] extends [readonly (infer Item)[]]
  ? RelatedRows<Conditions<Item>>
  : RelatedRow<Conditions<T>>;

/** A value that a field must equal, or an operator that fits the field's type. Models are not compared whole. */
export type Condition<T> = unknown extends T
  ? unknown
  : Kind<T> extends 'value'
    ? Comparable<NonNullable<InputValue<T>>, [NonNullable<T>] extends [string] ? TextPattern : never>
    : [Held<T>] extends [{ hasErrors: unknown }]
      ? Operator<Relational<NonNullable<T>>>
      : Comparable<NonNullable<InputValue<T>>, Relational<NonNullable<T>>>;

/** A value, or an operator on it or of some other kind. */
export type Comparable<Value, Other> = Value | Operator<Value | Other>;

/** Conditions by field or dotted path, all of which must hold. Past two dots, go on with `Op.has`. */
export type Conditions<M> = { [P in FieldName<M> | Dotted<M, 1>]?: Condition<At<M, P>> };

/** A filter: conditions by field, `Op.and`, `Op.or` or `Op.not` of filters, or `Op.all`. */
export type Where<M> = WithLogic<Conditions<M>>;

/** The direction of a sort, for each field or dotted path in turn. */
export type Order<M> = { [P in Path<M>]?: 'asc' | 'desc' };

/** The relations to load, each with `true` or a query of its own. */
export type Includes<M> = { readonly [K in RelationName<M>]?: boolean | IncludeQuery<Held<M[K]>> };

/** What to load of each row. */
export interface Selection<M> {
  /** The only fields wanted. */
  readonly select?: readonly FieldName<M>[];
  readonly include?: Includes<M>;
  /** The relations to count: `['tracks']` gives each row a `tracksCount`. */
  readonly withCount?: readonly ToManyName<M>[];
}

/** What a call that can be called off takes. */
export interface Cancellable {
  /** Stops the call, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

/** How a query in a transaction locks its own rows, until the transaction ends. */
export interface Lockable {
  /** `'update'` keeps others from changing or locking them. `'share'` lets others share them. */
  readonly lock?: 'update' | 'share';
  /** Leaves out the rows that others have locked. */
  readonly skipLocked?: boolean;
  /** Fails with a TimeoutError rather than wait for one. */
  readonly noWait?: boolean;
}

/** Whether a query gives deleted rows as well as the others, or only those. */
export type Deleted = 'include' | 'only';

/** What a read of a model with `@deletedAt()` takes. */
export interface WithDeleted {
  readonly deleted?: Deleted | undefined;
}

/** What a read that a `cached()` layer may answer takes. */
export interface Cacheable {
  readonly cache?: CacheMode | undefined;
}

/** What a read by key takes. */
export interface KeyQuery<M> extends Shape<M>, Lockable, WithDeleted, Cacheable {}

/** What a call that returns rows can be told about them. */
export interface Shape<M> extends Selection<M>, Cancellable {
  /** The most related rows to include; more are a QueryError. A row counts wherever it appears. */
  readonly maxIncluded?: number;
}

/** Which rows are wanted, in which order. */
export interface Scope<M> extends WithDeleted {
  readonly where?: Where<M>;
  /** Defaults to the model's own order. The key breaks ties, and nulls come last when ascending. */
  readonly order?: Order<M>;
}

/** A cut of the sorted rows. */
export interface Limited {
  readonly limit?: number;
  readonly skip?: number;
}

/** What `find` takes. */
export interface Query<M> extends Scope<M>, Limited, Shape<M>, Lockable, Cacheable {}

/** What `watch` takes. */
export interface WatchQuery<M> extends Scope<M>, Limited, Omit<Shape<M>, 'signal'> {}

/** What `watchOne` takes. */
export interface WatchKeyQuery<M> extends WithDeleted, Omit<Shape<M>, 'signal'> {}

/** A query that can take the place of `Q`, whose result has the same relations. */
export type QueryLike<M, Q> = WatchQuery<M> & Required<Pick<Selection<M>, Extract<keyof Q, keyof Selection<M>>>>;

/** What `explain` takes. */
export interface ExplainQuery<M> extends Query<M> {
  /** On PostgreSQL, runs the query too, and adds times and row counts to its plan. */
  readonly analyze?: boolean;
}

/** What an include takes. Its limit and skip apply to each parent. */
export interface IncludeQuery<M> extends Scope<M>, Limited, Selection<M> {
  /** Follows a relation to the same model to its end, or for this many levels. */
  readonly recursive?: boolean | number;
}

/** What `paginate` takes. */
export interface PageQuery<M> extends Scope<M>, Shape<M>, Cacheable {
  /** Counts from 1, which is the default. */
  readonly page?: number;
  /** Defaults to 20. */
  readonly size?: number;
}

/** What `scroll` takes. */
export interface ScrollQuery<M> extends Scope<M>, Shape<M>, Cacheable {
  /** Defaults to 20. */
  readonly size?: number;
  /** A page's `next`. */
  readonly after?: string | null | undefined;
  /** A page's `previous`. */
  readonly before?: string | null | undefined;
}

/** What `stream` takes. */
export interface StreamQuery<M> extends Query<M> {
  /** How many rows are held at a time. Defaults to 1,000. */
  readonly batchSize?: number;
}

/** What `pluck` takes. */
export interface PluckQuery<M> extends Scope<M>, Limited, Cancellable, Cacheable {
  /** Each value once, in ascending order unless `order` names the field. */
  readonly distinct?: boolean;
}

/** Figures by name. */
export type Figures<M> = Readonly<Record<string, Aggregate<'count' | 'sum' | 'avg' | 'min' | 'max', Path<M>>>>;

/** What `aggregate` takes. `Row` is the type of the rows that it gives. */
export interface AggregateQuery<M, Group = Path<M>, Compute = Figures<M>, Row = Record<string, unknown>>
  extends Limited, Cancellable, WithDeleted, Cacheable {
  readonly where?: Where<M>;
  readonly groupBy?: readonly Group[];
  readonly compute?: Compute & { readonly [K in keyof Compute]: Summable<M, Compute[K]> };
  /** A filter on the groups and figures. */
  readonly having?: Afterwards<Compute, WithLogic<GroupConditions<Row>>>;
  /** By groups and figures. The groups break ties. */
  readonly order?: { readonly [K in keyof Row]?: 'asc' | 'desc' };
}

/** Refuses the sum or mean of what cannot be a number. A decimal is a string. */
export type Summable<M, Figure> =
  Figure extends Aggregate<'sum' | 'avg', infer Field>
    ? NonNullable<At<M, Field>> extends number | bigint | string
      ? unknown
      : { error: 'Agg.sum and Agg.avg need a field of numbers' }
    : unknown;

/** `T`, but only once `Inferred` is known. Before that, operators would take their types from half of it. */
export type Afterwards<Inferred, T> = [T, unknown][[Inferred] extends [never] ? 1 : 0];

/** Conditions on an aggregate's rows. */
export type GroupConditions<Row> = { readonly [K in keyof Row]?: Condition<Row[K]> };

/**
 * A parameter that is checked as `Expected`, while `Given` records how it was written. A parameter of the type `Given`
 * itself would let misspelt names through. A Context may stand in place of a query.
 */
export type Recording<Given, Expected> = [Given] extends [Context] ? Given : Expected;

/** What tells a `Shape` from an extra argument of the caller's own. */
export type Asking = { readonly select: unknown } | { readonly include: unknown } | { readonly withCount: unknown };

/** A call's extra arguments, which must not begin with a `Shape` that is wrong. */
export type Extra<Args> = Args extends readonly [Asking, ...unknown[]] ? [never, ...unknown[]] : unknown[];
