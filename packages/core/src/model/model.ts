import type { ModelErrorDefinition } from '../errors/errors';
import { FieldErrors } from '../errors/field-errors';
import type { ModelConstructor } from '../metadata/options';
import { type BuilderRegistry, modelNamed, registeredName, registerModel, setRegistry } from '../metadata/registry';
import { planOf, planOfInstance } from '../plan/compile-plan';
import type { Plan } from '../plan/plan';
import { validate, validateSync } from '../validation/validate';
import { deepEqual } from '../values/deep';
import { sha256Hex } from '../values/digest';
import { canonicalJson } from '../values/json';
import { isObject, type Values } from '../values/kinds';
import { inertClasses } from './blank';
import { fingerprint } from './field-values';
import * as populate from './populate';
import { classFor, jsonSerializer, type Serializer, taggedData } from './serializer';
import { forLogs, toJson, visibleValues } from './to-json';

/** What a model's constructor takes. */
export type ModelArg<M> = M | Partial<M> | Record<string, unknown>;

/** Names of fields, or paths into them, given one by one or as one array. */
export type Skip = (string | readonly string[])[];

/** Keys that Decorm gives a meaning. */
export const ModelKeys = Object.freeze({
  /** Names the class of a serialized model. */
  ANCHOR: populate.ANCHOR,
} as const);

let serializer = jsonSerializer;
let digest = sha256Hex;

/**
 * The base class of models. It gives them validation, comparison and serialization.
 *
 * @example
 * const user = new User({ email: 'not an address' });
 * user.hasErrors(); // { email: { email: 'email must be an email address' } }
 */
export abstract class Model {
  static {
    inertClasses.add(this);
  }

  /** Copies the declared fields of `values`, after the class's initialisers, and rebuilds nested models. */
  constructor(values?: object) {
    populate.receiveValues(this, new.target, values);
  }

  /** What is wrong with the model, or undefined. Rules that are asynchronous are left to `hasErrorsAsync`. */
  hasErrors(...skip: Skip): ModelErrorDefinition | undefined {
    return Model.hasErrors(this, false, ...skip);
  }

  /** Like `hasErrors`, with the asynchronous rules too. */
  hasErrorsAsync(...skip: Skip): Promise<ModelErrorDefinition | undefined> {
    return Model.hasErrors(this, true, ...skip);
  }

  /** Whether `other` is of the same class and has equal fields, hidden ones included. Relations are not compared. */
  equals(other: unknown, ...skip: Skip): boolean {
    return Model.equals(this, other, ...skip);
  }

  /** A digest of the model's name and fields, which is the same in every process. */
  hash(): string {
    return Model.hash(this);
  }

  /** JSON that `Model.deserialize` turns back into an equal model. Hidden fields are left out unless asked for. */
  serialize(options?: { hidden?: boolean }): string {
    return Model.serialize(this, options);
  }

  /** The fields that are not hidden, with bigints as digits, Dates as ISO text and bytes as base64. */
  toJSON(): Record<string, unknown> {
    return toJson(this);
  }

  /** The model's name and its JSON. */
  toString(): string {
    return `${planOfInstance(this).name} ${JSON.stringify(forLogs(this, toJson(this)))}`;
  }

  /** Makes an instance of the model that `name`, or else the object's `__model` key, names. */
  static build<M extends object = Model>(values: object, name?: string): M {
    const modelClass = classFor(name ?? (values as Values)[populate.ANCHOR], asModelClass(this));
    return populate.build(planOf(modelClass), values) as M;
  }

  /** Rebuilds a model from `serialize`'s text. Called on a model class, it accepts only that class or a subclass. */
  static deserialize<M extends object = Model>(text: string): M {
    return serializer.deserialize(text, asModelClass(this)) as M;
  }

  static serialize(model: object, options?: { hidden?: boolean }): string {
    return serializer.serialize(model, options);
  }

  static hash(model: object): string {
    const { fields, name } = planOfInstance(model);
    const values = fields.map((field) => [field.name, fingerprint(field, Reflect.get(model, field.name))]);
    return digest(canonicalJson([name, taggedData(Object.fromEntries(values))]));
  }

  static equals(left: unknown, right: unknown, ...skip: Skip): boolean {
    if (!isModel(left) || !isModel(right)) return !isModel(left) && !isModel(right) && deepEqual(left, right);
    const plan = planOfInstance(left);
    const skipped = skip.flat();
    return (
      plan === planOfInstance(right) &&
      plan.fields.every(
        (field) =>
          skipped.includes(field.name) ||
          deepEqual(
            fingerprint(field, Reflect.get(left, field.name)),
            fingerprint(field, Reflect.get(right, field.name)),
          ),
      )
    );
  }

  static hasErrors(model: object, async?: false, ...skip: Skip): ModelErrorDefinition | undefined;
  static hasErrors(model: object, async: true, ...skip: Skip): Promise<ModelErrorDefinition | undefined>;
  static hasErrors(model: object, async = false, ...skip: Skip): unknown {
    const errors = new FieldErrors();
    const plan = planOfInstance(model);
    const run = { errors, skip: skip.flat() };
    if (async) return Promise.resolve(validate(plan, model as Values, run)).then(() => errors.found);
    validateSync(plan, model as Values, run);
    return errors.found;
  }

  /** Copies the declared fields of `values` to `self`, sharing the objects they hold. */
  static fromObject<M extends object>(self: M, values?: object): M {
    return populate.fromObject(self, values);
  }

  /** Copies the declared fields of `values` to `self`, deeply, and rebuilds nested models. */
  static fromModel<M extends object>(self: M, values?: object): M {
    return populate.fromModel(self, values);
  }

  /** Makes a class known by a name, as `@model()` does. */
  static register(modelClass: ModelConstructor, name?: string): void {
    registerModel(modelClass, name ?? registeredName(modelClass) ?? modelClass.name);
  }

  /** The class registered under this name. */
  static get(name: string): ModelConstructor | undefined {
    return modelNamed(name);
  }

  /** The names of a model's fields, inherited ones first. */
  static getAttributes(model: object): string[] {
    return planOfEither(model).fields.map((field) => field.name);
  }

  /** The name of a model, given its class or an instance. */
  static getMetadata(model: object): string {
    return planOfEither(model).name;
  }

  static isModel(value: unknown): value is Model {
    return isModel(value);
  }

  /** Whether this property holds models: it is embedded or a relation. */
  static isPropertyModel(model: object, property: string): boolean {
    const plan = planOfEither(model);
    return plan.fieldsByName.get(property)?.embedding !== undefined || plan.relations.has(property);
  }

  /** A key for your own `reflect-metadata` entries, in Decorm's namespace. */
  static key(name: string): string {
    return `decorm:${name}`;
  }

  /** The function with which constructors copy their values. */
  static getBuilder(): populate.ModelBuilderFunction {
    return populate.getBuilder();
  }

  /** Replaces that function; with no argument, restores `fromModel`. */
  static setBuilder(builder?: populate.ModelBuilderFunction): void {
    populate.setBuilder(builder);
  }

  /** Replaces the registry of names. Models declared earlier are not carried over. */
  static setRegistry(registry: BuilderRegistry): void {
    setRegistry(registry);
  }

  /** Replaces the format of `serialize` and `deserialize`; with no argument, restores JSON. */
  static setSerializer(replacement: Serializer = jsonSerializer): void {
    serializer = replacement;
  }

  /** Replaces the function that `hash` applies to a model's canonical JSON; with no argument, restores SHA-256. */
  static setDigest(replacement: (text: string) => string = sha256Hex): void {
    digest = replacement;
  }
}

type Inspect = (value: unknown, options: object) => string;

// Defined here so that the public type does not depend on Node's.
Object.defineProperty(Model.prototype, Symbol.for('nodejs.util.inspect.custom'), {
  configurable: true,
  writable: true,
  value(this: Model, depth: number, options: { depth: number | null }, inspect: Inspect): string {
    const { name } = planOfInstance(this);
    if (depth < 0) return `[${name}]`;
    return `${name} ${inspect(forLogs(this, visibleValues(this)), { ...options, depth: options.depth === null ? null : depth })}`;
  },
});

/** Whether a value is an instance of a model. */
export function isModel(value: unknown): value is Model {
  if (value instanceof Model) return true;
  return isObject(value) && registeredName((Object.getPrototypeOf(value) as object | null)?.constructor) !== undefined;
}

function asModelClass(receiver: unknown): ModelConstructor | undefined {
  return registeredName(receiver) === undefined ? undefined : (receiver as ModelConstructor);
}

function planOfEither(model: object): Plan {
  return typeof model === 'function' ? planOf(model as ModelConstructor) : planOfInstance(model);
}
