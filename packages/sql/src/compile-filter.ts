import type { ColumnSchema, Filter, Join, JsonValue, Ordering, Source, TableSchema } from 'decorm';
import { columnAt, columnOf, type Test } from 'decorm/internal';
import type { Binder, Dialect, Purpose, Writer } from './dialect';
import { quote } from './sql';

const SIGNS = { eq: '=', gt: '>', gte: '>=', lt: '<', lte: '<=' } as const;

/** SQLite parses a flat chain as a tree as deep as it is long, and allows 1,000 levels. */
const LONGEST_CHAIN = 32;

/** The table that some part of a statement reads: its own, or at some depth a subquery's. */
export class Place {
  constructor(
    readonly dialect: Dialect,
    readonly table: TableSchema,
    readonly binder: Binder,
    readonly depth = 0,
  ) {}

  /** Every subquery's table has an alias, so the table's own name still means the statement's row. */
  get name(): string {
    return this.depth === 0 ? this.dialect.tableName(this.table) : quote(`#${this.depth}`);
  }

  get from(): string {
    return this.dialect.tableName(this.table) + (this.depth === 0 ? '' : ` AS ${this.name}`);
  }

  column(name: string, fromSubquery = false): string {
    return this.depth === 0 && !fromSubquery ? quote(name) : `${this.name}.${quote(name)}`;
  }

  enter({ table }: Join): Place {
    return new Place(this.dialect, table, this.binder, this.depth + 1);
  }
}

/** A condition that is true for exactly the matching rows. For the others it may be false or null. */
export function compileFilter(dialect: Dialect, table: TableSchema, filter: Filter, binder: Binder): string {
  return compileAt(new Place(dialect, table, binder), filter);
}

function compileAt(place: Place, filter: Filter): string {
  switch (filter.op) {
    case 'and':
    case 'or':
      return chain(
        filter.op === 'and' ? 'AND' : 'OR',
        filter.filters.map((part) => compileAt(place, part)),
      );
    case 'not': {
      const inner = filter.filter;
      if (inner.op === 'isNull') return `${compileSource(place, inner)} IS NOT NULL`;
      const condition = compileAt(place, inner);
      // NOT would leave a null null, and so drop the row from both a filter and its opposite. EXISTS is never null.
      return inner.op === 'exists' && condition.startsWith('EXISTS')
        ? `NOT ${condition}`
        : `(${condition}) IS NOT TRUE`;
    }
    case 'exists':
      return compileExists(place, filter.join);
    case 'isNull':
      return `${compileSource(place, filter)} IS NULL`;
    case 'tupleIn': {
      const columns = filter.columns.map((name) => [columnOf(place.table, name), place.column(name)] as const);
      const lists = columns.map((_column, i) => filter.tuples.map((tuple) => tuple[i] ?? null));
      return place.dialect.among(place.table, columns, lists, place.binder);
    }
    default:
      return compileSource(place, filter, (expression, owner) => compileTest(owner, filter, expression));
  }
}

function compileTest({ dialect, table, binder }: Place, test: Source & Test, expression: string): string {
  const column = columnAt(table, { column: test.column, inside: test.inside });
  const compare = (op: keyof typeof SIGNS, holder: { value: JsonValue }): string => {
    const purpose = op === 'eq' ? 'equality' : 'order';
    const left = dialect.comparable(table, column, expression, purpose, binder);
    return `${left} ${SIGNS[op]} ${binder.part(holder, operandWriter(dialect, table, column, purpose))}`;
  };
  const special = binder.part(test, testWriter(dialect, table, column, expression));
  if (special !== '') return special;
  if ('value' in test) return compare(test.op, test);
  return chain(
    'OR',
    ('values' in test ? test.values : []).map((value) => compare('eq', { value })),
  );
}

// These are kept with a statement's text, so they must not hold on to a request's values.

function operandWriter(
  dialect: Dialect,
  table: TableSchema,
  column: ColumnSchema,
  purpose: Purpose,
): Writer<{ value: JsonValue }> {
  return ({ value }, binder) => dialect.operand(table, column, value, purpose, binder);
}

/** Writes nothing for what is left to comparisons. */
function testWriter(dialect: Dialect, table: TableSchema, column: ColumnSchema, expression: string): Writer<Test> {
  return (test, binder) => {
    const special = dialect.search(table, column, expression, test, binder);
    if (special !== undefined || test.op !== 'in' || binder.isLiteral) return special ?? '';
    return dialect.among(table, [[column, expression]], [Array.from(test.values)], binder);
  };
}

/**
 * A source's value, or what `use` makes of it. That is done inside any subquery, so `use` may repeat the expression
 * that it gets, which binds nothing.
 */
export function compileSource(
  place: Place,
  source: Source,
  use: (expression: string, owner: Place) => string = (expression) => expression,
): string {
  const { column, inside, through: [join, ...further] = [] } = source;
  if (!join) {
    const expression = place.column(column);
    return use(inside ? place.dialect.inside(expression, inside.path, inside.as) : expression, place);
  }
  const inner = place.enter(join);
  const value = compileSource(inner, { column, inside, through: further }, use);
  const condition = joinCondition(place, inner, join);
  const first = join.order ? `${orderClause(inner, join.order)} LIMIT 1` : '';
  return `(SELECT ${value} FROM ${inner.from} WHERE ${condition}${first})`;
}

export function orderClause(place: Place, order: readonly Ordering[]): string {
  const steps = order.map((step) => {
    const column = columnAt(place.table, step);
    const key = compileSource(place, step, (value, { table }) =>
      place.dialect.comparable(table, column, value, 'order'),
    );
    const nulls = column.nullable ? (step.direction === 'asc' ? ' NULLS LAST' : ' NULLS FIRST') : '';
    return `${key} ${step.direction === 'asc' ? 'ASC' : 'DESC'}${nulls}`;
  });
  return steps.length === 0 ? '' : ` ORDER BY ${steps.join(', ')}`;
}

function compileExists(place: Place, join: Join): string {
  const inner = place.enter(join);
  const first = columnOf(place.table, join.from[0] ?? '');
  if (place.dialect.correlates(join, inner.depth)) {
    return `EXISTS (SELECT 1 FROM ${inner.from} WHERE ${joinCondition(place, inner, join)})`;
  }
  const keys = `SELECT ${join.to.map((name) => inner.column(name)).join(', ')} FROM ${inner.from} WHERE ${compileAt(inner, join.where)}`;
  const from = join.from.map((name) => place.column(name, true));
  return first.array ? place.dialect.amongItems(first, from.join(), keys, true) : `(${from.join(', ')}) IN (${keys})`;
}

function joinCondition(place: Place, inner: Place, { from, to, where }: Join): string {
  const equalities = from.map((name, i) => {
    const [column, ours, theirs] = [columnOf(place.table, name), place.column(name, true), inner.column(to[i] ?? '')];
    return column.array ? place.dialect.amongItems(column, ours, theirs) : `${theirs} = ${ours}`;
  });
  return [...equalities, ...(isEveryRow(where) ? [] : [compileAt(inner, where)])].join(' AND ');
}

export function isEveryRow(filter: Filter): boolean {
  return filter.op === 'and' && filter.filters.length === 0;
}

export function chain(word: 'AND' | 'OR', conditions: readonly string[]): string {
  if (conditions.length <= 1) return conditions[0] ?? (word === 'AND' ? '1 = 1' : '1 = 0');
  if (conditions.length <= LONGEST_CHAIN) return `(${conditions.join(` ${word} `)})`;
  const half = conditions.length >> 1;
  return `(${chain(word, conditions.slice(0, half))} ${word} ${chain(word, conditions.slice(half))})`;
}
