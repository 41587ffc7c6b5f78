import type { ColumnSchema, Filter, IndexSchema, JsonValue, Row, TableSchema } from 'decorm';
import {
  columnOf,
  compileRowTest,
  identitiesIn,
  identityOf,
  isAscending,
  isOwnColumn,
  type RowTest,
  tupleIdentity,
  valuesAt,
} from 'decorm/internal';
import { PagedMap } from './paged-map';

/** A lone id is kept bare and a few in a list that is never changed, since a Set takes more room than its rows. */
type Ids = number | readonly number[] | Set<number>;

const LONGEST_LIST = 8;

function withId(ids: Ids | undefined, id: number): Ids {
  if (typeof ids !== 'object') return ids === undefined ? id : [ids, id];
  if (ids instanceof Set) return ids.add(id);
  return ids.length < LONGEST_LIST ? ids.toSpliced(ids.length, 0, id) : new Set(ids).add(id);
}

function withoutId(ids: Ids | undefined, id: number): Ids | undefined {
  if (typeof ids !== 'object') return undefined;
  if (ids instanceof Set) return ids.delete(id) && ids.size === 0 ? undefined : ids;
  const position = ids.indexOf(id);
  if (position < 0) return ids;
  return ids.length === 2 ? ids[1 - position] : ids.toSpliced(position, 1);
}

function countOf(ids: Ids | undefined): number {
  return typeof ids === 'object' ? (ids instanceof Set ? ids.size : ids.length) : ids === undefined ? 0 : 1;
}

/** Ends a list that was made as long as it might get. One that grows is copied many times on its way. */
export function cutTo<T>(length: number, list: T[]): T[] {
  if (length < list.length) list.length = length;
  return list;
}

/** Finds the ids of rows by the values of some columns. */
export class RowIndex {
  readonly #columns: readonly ColumnSchema[];
  readonly #covers: RowTest | undefined;
  readonly #ids = new PagedMap<unknown, Ids>();

  constructor(
    table: TableSchema,
    readonly schema: Omit<IndexSchema, 'name'>,
  ) {
    this.#columns = schema.columns.map((name) => columnOf(table, name));
    this.#covers = schema.where && compileRowTest(table, schema.where);
  }

  /** Whether it has every row, by exactly these columns. */
  isOn(names: readonly string[]): boolean {
    if (this.#covers || names.length !== this.#columns.length) return false;
    for (let i = 0; i < names.length; i++) if (names[i] !== this.#columns[i]?.name) return false;
    return true;
  }

  add(id: number, row: Row): void {
    const identity = this.#identityOf(row);
    if (identity !== undefined) this.#ids.set(identity, withId(this.#ids.get(identity), id));
  }

  remove(id: number, row: Row): void {
    const identity = this.#identityOf(row);
    const others = withoutId(this.#ids.get(identity), id);
    if (others === undefined) this.#ids.delete(identity);
    else this.#ids.set(identity, others);
  }

  /** Whether a row that changes from one to the other keeps its place. */
  isSameIn(before: Row, after: Row): boolean {
    return this.#identityOf(before) === this.#identityOf(after);
  }

  /** Whether another row has the values of this one, which is in the index. */
  isShared(row: Row): boolean {
    const ids = this.#ids.get(this.#identityOf(row));
    return typeof ids === 'object' && (!(ids instanceof Set) || ids.size > 1);
  }

  has(values: readonly JsonValue[]): boolean {
    return this.#ids.has(tupleIdentity(this.#columns, values));
  }

  idsOf(values: readonly JsonValue[]): Iterable<number> {
    const ids = this.#ids.get(tupleIdentity(this.#columns, values));
    return typeof ids === 'number' ? [ids] : (ids ?? []);
  }

  /** How many rows `lookupsFor` leads to at most. */
  mostAt(lookups: readonly unknown[]): number {
    if (this.schema.unique) return lookups.length;
    let count = 0;
    for (const identity of lookups) count += countOf(this.#ids.get(identity));
    return count;
  }

  /** The rows that `lookupsFor` leads to, each once. */
  idsAt(lookups: readonly unknown[], most = lookups.length): number[] {
    const found = new Array<number>(most);
    let count = 0;
    const add = (id: number): number => (found[count++] = id);
    (isAscending(lookups) ? lookups : new Set(lookups)).forEach((identity) => {
      const ids = this.#ids.get(identity);
      if (typeof ids === 'number') add(ids);
      else ids?.forEach(add);
    });
    return cutTo(count, found);
  }

  /** The identities to look up for a filter, if it pins down all of this index's columns. */
  lookupsFor(filter: Filter): readonly unknown[] | undefined {
    const first = this.#columns[0] as ColumnSchema;
    const { columns, where } = this.schema;
    if (where) return undefined;
    if (filter.op === 'eq' && columns.length === 1)
      return filter.column === columns[0] && isOwnColumn(filter) ? [identityOf(first, filter.value)] : undefined;
    const conditions = conjunctsOf(filter).filter((part) => !('column' in part) || isOwnColumn(part));
    const equal = new Map(conditions.flatMap((part) => (part.op === 'eq' ? [[part.column, part.value] as const] : [])));
    const open = columns.filter((name) => !equal.has(name));
    const completed = (values: readonly JsonValue[]): unknown =>
      tupleIdentity(
        this.#columns,
        columns.map((name) => equal.get(name) ?? values[open.indexOf(name)] ?? null),
      );
    if (open.length === 0) return [completed([])];
    for (const part of conditions) {
      if (part.op === 'in' && open.length === 1 && part.column === open[0])
        return columns.length === 1
          ? identitiesIn(first, part.values)
          : Array.from(part.values, (value) => completed([value]));
      if (part.op === 'tupleIn' && part.columns.join() === open.join()) return part.tuples.map(completed);
    }
    return undefined;
  }

  /** Undefined for a row that the index leaves out. */
  #identityOf(row: Row): unknown {
    const { columns, nullsEqual } = this.schema;
    if (this.#covers?.(row) === false) return undefined;
    if (columns.length === 1) {
      const column = this.#columns[0] as ColumnSchema;
      return identityOf(column, row[column.name] ?? null) ?? (nullsEqual ? null : undefined);
    }
    const values = valuesAt(row, columns);
    return nullsEqual || !values.includes(null) ? tupleIdentity(this.#columns, values) : undefined;
  }
}

function conjunctsOf(filter: Filter): Filter[] {
  return filter.op === 'and' ? filter.filters.flatMap(conjunctsOf) : [filter];
}
