import { storeValue, valueProblem } from '../model/field-values';
import { isUntouched } from '../model/hydrate';
import { constructBare, stateOf } from '../model/instance-state';
import { readGiven } from '../model/populate';
import { type FieldPlan, isManaged, type Plan } from '../plan/plan';
import type { Eventual } from '../values/eventual';
import type { JsonValue } from '../values/json';
import { isAbsent, type Values } from '../values/kinds';
import { derive } from './draft';
import { clean, fillAbsent, type ParsedInput } from './input';
import { keyFieldsOf, keyOfModel, type StoredKey } from './keys';

/** A change to one stored row. */
export interface Edit extends ParsedInput {
  readonly key: StoredKey;
  /** The version that the row must still have. */
  readonly version: JsonValue | undefined;
  /** The fields that a `replace` left out, and so resets unless its caller may not read them. */
  readonly omitted?: readonly FieldPlan[];
}

const ANY_RANGE = { wide: true };

/** The edit of the row that the input itself names, as for `update` and `replace`. */
export function editOfOwnRow(plan: Plan, input: ParsedInput): Eventual<Edit> {
  const { source, values } = input;
  const named: Values = {};
  let deriving: Promise<unknown> | undefined;
  for (const field of keyFieldsOf(plan)) {
    const { name } = field;
    named[name] = values[name] ?? readGiven(source, name);
    if (isAbsent(named[name]) && isDerivable(field, values)) deriving = deriveKey(plan, field, values, named, deriving);
  }
  return deriving ? deriving.then(() => editOfNamedRow(plan, input, named)) : editOfNamedRow(plan, input, named);
}

function isDerivable({ derivation }: FieldPlan, values: Values): boolean {
  return Boolean(derivation?.from.length && derivation.from.every((part) => !isAbsent(values[part])));
}

async function deriveKey(
  plan: Plan,
  field: FieldPlan,
  values: Values,
  named: Values,
  earlier: Promise<unknown> | undefined,
): Promise<void> {
  const derived = { ...values };
  await earlier;
  await derive({ ...plan, derived: [field] }, derived, false);
  named[field.name] = derived[field.name];
}

function editOfNamedRow(plan: Plan, input: ParsedInput, named: Values): Edit {
  const { source, values, errors } = input;
  const state = stateOf(source);
  for (const field of plan.keys) {
    const { name } = field;
    if (state?.row?.[field.column] !== undefined && !isUntouched(source as Values, state, name)) {
      errors.add(name, 'readonly', `${name} is the key, which cannot be changed`);
    }
    const problem = isAbsent(named[name])
      ? 'is required to say which row to update'
      : valueProblem(field, named[name], ANY_RANGE);
    if (problem) errors.add(name, isAbsent(named[name]) ? 'required' : 'type', `${name} ${problem}`);
  }
  const version = versionNamedBy(plan, input);
  if (plan.version && version === undefined && !errors.has(plan.version.name)) {
    const { name } = plan.version;
    errors.add(name, 'required', `${name} is required: give the one the row was read with, or use patch()`);
  }
  if (errors.found && [...plan.keys, plan.version].some((field) => field && errors.has(field.name)))
    throw errors.toError(plan.name);
  return toEdit(input, withoutKey(values, named), keyOfModel(plan, named), version);
}

function withoutKey(values: Values, key: Values): Values {
  let holdsKey = false;
  for (const name in key) holdsKey ||= name in values;
  if (!holdsKey) return values;
  const changes: Values = {};
  for (const name of Object.keys(values)) if (!Object.hasOwn(key, name)) changes[name] = values[name];
  return changes;
}

export function editOf(plan: Plan, input: ParsedInput, key: StoredKey): Edit {
  return toEdit(input, input.values, key, versionNamedBy(plan, input));
}

function toEdit(input: ParsedInput, values: Values, key: StoredKey, version: Edit['version']): Edit {
  const { index, source, defaults, sealed, extras, errors } = input;
  return { index, source, values, defaults, sealed, extras, errors, key, version };
}

export function versionNamedBy(plan: Plan, { source, errors }: ParsedInput): JsonValue | undefined {
  const field = plan.version;
  const version = field && readGiven(source, field.name);
  if (!field || isAbsent(version)) return undefined;
  const state = stateOf(source);
  if (state && !state.row && isUntouched(source as Values, state, field.name)) return undefined;
  const problem = valueProblem(field, version);
  if (!problem) return storeValue(field, version);
  errors.add(field.name, 'type', `${field.name} ${problem}`);
  return undefined;
}

/** For `replace`: gives each omitted field what a create would, but for those that a caller may not have been shown. */
export async function resetOmitted(plan: Plan, { values }: ParsedInput): Promise<FieldPlan[]> {
  const omitted = plan.stored.filter((field) => {
    const isKept =
      field.hidden || field.readonly || isManaged(field) || field.generate || field.options.dbDefault !== undefined;
    return !isKept && !(field.name in values);
  });
  if (omitted.length === 0) return omitted;
  const fresh = constructBare(plan.modelClass);
  await fillAbsent(plan, fresh, omitted);
  const embedded = Object.fromEntries(
    omitted.filter((field) => field.embedding).map(({ name }) => [name, fresh[name]]),
  );
  await clean(plan, embedded);
  for (const { name } of omitted) values[name] = embedded[name] ?? fresh[name] ?? null;
  return omitted;
}
