import type { Filter, Join } from '../adapter/filter';
import type { Plan } from '../plan/plan';
import { allOf, anyOf, EVERY_ROW, exists, not } from '../query/filters';
import type { Clearance } from './sight';

const widened = new WeakMap<Filter, Filter>();

/**
 * A rule's filter for rows that may be deleted. Its joins also find the rows that went in the same delete, or whoever
 * deletes a team would lose the membership by which to restore it. For a live row it means what it did.
 */
export function withFellowRows(clearance: Clearance, plan: Plan, filter: Filter): Filter {
  if (!plan.deletedAt) return filter;
  const result = widened.get(filter) ?? widen(clearance, plan, filter);
  widened.set(filter, result).set(result, result);
  return result;
}

function widen(clearance: Clearance, plan: Plan, filter: Filter): Filter {
  if ('filters' in filter)
    return (filter.op === 'and' ? allOf : anyOf)(filter.filters.map((part) => withFellowRows(clearance, plan, part)));
  if (filter.op === 'not') return not(withFellowRows(clearance, plan, filter.filter));
  const join = joinOf(filter);
  const host = join && clearance.hosts.get(join.table);
  const [ours, theirs] = [plan.deletedAt?.column, host?.plan.deletedAt?.column];
  if (!join || !host || ours === undefined || theirs === undefined || host.storesItself('read')) return filter;
  if (plan.stored.some(({ column, array }) => array && join.from.includes(column))) return filter;
  const where = withFellowRows(clearance, host.plan, withoutTestOf(theirs, join.where));
  const fellows = exists({ table: join.table, from: [...join.from, ours], to: [...join.to, theirs], where });
  widened.set(fellows, fellows);
  return anyOf([filter, fellows]);
}

/** A test at the end of a dotted path asks for a joined row that passes it. */
function joinOf(filter: Filter): Join | undefined {
  if (filter.op === 'exists') return filter.join;
  if (!('through' in filter) || !filter.through?.[0] || filter.op === 'isNull') return undefined;
  const [first, ...rest] = filter.through;
  return { ...first, where: allOf([first.where, { ...filter, through: rest.length > 0 ? rest : undefined }]) };
}

function withoutTestOf(deletedAt: string, filter: Filter): Filter {
  if (filter.op === 'and') return allOf(filter.filters.map((part) => withoutTestOf(deletedAt, part)));
  return filter.op === 'isNull' && filter.column === deletedAt && !filter.through ? EVERY_ROW : filter;
}
