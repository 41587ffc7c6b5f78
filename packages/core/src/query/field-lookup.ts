import { QueryError } from '../errors/errors';
import { quoteName, suggest } from '../errors/suggest';
import type { FieldPlan, Plan, RelationPlan } from '../plan/plan';
import { kindOf } from '../values/kinds';

export function noSuchField(plan: Plan, name: string): string {
  const known = [...plan.fieldsByName.keys(), ...plan.relations.keys()];
  return `${plan.name} has no field ${quoteName(name)}. ${suggest(name, known)}`;
}

export function nameOf(plan: Plan, name: unknown): string {
  if (typeof name === 'string') return name;
  throw new QueryError(`A field or relation of ${plan.name} is named by a string, not by ${kindOf(name)}.`);
}

export function storedFieldNamed(plan: Plan, name: string): FieldPlan {
  const field = plan.fieldsByName.get(name);
  if (field && !field.transient) return field;
  if (field) throw new QueryError(`${plan.name}.${name} is @transient(), so it is not stored and cannot be queried.`);
  const foreignKey = plan.relations.get(name)?.foreignKey.map((key) => key.name);
  if (!foreignKey) throw new QueryError(noSuchField(plan, name));
  const fix = foreignKey.length > 0 ? `Use ${foreignKey.join(' and ')}, or load` : 'Load';
  throw new QueryError(`${plan.name}.${name} is a relation, not a field. ${fix} it with \`include\`.`);
}

export function relationNamed(plan: Plan, name: string): RelationPlan {
  const relation = plan.relations.get(name);
  if (relation) return relation;
  const problem = plan.fieldsByName.has(name)
    ? `${plan.name}.${name} is a field, not a relation.`
    : `${plan.name} has no relation ${quoteName(name)}.`;
  throw new QueryError(`${problem} ${suggest(name, plan.relations.keys())}`);
}
