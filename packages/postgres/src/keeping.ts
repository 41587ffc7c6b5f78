import type { ColumnSchema, Filter, Join, Row, SelectRequest, Source, TableSchema } from 'decorm';
import { columnAt, columnOf } from 'decorm/internal';
import type { Statement, Subject } from 'decorm/internal/sql';

const LONGEST_TEXT = 10_000;

/** A kept plan goes through a list item by item, where one made for the list would hash it. An index makes up for that. */
const LONGEST_LIST = { indexed: 1000, unindexed: 16 };

/**
 * If such a column changes its type, a parameter of the old one either means the same or is refused. An integer in a
 * filter has a type of its own; one that is assigned is safe as far as a `real` would hold it.
 */
const STEADY_TYPES: readonly string[] = ['integer', 'boolean', 'uuid'];
const LARGEST_EXACT_REAL = 2 ** 24;

type IsReturned = (column: string) => boolean;
const NOTHING: IsReturned = () => false;
const EVERYTHING: IsReturned = () => true;

/**
 * Whether the server should keep a statement prepared. Its parameters keep the types that their columns had, so after
 * `timestamp` has become `timestamptz` it would shift times without a word. The server does refuse a statement whose
 * result has changed, so such columns have to be among those returned.
 */
export function isWorthKeeping({ text }: Statement, subject: Subject): boolean {
  const { table, where, set, add, touch, returning, columns, also, order } = subject as Subject &
    Partial<SelectRequest>;
  if (text.length > LONGEST_TEXT) return false;
  const isReturned = returning === false ? NOTHING : columns ? (name: string) => columns.includes(name) : EVERYTHING;
  if (returning === false && ![set, add, touch?.set, touch?.add].every((row) => assignmentsFit(table, row)))
    return false;
  if (also && !Object.values(also).every(sourceFits)) return false;
  return (!order || order.every(sourceFits)) && (!where || filterFits(table, where, isReturned));
}

function assignmentsFit(table: TableSchema, row: Row = {}): boolean {
  return Object.entries(row).every(
    ([name, value]) => isSteady(columnOf(table, name)) && !(Math.abs(Number(value)) > LARGEST_EXACT_REAL),
  );
}

function isSteady({ type, array }: ColumnSchema): boolean {
  return STEADY_TYPES.includes(type) && !array;
}

function joinFits({ table, where }: Join): boolean {
  return filterFits(table, where, NOTHING);
}

function sourceFits({ through }: Source): boolean {
  return !through || through.every(joinFits);
}

function filterFits(table: TableSchema, filter: Filter, isReturned: IsReturned): boolean {
  switch (filter.op) {
    case 'and':
    case 'or':
      return filter.filters.every((part) => filterFits(table, part, isReturned));
    case 'not':
      return filterFits(table, filter.filter, isReturned);
    case 'exists':
      return joinFits(filter.join);
    case 'tupleIn':
      return false;
    case 'isNull':
      return sourceFits(filter);
    default:
      if (filter.op === 'in' && filter.values.length > longestListOn(table, filter)) return false;
      if (filter.through) return sourceFits(filter) && isSteady(columnAt(table, filter));
      return isReturned(filter.column) || isSteady(columnOf(table, filter.column));
  }
}

function longestListOn({ key, indexes }: TableSchema, { column, through, inside }: Source): number {
  const leads = key[0] === column || indexes.some(({ columns, where }) => columns[0] === column && !where);
  return leads && !through && !inside ? LONGEST_LIST.indexed : LONGEST_LIST.unindexed;
}
