import type { SelectRequest } from '../adapter/adapter';
import type { Ordering } from '../adapter/filter';
import { QueryError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { asDefinition, tableOf } from '../plan/compile-table';
import type { Plan } from '../plan/plan';
import { deepFreeze } from '../values/deep';
import { isPlainObject, kindOf, type Values } from '../values/kinds';
import { compileFilter, hasOrder } from './compile-filter';
import { storedFieldNamed } from './field-lookup';
import { EVERY_ROW } from './filters';

const QUERY_OPTIONS = ['where', 'order', 'limit', 'skip'];

const defaultOrders = new WeakMap<Plan, readonly Ordering[]>();

export function compileQuery(plan: Plan, query: unknown = {}): SelectRequest {
  checkOptions(`A query of ${plan.name}`, query, QUERY_OPTIONS, QueryError);
  const { where, order, limit, skip } = query as Values;
  return Object.freeze({
    table: tableOf(plan),
    // `{ where: undefined }` is refused like any undefined in a filter: it would otherwise match every row.
    where: Object.hasOwn(query as Values, 'where') ? compileFilter(plan, where) : EVERY_ROW,
    order: order === undefined ? defaultOrderOf(plan) : compileOrder(plan, order),
    ...(limit !== undefined && { limit: countOf('limit', limit) }),
    ...(skip !== undefined && { skip: countOf('skip', skip) }),
  });
}

export function defaultOrderOf(plan: Plan): readonly Ordering[] {
  let order = defaultOrders.get(plan);
  if (!order) defaultOrders.set(plan, (order = asDefinition(plan, () => compileOrder(plan, plan.options.order ?? {}))));
  return order;
}

export function compileOrder(plan: Plan, order: unknown): readonly Ordering[] {
  if (!isPlainObject(order)) {
    throw new QueryError(`An order of ${plan.name} must be an object such as { field: 'asc' }, not ${kindOf(order)}.`);
  }
  const steps = Object.entries(order).map(([name, direction]): Ordering => {
    const field = storedFieldNamed(plan, name);
    if (!hasOrder(field))
      throw new QueryError(`${plan.name}.${name} is JSON or an array, and has no order to sort by.`);
    if (direction === 'asc' || direction === 'desc') return { column: field.column, direction };
    throw new QueryError(`The direction for ${plan.name}.${name} must be 'asc' or 'desc'.`);
  });
  for (const { column } of plan.keys) {
    if (!steps.some((step) => step.column === column)) steps.push({ column, direction: 'asc' });
  }
  return deepFreeze(steps);
}

function countOf(option: string, value: unknown): number {
  if (Number.isSafeInteger(value) && (value as number) >= 0) return value as number;
  throw new QueryError(`A query's ${option} must be a whole number, 0 or more.`);
}
