import { ValidationError } from '../errors/errors';
import { lineage } from '../metadata/declarations';
import { embeddedPlanOf, planOf, planOfInstance } from '../plan/compile-plan';
import type { FieldPlan, Plan, RelationPlan } from '../plan/plan';
import { DEEPEST_NESTING, deepCopy } from '../values/deep';
import { isList, isPlainObject, isRecord, type Values } from '../values/kinds';
import { mapEmbedded } from './embedding';
import { fingerprint, setLoaded } from './field-values';
import { holdsSealedValue, type InstanceState, isBeingConstructedBare, setState, stateOf } from './instance-state';

/** Fills a new instance from what its constructor was given. */
export type ModelBuilderFunction = <M extends object>(self: M, values?: object) => M;

/** The key that names a serialized model's class. */
export const ANCHOR = '__model';

/** The subclasses that `@model()` puts in place of the classes it decorates. */
export const populatingClasses = new WeakSet<object>();

const constructorValues = new WeakMap<object, object>();
let builder: ModelBuilderFunction = fromModel;
let depth = 0;

export function getBuilder(): ModelBuilderFunction {
  return builder;
}

export function setBuilder(replacement: ModelBuilderFunction = fromModel): void {
  builder = replacement;
}

export function lastPopulatingClass(modelClass: object): object | undefined {
  return populatingClasses.has(modelClass)
    ? modelClass
    : lineage(modelClass).findLast((one) => populatingClasses.has(one));
}

/** Called by `Model`'s constructor, which runs before the initialisers that would overwrite the values. */
export function receiveValues(self: object, modelClass: object, values: object | undefined): void {
  if (!isRecord(values) || isBeingConstructedBare(modelClass)) return;
  if (lastPopulatingClass(modelClass)) constructorValues.set(self, values);
  else builder(self, values);
}

/** Called once the class's own constructor has finished. */
export function finishConstruction(self: Values, firstArgument: unknown): void {
  const plan = planOfInstance(self);
  const values = constructorValues.get(self) ?? (isRecord(firstArgument) ? firstArgument : undefined);
  constructorValues.delete(self);
  const state = stateOf(self) ?? setState(self, { plan });
  for (const field of plan.fields) {
    // Where the constructor copied or worked on a given value itself, that is no initialiser.
    const isGiven = values !== undefined && readGiven(values, field.name) !== undefined;
    if (self[field.name] !== undefined && !isGiven) watchInitialiser(self, state, field);
  }
  builder(self, values);
}

/** Notices an assignment even of the initialiser's own value, which comparing could not. */
function watchInitialiser(self: Values, state: InstanceState, field: FieldPlan): void {
  const initial = self[field.name];
  (state.baseline ??= new Map()).set(field.name, fingerprint(field, initial));
  Object.defineProperty(self, field.name, {
    enumerable: true,
    configurable: true,
    get: () => initial,
    set(value: unknown) {
      Object.defineProperty(self, field.name, { value, enumerable: true, writable: true, configurable: true });
      state.baseline?.delete(field.name);
    },
  });
}

/** An object's own value, or that of its class's getter, but never one from `Object.prototype`. */
export function readGiven(source: object, name: string): unknown {
  return isPlainObject(source) && !Object.hasOwn(source, name) ? undefined : (source as Values)[name];
}

export function fromObject<M extends object>(self: M, values?: object): M {
  return copyInto(self, values, false);
}

export function fromModel<M extends object>(self: M, values?: object): M {
  if (depth > DEEPEST_NESTING) {
    const { name } = planOfInstance(self);
    throw new ValidationError(`${name} must not contain itself or nest more than ${DEEPEST_NESTING} levels deep.`);
  }
  depth++;
  try {
    return copyInto(self, values, true);
  } finally {
    depth--;
  }
}

function copyInto<M extends object>(self: M, source: object | undefined, deep: boolean): M {
  if (!isRecord(source)) return self;
  const target = self as Values;
  const plan = planOfInstance(self);
  const sourceState = stateOf(source);
  for (const field of plan.fields) {
    const value = readGiven(source, field.name);
    if (value === undefined) continue;
    target[field.name] = deep ? rebuild(field, value) : value;
    const isSealed = holdsSealedValue(source, field);
    const isDefault = sourceState?.baseline?.has(field.name) === true && !sourceState.row;
    if (!isSealed && !isDefault) continue;
    // The copy knows what its source knew: that this value is none of the user's doing.
    const state = stateOf(self) ?? setState(self, { plan });
    const baseline = isSealed ? value : sourceState?.baseline?.get(field.name);
    (state.baseline ??= new Map()).set(field.name, baseline);
    if (isSealed) {
      (state.sealed ??= {})[field.name] = value;
      setLoaded(target, field, value);
    }
  }
  for (const relation of plan.relations.values()) {
    const value = readGiven(source, relation.name);
    const related = deep ? targetNamedBy(relation, source) : undefined;
    if (value !== undefined) target[relation.name] = related ? rebuildRelated(related, value) : value;
  }
  for (const name of plan.counts.keys()) {
    const count = readGiven(source, name);
    if (count !== undefined) target[name] = count;
  }
  if (plan.extras) collectExtras(plan, plan.extras, target, source);
  return self;
}

function rebuild(field: FieldPlan, value: unknown): unknown {
  if (!field.embedding) return deepCopy(value);
  return mapEmbedded(field, value, (item) => build(embeddedPlanOf(field), item));
}

/** The model that a relation leads to; for a polymorphic one, that which the discriminator among `values` names. */
export function targetNamedBy({ targets, discriminator }: RelationPlan, values: object): Plan | undefined {
  return targets.map(planOf).find(({ name }) => !discriminator || name === readGiven(values, discriminator.name));
}

function rebuildRelated(plan: Plan, value: unknown): unknown {
  if (isList(value)) return value.map((item) => rebuildRelated(plan, item));
  return isPlainObject(value) ? build(plan, value) : value;
}

/** A new instance with these values, whether or not its class has `@model()`. */
export function build({ modelClass }: Plan, values: object): object {
  return populatingClasses.has(modelClass) ? new modelClass(values) : builder(new modelClass(), values);
}

function collectExtras(plan: Plan, extras: FieldPlan, target: Values, source: Values): void {
  if (!isPlainObject(source)) return;
  const undeclared = Object.entries(source).filter(([key, value]) => value !== undefined && !isDeclared(plan, key));
  if (undeclared.length === 0) return;
  target[extras.name] = { ...(target[extras.name] as object | undefined), ...deepCopy(Object.fromEntries(undeclared)) };
}

export function isDeclared(plan: Plan, key: string): boolean {
  return plan.fieldsByName.has(key) || plan.relations.has(key) || plan.counts.has(key) || key === ANCHOR;
}
