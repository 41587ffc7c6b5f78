import type { Join, Ordering, Source } from '../adapter/filter';
import { QueryError } from '../errors/errors';
import { quoteName } from '../errors/suggest';
import { embeddedPlanOf } from '../plan/compile-plan';
import { describeColumn } from '../plan/describe-column';
import { type FieldPlan, isConcealed, type Plan, type RelationPlan } from '../plan/plan';
import { admitRoute, joinDown, joinUp } from '../relations/joins';
import { type Reference, routesOf } from '../relations/routes';
import { deepFreeze } from '../values/deep';
import { oncePer } from '../values/once';
import { textProblem } from '../values/text';
import { nameOf, storedFieldNamed } from './field-lookup';
import type { Vantage } from './vantage';

/** Deeper than any model, and shallower than what SQLite's parser takes. */
const MOST_STEPS = 32;

/** What a name such as `'title'`, `'album.title'` or `'address.city'` leads to. */
export interface Path {
  /** The model that has the field. */
  readonly plan: Plan;
  readonly field: FieldPlan;
  readonly source: Source;
  readonly relations: readonly RelationPlan[];
  /** It passes or ends at something that JSON leaves out. */
  readonly hidden: boolean;
}

export function resolvePath(start: Vantage, given: unknown): Path {
  const name = nameOf(start.plan, given);
  const own = ownPathsOf(start.plan).get(name);
  if (own) start.admit(own.field);
  return own ?? followPath(start, name);
}

const ownPathsOf = oncePer(
  (plan: Plan) =>
    new Map(
      plan.stored.map((field): [string, Path] => {
        const source = Object.freeze({ column: field.column });
        return [field.name, { plan, field, source, relations: [], hidden: isConcealed(plan, field) }];
      }),
    ),
);

function followPath(start: Vantage, name: string): Path {
  const steps = start.plan.fieldsByName.has(name) ? [name] : name.split('.');
  if (steps.length > MOST_STEPS) throw new QueryError(`A path of ${start.plan.name} has over ${MOST_STEPS} steps.`);
  const relations: RelationPlan[] = [];
  const through: Join[] = [];
  let isBehindHidden = false;
  let vantage = start;
  for (let relation; steps.length > 1 && (relation = vantage.plan.relations.get(steps[0] ?? '')); steps.shift()) {
    const [route] = routesOf(vantage.plan, requireSingle(vantage.plan, relation));
    const { target, down, up } = route;
    admitRoute(vantage, route);
    isBehindHidden ||= isConcealed(vantage.plan, relation);
    const joined = vantage.join(target);
    vantage = joined;
    relations.push(relation);
    through.push(down ? { ...joinDown(joined, down), order: firstRowOrder(target) } : joinUp(joined, up as Reference));
  }
  const [first = '', ...path] = steps;
  const outer = storedFieldNamed(vantage.plan, first);
  vantage.admit(outer);
  if (path.length > 0) refuseEncrypted({ plan: vantage.plan, field: outer }, 'a path into it');
  const { plan, field, hidden } = enterEmbedded(vantage.plan, outer, path);
  const source: Source = {
    column: outer.column,
    ...(through.length > 0 && { through }),
    ...(path.length > 0 && {
      inside: { path, as: { ...describeColumn(plan, field), name, field: name, nullable: true, dbType: undefined } },
    }),
  };
  return { plan, field, source: deepFreeze(source), relations, hidden: hidden || isBehindHidden };
}

/** The order by which `@hasOne` chooses: the model's own, as far as that needs no other row, then its key. */
export function firstRowOrder(plan: Plan): Ordering[] {
  const asked = Object.entries(plan.options.order ?? {}).flatMap(([name, direction]) => {
    const field = plan.fieldsByName.get(name);
    return field ? [{ column: field.column, direction }] : [];
  });
  return [...asked, ...plan.keys.map(({ column }): Ordering => ({ column, direction: 'asc' }))];
}

function requireSingle(plan: Plan, relation: RelationPlan): RelationPlan {
  if (!relation.many && !relation.discriminator) return relation;
  const [what, operator] = relation.many ? ['many rows', 'some'] : ['several models', 'has'];
  throw new QueryError(
    `${plan.name}.${relation.name} leads to ${what}, so a path cannot go through it. To filter, use Op.${operator}().`,
  );
}

function enterEmbedded(
  owner: Plan,
  outer: FieldPlan,
  path: readonly string[],
): Pick<Path, 'plan' | 'field' | 'hidden'> {
  let [plan, field, hidden] = [owner, outer, isConcealed(owner, outer)];
  for (let i = 0; i < path.length; i++) {
    const shape = field.embedding?.shape;
    if (shape === undefined || shape === 'array') {
      const what = shape ? 'a list' : 'no embedded object or relation';
      throw new QueryError(
        `${plan.name}.${field.name} is ${what}, so a path cannot go on to ${quoteName(path[i] ?? '')}.`,
      );
    }
    if (shape === 'map' && (textProblem(path[i++] ?? '') ?? i === path.length)) {
      throw new QueryError(`${plan.name}.${field.name} is a map. A path into it names a key, then a field.`);
    }
    plan = embeddedPlanOf(field);
    field = storedFieldNamed(plan, path[i] ?? '');
    hidden ||= isConcealed(plan, field);
  }
  return { plan, field, hidden };
}

export function hasOrder(field: FieldPlan): boolean {
  return field.type !== 'json' && !field.array;
}

/** A path whose values can be sorted and grouped. */
export function resolveSortable(vantage: Vantage, name: unknown, purpose: string): Path {
  const path = resolvePath(vantage, name);
  refuseEncrypted(path, purpose);
  if (hasOrder(path.field)) return path;
  throw new QueryError(`${path.plan.name}.${path.field.name} is JSON or an array, so ${purpose} cannot use it.`);
}

export function refuseEncrypted({ plan, field }: Pick<Path, 'plan' | 'field'>, purpose: string): void {
  if (!field.encryption) return;
  const fix = `Its whole value can be tested for equality${field.encryption.searchable ? '' : ', once it is searchable'}; do the rest in your code.`;
  throw new QueryError(`${plan.name}.${field.name} is encrypted, so ${purpose} cannot use it. ${fix}`);
}
