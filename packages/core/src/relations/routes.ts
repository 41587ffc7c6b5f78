import { ModelDefinitionError } from '../errors/errors';
import { quoteName, suggest } from '../errors/suggest';
import { lineage } from '../metadata/declarations';
import type { OnDelete } from '../metadata/draft';
import type { ModelConstructor } from '../metadata/options';
import { registeredName } from '../metadata/registry';
import { planOf } from '../plan/compile-plan';
import { foreignKeyProblem, modelAt } from '../plan/link-relations';
import { camelCase, foreignKeyNames } from '../plan/naming';
import { type FieldPlan, type Plan, type RelationPlan, tableIdentity } from '../plan/plan';
import { fieldError } from '../plan/resolve-field';

/** Rows of `child` hold the key of a row of `parent`. Every relation is made of one or two of these. */
export interface Reference {
  readonly child: Plan;
  readonly parent: Plan;
  /** The child's fields, in the order of the parent's key. */
  readonly fields: readonly FieldPlan[];
  /** The child's field that must hold the parent's model name. */
  readonly discriminator?: FieldPlan;
  /** The child's own `@belongsTo` for it. */
  readonly belongsTo?: RelationPlan;
  /** Undefined where nothing says. */
  readonly onDelete?: OnDelete;
  /** The child is what some `@manyToMany` goes through. */
  readonly isLink?: boolean;
  /** The child is a link that no `@belongsTo` speaks for. It has no life of its own, so it goes with either end. */
  readonly isBareLink?: boolean;
}

/** How a relation gets to one of its targets: first down to the rows that refer to ours, then up to those referred to. */
export interface Route {
  readonly target: Plan;
  readonly down?: Reference;
  readonly up?: Reference;
}

const routes = new WeakMap<RelationPlan, readonly [Route, ...Route[]]>();

/** Worked out at first need, since the other side's plan may refer back to this one. */
export function routesOf(plan: Plan, relation: RelationPlan): readonly [Route, ...Route[]] {
  let found = routes.get(relation);
  if (!found) {
    found = relation.targets.map((target) => routeTo(plan, relation, planOf(target))) as [Route];
    for (const { down, up } of found) for (const reference of [down, up]) checkOnDelete(plan, relation, reference);
    routes.set(relation, found);
  }
  return found;
}

/** Like `routesOf`, but none for an inherited relation that can only serve the ancestor's table. Using it is the error. */
export function usableRoutesOf(plan: Plan, relation: RelationPlan): readonly Route[] {
  try {
    return routesOf(plan, relation);
  } catch (error) {
    if (error instanceof ModelDefinitionError && ancestorWith(plan, relation)) return [];
    throw error;
  }
}

/** The ancestor with a table of its own from which the model has this relation, whose key others hold. */
function ancestorWith(plan: Plan, { name, declared, foreignKey }: RelationPlan): Plan | undefined {
  if (foreignKey.length > 0) return undefined;
  return lineage(plan.modelClass)
    .filter((one) => registeredName(one) !== undefined)
    .map((one) => planOf(one as ModelConstructor))
    .find(
      (one) =>
        one.table !== undefined &&
        tableIdentity(one) !== tableIdentity(plan) &&
        one.relations.get(name)?.declared.target === declared.target,
    );
}

/** The keys in a column are those of one table. Taken for another's, they would lead to strangers' rows. */
function requireOwnFields({ plan, relation, child, parent, option }: Search, fields: readonly FieldPlan[]): void {
  const isSame = (others: readonly FieldPlan[] = []): boolean =>
    others.length === fields.length && fields.every((field) => others.includes(field));
  const ancestor = parent === plan ? ancestorWith(plan, relation) : undefined;
  const inherited = ancestor && routesOf(ancestor, ancestor.relations.get(relation.name) as RelationPlan)[0].down;
  const taken = [...child.relations.values()].find(({ foreignKey }) => isSame(foreignKey));
  const owner = taken ? planOf(taken.targets[0]) : isSame(inherited?.fields) ? ancestor : undefined;
  if (!owner || tableIdentity(owner) === tableIdentity(parent)) return;
  const names = `${child.name}.${fields.map((field) => field.name).join(' and ')}`;
  throw fieldError(
    plan,
    relation,
    `would go by ${names}, which refers to ${owner.name}, not ${parent.name}. Declare it with another ${option}.`,
  );
}

function routeTo(plan: Plan, relation: RelationPlan, target: Plan): Route {
  const { kind, declared, foreignKey: fields, discriminator } = relation;
  if (kind === 'belongsTo' || kind === 'referencesMany') {
    const belongsTo = kind === 'belongsTo' ? relation : undefined;
    return {
      target,
      up: { child: plan, parent: target, fields, discriminator, belongsTo, onDelete: declared.onDelete },
    };
  }
  const refer = (child: Plan, parent: Plan, option: 'foreignKey' | 'otherKey'): Reference =>
    findReference({ plan, relation, child, parent, option });
  if (kind !== 'manyToMany') return { target, down: refer(target, plan, 'foreignKey') };

  const through = planOf(modelAt(plan, declared, declared.through?.()));
  const [down, up] = [refer(through, plan, 'foreignKey'), refer(through, target, 'otherKey')];
  if (down.fields.every((field) => up.fields.includes(field))) {
    throw fieldError(
      plan,
      relation,
      `needs a foreignKey and an otherKey that are different fields of ${through.name}.`,
    );
  }
  const asLink = (reference: Reference): Reference =>
    reference.belongsTo
      ? { ...reference, isLink: true }
      : { ...reference, onDelete: 'cascade', isLink: true, isBareLink: true };
  return { target, down: asLink(down), up: asLink(up) };
}

interface Search {
  readonly plan: Plan;
  readonly relation: RelationPlan;
  readonly child: Plan;
  readonly parent: Plan;
  readonly option: 'foreignKey' | 'otherKey';
}

function findReference(search: Search): Reference {
  const { plan, relation, child, parent } = search;
  if (parent.keys.length === 0) throw fieldError(plan, relation, `needs an @id() on ${parent.name}.`);
  const belongsTo = findBelongsTo(search);
  const [ours, theirs] = [relation.declared.onDelete, belongsTo?.declared.onDelete];
  if (ours && theirs && ours !== theirs) {
    throw fieldError(plan, relation, `and ${child.name}.${belongsTo?.name} differ on onDelete. Say it on one of them.`);
  }
  const fields = belongsTo?.foreignKey ?? findFields(search);
  if (!belongsTo) requireOwnFields(search, fields);
  return { child, parent, fields, discriminator: belongsTo?.discriminator, belongsTo, onDelete: ours ?? theirs };
}

function findBelongsTo({ plan, relation, child, parent, option }: Search): RelationPlan | undefined {
  const { as, [option]: names } = relation.declared;
  const inverses = [...child.relations.values()].filter(
    ({ kind, targets, discriminator }) =>
      kind === 'belongsTo' &&
      targets
        .map(planOf)
        .some(
          (target) =>
            tableIdentity(target) === tableIdentity(parent) && (!discriminator || target.name === parent.name),
        ),
  );
  const holds = ({ foreignKey }: RelationPlan): boolean =>
    names === undefined || foreignKey.map((field) => field.name).join() === [names].flat().join();
  const fitting = inverses.filter((inverse) => holds(inverse) && (as === undefined || inverse.name === as));
  if (as !== undefined && fitting.length === 0) {
    const known = inverses.map(({ name }) => name);
    const problem = `is \`as\` ${quoteName(as)}, but ${child.name} has no such @belongsTo to ${parent.name}.`;
    throw fieldError(plan, relation, `${problem} ${suggest(as, known)}`);
  }
  if (fitting.length <= 1 || names !== undefined) return fitting[0];
  const candidates = fitting.map(({ name }) => `${child.name}.${name}`).join(' or ');
  throw fieldError(plan, relation, `could go by ${candidates}. Choose one with the option ${option}.`);
}

function findFields({ plan, relation, child, parent, option }: Search): FieldPlan[] {
  const names = [relation.declared[option] ?? foreignKeyNames(camelCase(parent.name), parent.keys)].flat();
  if (names.length !== parent.keys.length) {
    const keys = parent.keys.map((key) => key.name).join(', ');
    throw fieldError(plan, relation, `needs one ${option} field for each key of ${parent.name}: ${keys}.`);
  }
  return names.map((name, position) => {
    const field = child.fieldsByName.get(name);
    if (!field) {
      const fix = `Declare it, or name another in the option ${option}. ${suggest(name, child.fieldsByName.keys())}`;
      throw fieldError(plan, relation, `needs the field ${quoteName(name)} on ${child.name}. ${fix}`);
    }
    const problem = foreignKeyProblem(field, parent.keys[position] as FieldPlan, parent.name);
    if (problem) throw fieldError(child, field, problem);
    return field;
  });
}

/** What 'set null' clears. Of a composite key, the parts that may not be null, such as a tenant, stay. */
export function clearableFieldsOf({ fields, discriminator }: Reference): FieldPlan[] {
  const clearable = fields.filter((field) => field.nullable && !field.readonly);
  return discriminator?.nullable && clearable.length > 0 ? [...clearable, discriminator] : clearable;
}

function checkOnDelete(plan: Plan, relation: RelationPlan, reference: Reference | undefined): void {
  if (reference?.onDelete !== 'set null' || clearableFieldsOf(reference).length > 0) return;
  const names = `${reference.child.name}.${reference.fields.map((field) => field.name).join(' and ')}`;
  throw fieldError(plan, relation, `has onDelete: 'set null', but ${names} is required or read-only. Use 'cascade'.`);
}
