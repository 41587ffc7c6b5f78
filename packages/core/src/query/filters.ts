import type { Row } from '../adapter/adapter';
import type { Filter, Join, Source, Test } from '../adapter/filter';
import type { JsonValue } from '../values/json';

export const EVERY_ROW: Filter = Object.freeze({ op: 'and', filters: Object.freeze([]) });
export const NO_ROW: Filter = Object.freeze({ op: 'or', filters: Object.freeze([]) });

// These fold constants away, so that a filter which restricts nothing is recognisably EVERY_ROW.

export function allOf(filters: readonly Filter[]): Filter {
  return joined('and', filters, EVERY_ROW, NO_ROW);
}

export function anyOf(filters: readonly Filter[]): Filter {
  return joined('or', filters, NO_ROW, EVERY_ROW);
}

function joined(op: 'and' | 'or', filters: readonly Filter[], neutral: Filter, decisive: Filter): Filter {
  if (filters.length === 1) return filters[0] as Filter;
  if (filters.includes(decisive)) return decisive;
  const kept = filters.includes(neutral) ? filters.filter((filter) => filter !== neutral) : filters.slice();
  return kept.length > 1 ? Object.freeze({ op, filters: Object.freeze(kept) }) : (kept[0] ?? neutral);
}

export function not(filter: Filter): Filter {
  if (filter === EVERY_ROW || filter === NO_ROW) return filter === NO_ROW ? EVERY_ROW : NO_ROW;
  return filter.op === 'not' ? filter.filter : Object.freeze({ op: 'not', filter });
}

export function exists(join: Join): Filter {
  return join.where === NO_ROW ? NO_ROW : Object.freeze({ op: 'exists', join });
}

export function tested(source: Source, test: Test): Filter {
  return Object.freeze(Object.assign({}, source, test));
}

export function isNull(column: string): Filter {
  return Object.freeze({ op: 'isNull', column });
}

export function comparison(op: 'eq' | 'gt' | 'gte' | 'lt' | 'lte', column: string, value: JsonValue): Filter {
  return Object.freeze({ op, column, value });
}

export function matching(values: Row): Filter {
  return allOf(
    Object.keys(values).map((column) =>
      values[column] === null ? isNull(column) : comparison('eq', column, values[column] as JsonValue),
    ),
  );
}

/** The rows whose `columns` hold one of the tuples, in which nothing is null. */
export function among(columns: readonly string[], tuples: readonly (readonly JsonValue[])[]): Filter {
  const column = columns[0] ?? '';
  const first = tuples[0];
  if (!first) return NO_ROW;
  if (columns.length === 1) {
    if (tuples.length === 1) return comparison('eq', column, first[0] ?? null);
    return Object.freeze({ op: 'in', column, values: Object.freeze(tuples.map((tuple) => tuple[0] ?? null)) });
  }
  if (tuples.length === 1) return allOf(columns.map((name, i) => comparison('eq', name, first[i] ?? null)));
  const frozen = Object.freeze(tuples.map((tuple) => Object.freeze(tuple)));
  return Object.freeze({ op: 'tupleIn', columns: Object.freeze([...columns]), tuples: frozen });
}

export function hasJoin(filter: Filter): boolean {
  if ('filters' in filter) return filter.filters.some(hasJoin);
  return filter.op === 'not' ? hasJoin(filter.filter) : 'join' in filter || ('through' in filter && !!filter.through);
}
