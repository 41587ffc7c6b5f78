import type { Call } from '../pipeline/call';
import { type FieldPlan, heldFieldsOf, type Plan, type RelationPlan } from '../plan/plan';
import type { Include, Shape } from '../query/compile-query';
import { columnsOf } from './joins';

function startOf(plan: Plan, relation: RelationPlan): readonly FieldPlan[] {
  return relation.foreignKey.length > 0 ? heldFieldsOf(relation) : plan.keys;
}

/** What a row must have for this include to be loaded. Recursion tells rows apart by their keys. */
export function fieldsNeededBy(plan: Plan, { relation, depth }: Include): readonly FieldPlan[] {
  return [...startOf(plan, relation), ...(depth === undefined ? [] : plan.keys)];
}

export function fieldsNeededFor(plan: Plan, { includes, counts }: Shape): FieldPlan[] {
  const included = includes.flatMap((include) => fieldsNeededBy(plan, include));
  return [...included, ...counts.flatMap((relation) => startOf(plan, relation))];
}

/** The columns to select, or undefined for all. Handlers and the rules of fields always get whole rows. */
export function columnsFor(
  { plan, host }: Call,
  shape: Shape,
  also: readonly FieldPlan[] = [],
): readonly string[] | undefined {
  if (!shape.select || host.hasHooks('read') || plan.ruled.length > 0) return undefined;
  const fields = [...new Set([...shape.select, ...fieldsNeededFor(plan, shape), ...also])];
  return columnsOf(fields.length > 0 ? fields : plan.stored.slice(0, 1));
}
