import { isOwnColumn } from '../adapter/columns';
import type { Ordering } from '../adapter/filter';
import { QueryError } from '../errors/errors';
import { asDefinition } from '../plan/compile-table';
import type { Plan } from '../plan/plan';
import { deepFreeze } from '../values/deep';
import { isPlainObject, kindOf } from '../values/kinds';
import { oncePer } from '../values/once';
import { anywhere } from './anywhere';
import { resolveSortable } from './path';
import type { Vantage } from './vantage';

export const defaultOrderOf = oncePer((plan: Plan): readonly Ordering[] =>
  asDefinition(plan, () => compileOrder(anywhere(plan), plan.options.order ?? {})),
);

export const keyOrderOf = oncePer((plan: Plan): readonly Ordering[] =>
  deepFreeze(plan.keys.map(({ column }): Ordering => ({ column, direction: 'asc' }))),
);

/** The steps of a sort, ending in the key so that no two rows tie. */
export function compileOrder(vantage: Vantage, order: unknown): readonly Ordering[] {
  const { plan } = vantage;
  if (order === undefined) {
    const own = defaultOrderOf(plan);
    // What a join finds depends on who asks.
    return own.every(isOwnColumn) ? own : compileOrder(vantage, plan.options.order);
  }
  const steps = directionsOf(plan.name, order).map(([name, direction]): Ordering =>
    Object.assign({}, resolveSortable(vantage, name, 'a sort').source, { direction }),
  );
  for (const { column } of plan.keys) {
    if (!steps.some((step) => step.column === column && isOwnColumn(step))) steps.push({ column, direction: 'asc' });
  }
  return deepFreeze(steps);
}

export function directionsOf(model: string, order: unknown): [string, Ordering['direction']][] {
  if (!isPlainObject(order)) {
    throw new QueryError(`An order of ${model} must be an object such as { field: 'asc' }, not ${kindOf(order)}.`);
  }
  return Object.entries(order).map(([name, direction]) => {
    if (direction === 'asc' || direction === 'desc') return [name, direction];
    throw new QueryError(`Each direction in an order of ${model} must be 'asc' or 'desc'.`);
  });
}
