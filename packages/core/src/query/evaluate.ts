import type { Row } from '../adapter/adapter';
import { columnAt, columnOf, identitiesIn, identityOf, isOwnColumn, tupleIdentity, valuesAt } from '../adapter/columns';
import type { Filter, Join, Ordering, Source, Test } from '../adapter/filter';
import type { ColumnSchema, TableSchema } from '../adapter/table-schema';
import { QueryError, UnsupportedError } from '../errors/errors';
import { VALUE_TYPES } from '../values/column-types';
import { membershipOf } from '../values/ordered-keys';
import type { JsonValue } from '../values/json';
import { isList, isPlainObject } from '../values/kinds';
import { likeTokens, matchesLike } from './like';

export type RowTest = (row: Row) => boolean;

/** Gives a way to find the rows of a join's table that match its filter and have some values in its columns `to`. */
export type JoinLookup = (join: Join) => (values: readonly JsonValue[]) => readonly Row[];

const NO_JOINS: JoinLookup = ({ table }) => {
  throw new UnsupportedError(`This filter is tested on one row, so it cannot look at a related ${table.model}.`);
};

const ACCEPTS = {
  gt: (order: number) => order > 0,
  gte: (order: number) => order >= 0,
  lt: (order: number) => order < 0,
  lte: (order: number) => order <= 0,
};

/** The one meaning of a filter in JavaScript; the SQL compiler has to agree with it. */
export function compileRowTest(table: TableSchema, filter: Filter, lookup = NO_JOINS): RowTest {
  switch (filter.op) {
    case 'and':
    case 'or': {
      const tests = filter.filters.map((part) => compileRowTest(table, part, lookup));
      return filter.op === 'and' ? (row) => tests.every((test) => test(row)) : (row) => tests.some((test) => test(row));
    }
    case 'not': {
      const test = compileRowTest(table, filter.filter, lookup);
      return (row) => !test(row);
    }
    case 'exists': {
      const joined = compileJoin(filter.join, lookup);
      return (row) => joined(row).length > 0;
    }
    case 'tupleIn': {
      const columns = filter.columns.map((name) => columnOf(table, name));
      const wanted = new Set(filter.tuples.map((tuple) => tupleIdentity(columns, tuple)));
      return (row) => wanted.has(tupleIdentity(columns, valuesAt(row, filter.columns)));
    }
    default: {
      const read = compileReader(filter, lookup);
      const test = compileValueTest(columnAt(table, filter), filter);
      return (row) => {
        const value = read(row);
        return value === null ? filter.op === 'isNull' : test(value);
      };
    }
  }
}

/** Tests a value that is not null. */
export function compileValueTest(column: ColumnSchema, test: Test): (value: JsonValue) => boolean {
  switch (test.op) {
    case 'isNull':
      return () => false;
    case 'eq':
    case 'in': {
      const isWanted = membershipOf(identitiesIn(column, 'values' in test ? test.values : [test.value]));
      return (value) => isWanted(identityOf(column, value));
    }
    case 'includes':
    case 'overlaps': {
      const identify = (item: JsonValue): unknown => identityOf({ type: column.type, array: false }, item);
      const wanted = test.values.map(identify);
      return (value) => {
        if (!isList(value)) return false;
        const items = new Set(value.map(identify));
        return wanted[test.op === 'includes' ? 'every' : 'some']((item) => items.has(item));
      };
    }
    case 'like':
    case 'ilike': {
      const tokens = likeTokens(test);
      return (value) => matchesLike(tokens, value as string);
    }
    case 'regexp': {
      // V8 also tries a match from the middle of a surrogate pair, where a negative lookaround holds.
      const pattern = new RegExp(/\(\?<?!/.test(test.pattern) ? `^[^]*?(?:${test.pattern})` : test.pattern, 'u');
      return (value) => pattern.test(value as string);
    }
    default: {
      const [compare, accepts] = [comparatorOf(column), ACCEPTS[test.op]];
      return (value) => accepts(compare(value, test.value));
    }
  }
}

function compileJoin(join: Join, lookup: JoinLookup): (row: Row) => readonly Row[] {
  const find = lookup(join);
  return (row) => {
    const values = valuesAt(row, join.from);
    const [first] = values;
    if (isList(first)) return first.flatMap((item) => find([item]));
    return values.includes(null) ? [] : find(values);
  };
}

export function compileReader({ column, through = [], inside }: Source, lookup = NO_JOINS): (row: Row) => JsonValue {
  if (through.length === 0 && !inside) return (row) => row[column] ?? null;
  const steps = through.map((join) => {
    const joined = compileJoin(join, lookup);
    return (row: Row | undefined): Row | undefined => row && sortRows(join.table, joined(row), join.order ?? [])[0];
  });
  return (row) => {
    let value = steps.reduce<Row | undefined>((current, step) => step(current), row)?.[column] ?? null;
    for (const key of inside?.path ?? []) {
      value = isPlainObject(value) && Object.hasOwn(value, key) ? (value[key] as JsonValue) : null;
    }
    return value;
  };
}

export function sortRows(
  table: TableSchema,
  rows: readonly Row[],
  order: readonly Ordering[],
  lookup = NO_JOINS,
): readonly Row[] {
  if (order.length === 0 || rows.length < 2) return rows;
  const first = order[0] as Ordering;
  if (risesStrictly(table, rows, first)) return first.direction === 'asc' ? rows : rows.toReversed();
  // Each value is read once, since reading it may take a join.
  const steps = order.map((step) => ({
    values: rows.map(compileReader(step, lookup)),
    sign: step.direction === 'asc' ? 1 : -1,
    compare: comparatorOf(columnAt(table, step)),
  }));
  const compareAt = (left: number, right: number): number => {
    for (const { values, sign, compare } of steps) {
      const a = values[left] ?? null;
      const b = values[right] ?? null;
      const result = a === b ? 0 : a === null ? 1 : b === null ? -1 : compare(a, b);
      if (result !== 0) return sign * result;
    }
    return 0;
  };
  if (rows.every((_row, position) => position === 0 || compareAt(position - 1, position) <= 0)) return rows;
  const positions = rows.map((_row, position) => position).sort(compareAt);
  return positions.map((position) => rows[position] as Row);
}

/** Rows tend to be stored in the order of their key, and seeing that takes no list of their values. */
function risesStrictly(table: TableSchema, rows: readonly Row[], step: Ordering): boolean {
  if (!isOwnColumn(step)) return false;
  const compare = comparatorOf(columnAt(table, step));
  let earlier: JsonValue = null;
  for (const row of rows) {
    const value = row[step.column] ?? null;
    if (value === null || (earlier !== null && compare(earlier, value) >= 0)) return false;
    earlier = value;
  }
  return true;
}

export function comparatorOf({ type, field }: ColumnSchema): (left: JsonValue, right: JsonValue) => number {
  const { compare } = VALUE_TYPES[type];
  if (!compare) throw new QueryError(`${field} has no order.`);
  return compare;
}
