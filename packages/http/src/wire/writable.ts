import { embeddedPlanOf, type FieldPlan, isConcealed, type Plan, timeOrderedUuid } from 'decorm/internal';

/** A hidden field takes a client's value only if it is hashed, or has a rule that says who may write it. */
export function isWritable(plan: Plan, field: FieldPlan, operation: 'create' | 'update'): boolean {
  return !isConcealed(plan, field) || field.seal !== undefined || field.access?.[operation] !== undefined;
}

/** Only the server makes its value. A UUID key is as good when a client makes it. */
export function isServerMade({ increment, generate, key }: FieldPlan): boolean {
  return increment || (generate !== undefined && !(key && generate === timeOrderedUuid));
}

/** Whether an embedded value has hidden fields, which a client that wrote the value whole would erase. */
export function hidesInside(field: FieldPlan): boolean {
  const plans = new Set(field.embedding ? [embeddedPlanOf(field)] : []);
  for (const { stored } of plans) for (const inner of stored) if (inner.embedding) plans.add(embeddedPlanOf(inner));
  return [...plans].some((plan) => plan.stored.some((inner) => isConcealed(plan, inner)));
}
