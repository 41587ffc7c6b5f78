import { ModelDefinitionError } from '../errors/errors';
import { decoratedClassOf, gatherDeclarations } from '../metadata/declarations';
import type { Field, ModelDraft } from '../metadata/draft';
import type { ModelConstructor } from '../metadata/options';
import { registeredName } from '../metadata/registry';
import { adoptClassTransformer, type ClassTransformerPlan } from '../validation/class-transformer';
import { adoptClassValidator, type ClassValidatorPlan } from '../validation/class-validator';
import { kindOf } from '../values/kinds';
import { checkEmbeddable, checkMemberNames, checkPlan } from './check-plan';
import { linkRelations } from './link-relations';
import { snakeCase } from './naming';
import type { FieldPlan, Plan, RelationPlan } from './plan';
import { fieldError, resolveField } from './resolve-field';

interface Gathered {
  readonly draft: ModelDraft;
  readonly classValidator: ClassValidatorPlan | undefined;
  readonly classTransformer: ClassTransformerPlan | undefined;
  relations?: Map<string, RelationPlan>;
}

const gathered = new WeakMap<object, Gathered>();
const plans = new WeakMap<object, Plan>();
const embeddedPlans = new WeakMap<FieldPlan, Plan>();

export function planOf(modelClass: ModelConstructor): Plan {
  let plan = plans.get(modelClass);
  if (plan) return plan;
  const decorated = decoratedClassOf(modelClass);
  plans.set(modelClass, (plan = decorated === modelClass ? compile(modelClass) : planOf(decorated)));
  return plan;
}

export function planOfInstance(instance: object): Plan {
  return planOf((Object.getPrototypeOf(instance) as { constructor: ModelConstructor }).constructor);
}

/** The plan of a class that a user passed, which has to be a model. */
export function declaredPlanOf(modelClass: unknown, usedBy: string): Plan {
  if (registeredName(modelClass) !== undefined) return planOf(modelClass as ModelConstructor);
  throw new ModelDefinitionError(
    typeof modelClass === 'function'
      ? `${usedBy} needs a model, and ${modelClass.name} is none. Put @model() on the class.`
      : `${usedBy} needs a model class, but got ${kindOf(modelClass)}. Check the import, and for a cycle of imports.`,
  );
}

export function embeddedPlanOf(field: FieldPlan): Plan {
  let plan = embeddedPlans.get(field);
  if (plan) return plan;
  const target = field.embedding?.target();
  if (typeof target !== 'function') {
    throw new ModelDefinitionError(`"${field.name}" embeds ${kindOf(target)}. Write @embedded(() => SomeClass).`);
  }
  plan = planOf(target as ModelConstructor);
  checkEmbeddable(plan);
  embeddedPlans.set(field, plan);
  return plan;
}

function gather(modelClass: ModelConstructor): Gathered {
  let result = gathered.get(modelClass);
  if (result) return result;
  const draft = gatherDeclarations(modelClass);
  draft.options.name ??= registeredName(modelClass);
  result = { draft, classValidator: adoptClassValidator(draft), classTransformer: adoptClassTransformer(draft) };
  gathered.set(modelClass, result);
  return result;
}

/** Models refer to each other in circles, so a relation reads its target's draft, which needs no other plan. */
function linked(modelClass: ModelConstructor): Required<Gathered> {
  const model = gather(modelClass);
  model.relations ??= linkRelations(model.draft, {
    draftOf: (target) => gather(target).draft,
    resolve: (target, field) => resolveField(linked(target).draft, field),
  });
  return model as Required<Gathered>;
}

function compile(modelClass: ModelConstructor): Plan {
  const { draft, relations, classValidator, classTransformer } = linked(modelClass);
  checkMemberNames(draft);
  const fields = [...draft.fields.values()].map((field) => resolveField(draft, field));
  for (const field of fields) {
    for (const settle of field.settlers) {
      const problem = settle(field, draft);
      if (problem) throw fieldError(draft, field, problem);
    }
  }
  const derived = inDependencyOrder(draft);
  const hasWholeModelRule = fields.some((field) => field.rules.some((rule) => rule.wholeModel));
  const counts = new Map(
    [...relations.values()]
      .filter(({ name, many }) => many && !draft.fields.has(`${name}Count`) && !relations.has(`${name}Count`))
      .map((relation) => [`${relation.name}Count`, relation]),
  );
  const tenant = fields.find((field) => field.holdsTenant);
  const deletedAt = fields.find((field) => field.marksDeletion);
  const encrypted = fields.filter((field) => field.encryption);
  const plan: Plan = {
    modelClass,
    name: draft.name,
    options: draft.options,
    table: draft.options.table === false ? undefined : (draft.options.table ?? snakeCase(draft.name)),
    fields,
    fieldsByName: draft.fields,
    stored: fields.filter((field) => !field.transient),
    keys: fields.filter((field) => field.key),
    version: fields.find((field) => field.guardsWrites),
    extras: fields.find((field) => field.extras),
    derived,
    filled: fields.filter((field) => field.increment || field.generate || field.options.default !== undefined),
    stamped: fields.filter((field) => field.stamp),
    sealed: fields.filter((field) => field.seal),
    relations,
    counts,
    members: [...fields, ...relations.values(), ...[...counts].map(([name, { hidden }]) => ({ name, hidden }))],
    access: draft.access,
    ruled: fields.filter((field) => field.access),
    tenant,
    deletedAt,
    isScoped: (draft.access ?? tenant ?? deletedAt) !== undefined,
    encrypted,
    attached: fields.filter((field) => field.attachment),
    indexes: draft.indexes,
    checks: draft.checks,
    handlers: draft.handlers,
    classValidator,
    classTransformer,
    cleansInput: fields.some((field) => field.transforms.length > 0 || field.embedding !== undefined),
    needsWholeRow:
      derived.some((field) => !field.readonly) ||
      hasWholeModelRule ||
      classValidator?.wholeModel === true ||
      encrypted.length > 0,
  };
  checkPlan(plan);
  return plan;
}

function inDependencyOrder(draft: ModelDraft): Field[] {
  const ordered = new Set<Field>();
  const visit = (field: Field, path: readonly Field[]): void => {
    if (!field.derivation || ordered.has(field)) return;
    if (path.includes(field)) throw fieldError(draft, field, 'is derived from itself. Take it out of the circle.');
    for (const name of field.derivation.from) visit(draft.field(name), [...path, field]);
    ordered.add(field);
  };
  for (const field of draft.fields.values()) visit(field, []);
  return [...ordered];
}
