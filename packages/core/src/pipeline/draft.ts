import type { Row } from '../adapter/adapter';
import { claimFile } from '../attachments/files-of-rows';
import { ModelDefinitionError } from '../errors/errors';
import type { FieldErrors } from '../errors/field-errors';
import { AlreadySealed } from '../model/already-hashed';
import { embeddedItems } from '../model/embedding';
import { fingerprint, storerOf } from '../model/field-values';
import { constructBare, holdsSealedValue, setState, stateOf } from '../model/instance-state';
import { readGiven } from '../model/populate';
import { embeddedPlanOf } from '../plan/compile-plan';
import type { FieldPlan, Plan } from '../plan/plan';
import { validate } from '../validation/validate';
import { compileCopier, type CopyStep } from '../values/copier';
import { deepEqual } from '../values/deep';
import type { JsonValue } from '../values/json';
import { hasKeys, isAbsent, isRecord, kindOf, type Values } from '../values/kinds';
import { inLanes } from '../values/lanes';
import { oncePer } from '../values/once';
import type { Call } from './call';
import { addExtras, clean, type ParsedInput, readUndeclared, readValue } from './input';
import type { Item } from './items';

/** The model that handlers and rules see while a write is being prepared. Callers never get hold of it. */
export interface Draft extends Item {
  readonly model: Values;
  readonly errors: FieldErrors;
  /** Of the fields that have access rules, those that the caller itself gave. */
  readonly claimed?: readonly FieldPlan[];
  /** The fields that only a server can validate. */
  readonly skip?: readonly string[];
}

/** Its hidden fields are enumerable, so that a Prefix can spread it. */
export function blankModel(plan: Plan, sealed: Readonly<Values>): Values {
  const model = constructBare(plan.modelClass);
  if (plan.sealed.length > 0) setState(model, { plan, sealed: { ...sealed } });
  return model;
}

/** A new row's model, with what its input holds. */
export function modelOf(plan: Plan, { sealed, defaults, values }: ParsedInput): Values {
  const model = blankModel(plan, sealed);
  if (hasKeys(defaults)) Object.assign(model, defaults);
  return assignerOf(plan)(values, model, values);
}

const assignerOf = oncePer((plan: Plan) =>
  compileCopier(
    plan.fields.map(({ name }): CopyStep<Values> => {
      const convert = (value: unknown, _model: Values, values: Values): unknown =>
        value !== undefined && Object.hasOwn(values, name) ? value : undefined;
      return { from: name, to: name, convert };
    }),
  ),
);

export function fingerprintsOf(plan: Plan, model: Values): unknown[] {
  return plan.fields.map((field) => quickFingerprint(field, model[field.name]));
}

function quickFingerprint(field: FieldPlan, value: unknown): unknown {
  return typeof value !== 'object' || value instanceof AlreadySealed ? value : fingerprint(field, value);
}

/** Takes in what a Prefix gave back, and cleans whatever it or a handler has changed, like any other input. */
export function adopt(
  plan: Plan,
  draft: Draft,
  returned: unknown,
  before: readonly unknown[],
): Promise<void> | undefined {
  const { model, errors } = draft;
  if (!isRecord(returned)) {
    throw new ModelDefinitionError(
      `A Prefix of ${plan.name} must return its arguments, the model first, not ${kindOf(returned)}.`,
    );
  }
  if (returned !== model) {
    const sealed = stateOf(model)?.sealed ?? {};
    for (const field of plan.fields) {
      model[field.name] = readGiven(returned, field.name);
      if (holdsSealedValue(returned, field)) sealed[field.name] = model[field.name];
    }
  }
  addExtras(plan, model, readUndeclared(plan, returned, { errors, path: '' }));
  if (!plan.cleansInput) return undefined;
  const isChanged = (field: FieldPlan, i: number): boolean =>
    !deepEqual(before[i], quickFingerprint(field, model[field.name]));
  return cleanAgain(plan, draft, plan.fields.filter(isChanged));
}

/** Cleans values that reached the draft by another way than the caller's input. */
export async function cleanAgain(plan: Plan, { model, errors }: Draft, fields: readonly FieldPlan[]): Promise<void> {
  const present = fields.filter((field) => !isAbsent(model[field.name]) && !holdsSealedValue(model, field));
  const reading = { errors, path: '', ancestors: [] };
  const values = Object.fromEntries(present.map((field) => [field.name, readValue(plan, field, model, reading)]));
  await clean(plan, values);
  for (const { name } of present) model[name] = values[name];
}

/** Computes derived fields. On an update, read-only ones keep their value. */
export async function derive(plan: Plan, model: Values, updating: boolean): Promise<void> {
  for (const field of plan.fields) {
    for (const [item] of field.embedding ? embeddedItems(field, model[field.name]) : []) {
      await derive(embeddedPlanOf(field), item, false);
    }
  }
  for (const field of plan.derived) {
    if (updating && field.readonly) continue;
    const values = { [field.name]: (await field.derivation?.compute(model)) ?? null };
    if (plan.cleansInput) await clean(plan, values);
    model[field.name] = values[field.name] ?? null;
  }
}

export async function deriveOrExplain(plan: Plan, { model, errors }: Draft, updating: boolean): Promise<void> {
  try {
    await derive(plan, model, updating);
  } catch (error) {
    // A function that meets a missing or mistyped value throws a TypeError, which would hide the caller's mistake.
    await validate(plan, model, { errors, skip: plan.derived.map((field) => field.name) });
    throw errors.found ? errors.toError(plan.name) : error;
  }
}

export function hasDerivations(plan: Plan): boolean {
  return plan.derived.length > 0 || plan.cleansInput;
}

/** Throws what is wrong with the draft. It gives a promise only when some rule is asynchronous. */
export function requireValid(
  plan: Plan,
  { model, errors, skip }: Draft,
  changed?: readonly FieldPlan[],
): Promise<void> | undefined {
  const pending = validate(plan, model, { errors, changed, skip });
  if (pending) return pending.then(() => errors.throwIfAny(plan.name));
  errors.throwIfAny(plan.name);
  return undefined;
}

/** The slow steps of making rows, each of which fills in a value. */
export type Sealing = ((call: Call) => Promise<unknown>)[];

interface RowMaking {
  readonly model: Values;
  readonly sealing: Sealing;
  readonly only: readonly FieldPlan[] | undefined;
}

/** The stored form of a valid draft, or of `only` some fields. Its hashes and files are missing until `sealing` has been run. */
export function toRow(plan: Plan, model: Values, sealing: Sealing, only?: readonly FieldPlan[]): Row {
  return rowMakerOf(plan)(model, {}, { model, sealing, only }) as Row;
}

const rowMakerOf = oncePer((plan: Plan) =>
  compileCopier(plan.stored.filter(({ options }) => options.dbGenerated === undefined).map(storingStep)),
);

function storingStep(field: FieldPlan): CopyStep<RowMaking> {
  const { name, column, seal } = field;
  const store = storerOf(field);
  const convert = (value: unknown, row: Values, { model, sealing, only }: RowMaking): JsonValue | undefined => {
    if (value === undefined || (only && !only.includes(field))) return undefined;
    if (field.attachment && value !== null) {
      sealing.push(async (call) => (row[column] = await claimFile(call, field, value)));
      return null;
    }
    if (!seal || value === null || holdsSealedValue(model, field)) return store(value);
    if (value instanceof AlreadySealed) return value.text;
    sealing.push(async () => (row[column] = await seal.apply(value as string)));
    return null;
  };
  return { from: name, to: column, convert };
}

const SEALS_AT_ONCE = 4;

/** A few at a time, so that a bulk import does not queue thousands of hashes ahead of someone's login. */
export function runSealing(call: Call, sealing: Sealing): Promise<void> {
  const { signals = [], unit } = call.outer;
  return inLanes(sealing, SEALS_AT_ONCE, (seal) => {
    // The write would fail for these anyway, but only after minutes of hashing.
    if (unit?.isAborted) unit.assertOpen();
    for (const signal of signals) signal.throwIfAborted();
    call.host.linkIfAny?.gate.assertNotEnded();
    return seal(call);
  });
}

export function claimedBy({ ruled }: Plan, { values, sealed, extras }: ParsedInput): FieldPlan[] {
  return ruled.filter(
    (field) => field.name in values || field.name in sealed || (field.extras && extras !== undefined),
  );
}
