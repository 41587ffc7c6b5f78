import { receiveFiles } from '../attachments/files-of-rows';
import { contentOf, dropStream, guardStream } from '../attachments/upload';
import { ValidationError } from '../errors/errors';
import { FieldErrors } from '../errors/field-errors';
import { AlreadySealed } from '../model/already-hashed';
import { embeddedItems, mapEmbedded } from '../model/embedding';
import { isUntouched } from '../model/hydrate';
import { constructBare, holdsSealedValue, type InstanceState, stateOf } from '../model/instance-state';
import { isDeclared, readGiven } from '../model/populate';
import { embeddedPlanOf } from '../plan/compile-plan';
import { type FieldPlan, isManaged, type Plan } from '../plan/plan';
import { noSuchField } from '../query/field-lookup';
import { Increment } from '../query/op';
import { compileCopier, type CopyStep } from '../values/copier';
import { DEEPEST_NESTING, deepCopy, deepEqual } from '../values/deep';
import { after, type Eventual } from '../values/eventual';
import {
  isAbsent,
  isObject,
  isPlainObject,
  isPromiseLike,
  isRecord,
  kindOf,
  setOwn,
  type Values,
} from '../values/kinds';
import { oncePer } from '../values/once';
import type { Call } from './call';
import { blame, forEachItem, type Item } from './items';

/** What a caller passed for one row: a private copy, sorted by what it may be used for. */
export interface ParsedInput extends Item {
  readonly source: object;
  /** What the caller means to write, by field. */
  readonly values: Values;
  /** What the source holds without the caller's doing, and only a create may use: initialisers and loaded hashes. */
  readonly defaults: Readonly<Values>;
  /** The hashes among the defaults. */
  readonly sealed: Readonly<Values>;
  /** Undeclared keys, for an `@extras()` field. */
  readonly extras?: Values;
  readonly errors: FieldErrors;
}

interface Reading {
  readonly errors: FieldErrors;
  readonly path: string;
  readonly ancestors: readonly object[];
}

export interface ParseOptions {
  /** A loaded instance gives only what differs from how it was loaded. */
  readonly changesOnly?: boolean;
  /** The sources are no list of the caller's, so errors name no item. */
  readonly unlisted?: boolean;
  /** Where the sources begin in the caller's list. */
  readonly first?: number;
  /** May refuse the write before any attachment is stored. */
  readonly beforeFiles?: () => void;
}

const NONE = Object.freeze({});
const NO_ANCESTORS: readonly object[] = Object.freeze([]);

export function parseInputs(
  call: Call,
  sources: readonly unknown[],
  { changesOnly = false, unlisted = false, first = 0, beforeFiles }: ParseOptions = NONE,
): Eventual<ParsedInput[]> {
  const { plan } = call;
  const inputs = new Array<ParsedInput>(sources.length);
  for (let position = 0; position < inputs.length; position++) {
    const index = unlisted ? undefined : call.indexOf(first + position);
    inputs[position] = parseInput(plan, sources[position], index, changesOnly);
  }
  if (!unlisted) call.outer.identities?.noteWritten(call, inputs);
  if (plan.attached.length > 0) return withFilesReceived(call, inputs, beforeFiles);
  return plan.cleansInput ? cleanAll(plan, inputs) : inputs;
}

function parseInput(plan: Plan, source: unknown, index: number | undefined, changesOnly: boolean): ParsedInput {
  try {
    if (!isRecord(source)) throw new ValidationError(`A write of ${plan.name} takes an object, not ${kindOf(source)}.`);
    const errors = new FieldErrors();
    const reading = { errors, path: '', ancestors: NO_ANCESTORS, source, isPlain: isPlainObject(source) };
    const extras = readUndeclared(plan, source, reading);
    const state = stateOf(source);
    const input = { index, source, values: {}, defaults: NONE, sealed: NONE, extras, errors };
    if (state) readInstance(plan, state, reading, changesOnly, input);
    else valueReaderOf(plan)(source, input.values, reading);
    return input;
  } catch (error) {
    throw blame(error, { index });
  }
}

function cleanAll(plan: Plan, inputs: ParsedInput[]): Eventual<ParsedInput[]> {
  return after(
    forEachItem(inputs, (input) => clean(plan, input.values)),
    () => inputs,
  );
}

async function withFilesReceived(
  call: Call,
  inputs: ParsedInput[],
  beforeFiles: ParseOptions['beforeFiles'],
): Promise<ParsedInput[]> {
  const { plan } = call;
  const given = inputs.flatMap(({ values }) => plan.attached.map(({ name }) => values[name]));
  given.forEach(guardStream);
  try {
    beforeFiles?.();
    await forEachItem(inputs, ({ values }) => clean(plan, values).then(() => receiveFiles(call, values)));
  } catch (error) {
    for (const value of given) dropStream(contentOf(value));
    throw error;
  }
  return inputs;
}

interface SourceReading extends Reading {
  readonly source: Values;
  readonly isPlain: boolean;
}

/** Reads an object that has no history: all that it holds is the caller's doing. */
const valueReaderOf = oncePer((plan: Plan) =>
  compileCopier(
    plan.fields
      .filter((field) => !isManaged(field))
      .map((field): CopyStep<SourceReading> => {
        const { name } = field;
        const isConverted = field.embedding ?? field.options.empty ?? plan.classTransformer?.input.get(name);
        const convert = (given: unknown, _values: Values, reading: SourceReading): unknown => {
          if (given === undefined || (reading.isPlain && !Object.hasOwn(reading.source, name))) return undefined;
          return isConverted || isObject(given) ? readValue(plan, field, reading.source, reading) : given;
        };
        return { from: name, to: name, convert };
      }),
  ),
);

function readInstance(
  plan: Plan,
  state: InstanceState,
  reading: SourceReading,
  changesOnly: boolean,
  input: Record<'values' | 'defaults' | 'sealed', Values>,
): void {
  const { source } = reading;
  let defaults: Values | undefined;
  let sealed: Values | undefined;
  for (const field of plan.fields) {
    const { name } = field;
    const given = readGiven(source, name);
    if (given === undefined || isManaged(field)) continue;
    if (holdsSealedValue(source, field)) {
      (defaults ??= {})[name] = (sealed ??= {})[name] = given;
    } else if ((changesOnly || !state.row) && isUntouched(source, state, name)) {
      if (!state.row) (defaults ??= {})[name] = deepCopy(given);
    } else {
      const value = readValue(plan, field, source, reading);
      if (value !== undefined) input.values[name] = value;
    }
  }
  input.defaults = defaults ?? NONE;
  input.sealed = sealed ?? NONE;
}

/** Reports, drops or collects the keys that the model does not declare, as the model asks. */
export function readUndeclared(
  plan: Plan,
  source: Values,
  { errors, path }: Omit<Reading, 'ancestors'>,
): Values | undefined {
  let extras: Values | undefined;
  for (const key in source) {
    if (isDeclared(plan, key) || !Object.hasOwn(source, key)) continue;
    if (source[key] === undefined || isOwnBusiness(plan, source, key)) continue;
    if (plan.extras) setOwn((extras ??= {}), key, deepCopy(source[key]));
    else if (plan.options.unknown !== 'drop') errors.add(path + key, 'unknown', noSuchField(plan, key));
  }
  return extras;
}

/** What an instance's own initialisers or the handlers put on it is no part of the write. */
function isOwnBusiness(plan: Plan, source: Values, key: string): boolean {
  if (!(source instanceof plan.modelClass)) return false;
  return stateOf(source)?.baseline?.has(key) === true || constructBare(plan.modelClass)[key] !== undefined;
}

/** A copy of one value, converted by class-transformer. Embedded objects come out as plain values by field. */
export function readValue(plan: Plan, field: FieldPlan, source: Values, reading: Reading): unknown {
  const given = source[field.name];
  if (given instanceof Increment || given instanceof AlreadySealed) return given;
  if (isEmpty(field, given)) return undefined;
  const convert = plan.classTransformer?.input.get(field.name);
  const value = convert ? convert(deepCopy(given), source) : given;
  // A stream may be a plain object, and is known by its identity.
  if (!field.embedding) return field.attachment ? value : deepCopy(value);
  return readEmbedding(field, value, reading);
}

function readEmbedding(field: FieldPlan, value: unknown, reading: Reading): unknown {
  const path = reading.path + field.name;
  return mapEmbedded(field, value, (item, step) => {
    if (reading.ancestors.length < DEEPEST_NESTING && !reading.ancestors.includes(item)) {
      const inner = { ...reading, path: `${path}${step}.`, ancestors: [...reading.ancestors, item] };
      return readEmbedded(embeddedPlanOf(field), item, inner);
    }
    reading.errors.add(
      path,
      'type',
      `${field.name} must not contain itself or nest more than ${DEEPEST_NESTING} levels deep`,
    );
    return {};
  });
}

function readEmbedded(plan: Plan, source: Values, reading: Reading): Values {
  const values: Values = {};
  const extras = readUndeclared(plan, source, reading);
  for (const field of plan.fields) {
    const value = readGiven(source, field.name) === undefined ? undefined : readValue(plan, field, source, reading);
    if (value !== undefined) values[field.name] = value;
  }
  addExtras(plan, values, extras);
  return values;
}

export function addExtras(plan: Plan, target: Values, extras: Values | undefined): void {
  if (!plan.extras || !extras) return;
  const known = target[plan.extras.name] ?? {};
  if (isPlainObject(known)) target[plan.extras.name] = { ...known, ...extras };
}

function isEmpty(field: FieldPlan, value: unknown): boolean {
  const { empty } = field.options;
  if (empty) for (const one of empty) if (deepEqual(one, value)) return true;
  return false;
}

/** Runs the transforms on what `readValue` gave, and makes instances of the embedded objects. */
export async function clean(plan: Plan, values: Values): Promise<void> {
  for (const field of plan.fields) {
    let value = values[field.name];
    if (isAbsent(value) || value instanceof Increment || value instanceof AlreadySealed) continue;
    for (const step of field.transforms) if (!isAbsent(value)) value = await step(value);
    if (value === undefined || isEmpty(field, value)) delete values[field.name];
    else values[field.name] = field.embedding ? await instantiate(field, value) : value;
  }
}

async function instantiate(field: FieldPlan, value: unknown): Promise<unknown> {
  const plan = embeddedPlanOf(field);
  const instances = new Map<Values, Values>();
  for (const [values] of embeddedItems(field, value)) {
    await clean(plan, values);
    const instance = Object.assign(constructBare(plan.modelClass), values);
    await fillAbsent(plan, instance);
    instances.set(values, instance);
  }
  return mapEmbedded(field, value, (values) => instances.get(values));
}

/** Gives absent fields their default or generated value. It gives a promise only if one of those is asynchronous. */
export function fillAbsent(plan: Plan, model: Values, fields = plan.filled): Promise<unknown> | undefined {
  let pending: PromiseLike<unknown>[] | undefined;
  for (const field of fields) {
    const { name, generate, options } = field;
    // A form or a JSON body may say "no key yet" with null.
    if (model[name] === null && (field.increment || (generate && !field.nullable))) model[name] = undefined;
    if (model[name] !== undefined || (!generate && options.default === undefined)) continue;
    const make = generate ?? options.default;
    const value = typeof make === 'function' ? (make as () => unknown)() : deepCopy(make);
    if (isPromiseLike(value)) (pending ??= []).push(value.then((made) => (model[name] = made ?? null)));
    else model[name] = value ?? null;
  }
  return pending && Promise.all(pending);
}
