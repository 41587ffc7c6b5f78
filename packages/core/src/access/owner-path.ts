import { ModelDefinitionError, QueryError } from '../errors/errors';
import { quoteName } from '../errors/suggest';
import { planOf } from '../plan/compile-plan';
import type { FieldPlan, Plan } from '../plan/plan';
import { anywhere } from '../query/anywhere';
import { Operator } from '../query/op';
import { resolvePath } from '../query/path';
import { oncePer } from '../values/once';
import type { AccessRule } from './allow';
import { leavesOf } from './allow';

/** Where `Allow.owner` finds its id. */
export interface OwnerPath {
  /** The models that it passes. */
  readonly through: readonly Plan[];
  readonly plan: Plan;
  readonly field: FieldPlan;
  filterFor(id: unknown): object;
}

export function ownerPathOf(start: Plan, path: string): OwnerPath {
  try {
    return follow(start, path.split('.'));
  } catch (error) {
    if (!(error instanceof QueryError)) throw error;
    throw new ModelDefinitionError(`Allow.owner(${quoteName(path)}) of ${start.name} leads nowhere. ${error.message}`);
  }
}

function follow(start: Plan, steps: readonly string[]): OwnerPath {
  const [first = '', ...rest] = steps;
  const relation = start.relations.get(first);
  if (!relation) {
    const name = steps.join('.');
    const { plan, field } = resolvePath(anywhere(start), name);
    return {
      through: [],
      plan,
      field,
      filterFor: (id) => ({ [name]: field.array ? new Operator('includes', [id]) : id }),
    };
  }
  if (rest.length === 0)
    throw new QueryError(`${start.name}.${first} is a relation. Name the field that holds the id.`);
  const targets = relation.targets.map(planOf);
  const onward = targets.map((target) => follow(target, rest));
  const next = onward[0] as OwnerPath;
  return {
    ...next,
    through: [...targets, ...onward.flatMap(({ through }) => through)],
    filterFor: (id) => ({ [first]: new Operator(relation.many ? 'some' : 'has', [next.filterFor(id)]) }),
  };
}

export function inCircle(trail: readonly Plan[], plan: Plan): ModelDefinitionError {
  const names = [...trail.slice(trail.indexOf(plan)), plan].map(({ name }) => name);
  return new ModelDefinitionError(
    `The read rules of ${names.join(' → ')} refer to each other in a circle. Base one of them on a field of its own row.`,
  );
}

function modelsPassedBy(plan: Plan, rule: AccessRule | undefined): Plan[] {
  const leaves = rule ? leavesOf(rule) : [];
  return leaves.flatMap((spec) => (spec.kind === 'owner' ? ownerPathOf(plan, spec.path).through : []));
}

/** Finds what is wrong with a model's rules whoever calls. What `Allow.where` refers to is known only in a call. */
export const checkRules = oncePer((plan: Plan): Plan => {
  for (const rules of [plan.access, ...plan.ruled.map((field) => field.access)]) {
    for (const rule of Object.values(rules ?? {})) modelsPassedBy(plan, rule);
  }
  const visit = (next: Plan, trail: readonly Plan[]): void => {
    if (trail.includes(next)) throw inCircle(trail, next);
    for (const other of new Set(modelsPassedBy(next, next.access?.read)))
      if (other !== next) visit(other, [...trail, next]);
  };
  visit(plan, []);
  return plan;
});
