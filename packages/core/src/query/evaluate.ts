import type { Row } from '../adapter/adapter';
import { columnOf, identityOf, tupleIdentity, valuesAt } from '../adapter/columns';
import type { Filter, Ordering } from '../adapter/filter';
import type { TableSchema } from '../adapter/table-schema';
import { QueryError } from '../errors/errors';
import { VALUE_TYPES } from '../values/column-types';
import type { JsonValue } from '../values/json';

export type RowTest = (row: Row) => boolean;

const ACCEPTS = {
  gt: (order: number) => order > 0,
  gte: (order: number) => order >= 0,
  lt: (order: number) => order < 0,
  lte: (order: number) => order <= 0,
};

/** The one meaning of a filter in JavaScript; the SQL compiler has to agree with it. */
export function compileRowTest(table: TableSchema, filter: Filter): RowTest {
  switch (filter.op) {
    case 'and':
    case 'or': {
      const tests = filter.filters.map((part) => compileRowTest(table, part));
      return filter.op === 'and' ? (row) => tests.every((test) => test(row)) : (row) => tests.some((test) => test(row));
    }
    case 'not': {
      const test = compileRowTest(table, filter.filter);
      return (row) => !test(row);
    }
    case 'isNull':
      return (row) => (row[filter.column] ?? null) === null;
    case 'eq':
    case 'in': {
      const column = columnOf(table, filter.column);
      const wanted = new Set((filter.op === 'in' ? filter.values : [filter.value]).map((v) => identityOf(column, v)));
      return whereNotNull(filter.column, (value) => wanted.has(identityOf(column, value)));
    }
    case 'tupleIn': {
      const columns = filter.columns.map((name) => columnOf(table, name));
      const wanted = new Set(filter.tuples.map((tuple) => tupleIdentity(columns, tuple)));
      return (row) => wanted.has(tupleIdentity(columns, valuesAt(row, filter.columns)));
    }
    default: {
      const compare = comparatorOf(table, filter.column);
      const accepts = ACCEPTS[filter.op];
      return whereNotNull(filter.column, (value) => accepts(compare(value, filter.value)));
    }
  }
}

export function compileRowOrder(table: TableSchema, order: readonly Ordering[]): (left: Row, right: Row) => number {
  const steps = order.map(({ column, direction }) => ({
    column,
    sign: direction === 'asc' ? 1 : -1,
    compare: comparatorOf(table, column),
  }));
  return (left, right) => {
    for (const { column, sign, compare } of steps) {
      const a = left[column] ?? null;
      const b = right[column] ?? null;
      const result = a === b ? 0 : a === null ? 1 : b === null ? -1 : compare(a, b);
      if (result !== 0) return sign * result;
    }
    return 0;
  };
}

function whereNotNull(column: string, test: (value: JsonValue) => boolean): RowTest {
  return (row) => {
    const value = row[column] ?? null;
    return value !== null && test(value);
  };
}

function comparatorOf(table: TableSchema, name: string): (left: JsonValue, right: JsonValue) => number {
  const { type, field } = columnOf(table, name);
  const { compare } = VALUE_TYPES[type];
  if (!compare) throw new QueryError(`${table.model}.${field} has no order.`);
  return compare;
}
