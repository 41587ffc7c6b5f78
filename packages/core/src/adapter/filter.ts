import type { JsonValue } from '../values/json';

/**
 * A condition on a row, with columns by name and values in stored form. Logic is two-valued: a comparison with a null
 * column is false, and `not` matches exactly the other rows. An empty `and` is true and an empty `or` is false.
 */
export type Filter =
  | { readonly op: 'and' | 'or'; readonly filters: readonly Filter[] }
  | { readonly op: 'not'; readonly filter: Filter }
  | { readonly op: 'isNull'; readonly column: string }
  | { readonly op: 'eq' | 'gt' | 'gte' | 'lt' | 'lte'; readonly column: string; readonly value: JsonValue }
  | { readonly op: 'in'; readonly column: string; readonly values: readonly JsonValue[] }
  | { readonly op: 'tupleIn'; readonly columns: readonly string[]; readonly tuples: readonly (readonly JsonValue[])[] };

/** One step of a sort. Nulls come last when ascending and first when descending. */
export interface Ordering {
  readonly column: string;
  readonly direction: 'asc' | 'desc';
}
