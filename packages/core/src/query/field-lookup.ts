import { QueryError } from '../errors/errors';
import { quoteName, suggest } from '../errors/suggest';
import type { FieldPlan, Plan } from '../plan/plan';

export function noSuchField(plan: Plan, name: string): string {
  return `${plan.name} has no field ${quoteName(name)}. ${suggest(name, plan.fieldsByName.keys())}`;
}

export function storedFieldNamed(plan: Plan, name: string): FieldPlan {
  const field = plan.fieldsByName.get(name);
  if (field && !field.transient) return field;
  if (field) throw new QueryError(`${plan.name}.${name} is @transient(), so it is not stored and cannot be queried.`);
  const foreignKey = plan.relations.get(name)?.foreignKey.map((key) => key.name);
  if (foreignKey) throw new QueryError(`${plan.name}.${name} is a relation. Use ${foreignKey.join(' and ')}.`);
  throw new QueryError(noSuchField(plan, name));
}
