import type { AggregateRequest, FilterRequest, SelectRequest } from './adapter';
import type { Filter, Join, Source } from './filter';
import type { TableSchema } from './table-schema';

export type Leaf = Exclude<Filter, { readonly op: 'and' | 'or' | 'not' | 'exists' }>;

export interface Visitor {
  join?(join: Join): void;
  /** A test of the rows of `table`, or of those that its `through` leads to. */
  leaf?(table: TableSchema, leaf: Leaf): void;
}

/** Visits every join and every test of a stored value, wherever in the request they are. */
export function walkRequest(request: FilterRequest, visitor: Visitor): void {
  const { table, where, order, also, groupBy, compute } = request as FilterRequest &
    Partial<SelectRequest & AggregateRequest>;
  walkFilter(table, where, visitor);
  if (order) for (const source of order) walkSource(source, visitor);
  if (also) for (const source of Object.values(also)) walkSource(source, visitor);
  if (groupBy) for (const source of groupBy) walkSource(source, visitor);
  if (compute) for (const { source } of compute) if (source) walkSource(source, visitor);
}

function walkFilter(table: TableSchema, filter: Filter, visitor: Visitor): void {
  if ('filters' in filter) return filter.filters.forEach((part) => walkFilter(table, part, visitor));
  if (filter.op === 'not') return walkFilter(table, filter.filter, visitor);
  if (filter.op === 'exists') return walkJoin(filter.join, visitor);
  if (filter.op !== 'tupleIn') walkSource(filter, visitor);
  visitor.leaf?.(table, filter);
}

function walkSource({ through }: Source, visitor: Visitor): void {
  if (through) for (const join of through) walkJoin(join, visitor);
}

function walkJoin(join: Join, visitor: Visitor): void {
  visitor.join?.(join);
  walkFilter(join.table, join.where, visitor);
  if (join.order) for (const source of join.order) walkSource(source, visitor);
}
