import { tupleIdentity } from '../adapter/columns';
import type { ColumnSchema } from '../adapter/table-schema';
import { QueryError, UnsupportedError } from '../errors/errors';
import { FieldErrors } from '../errors/field-errors';
import { storeValue, valueProblem } from '../model/field-values';
import { describeColumn } from '../plan/describe-column';
import { type FieldPlan, uniqueFieldsOf } from '../plan/plan';
import { nameOf, storedFieldNamed } from '../query/field-lookup';
import type { Eventual } from '../values/eventual';
import { isAbsent, type Values } from '../values/kinds';
import type { Call } from './call';
import { openDrafts } from './create';
import { derive } from './draft';
import type { ParsedInput } from './input';
import { identityOfKey, keyFieldsOf, type StoredKey } from './keys';

/** The key or unique fields by which a stored row is recognised. */
export interface Target {
  readonly fields: readonly FieldPlan[];
  readonly columns: readonly string[];
  /** Known only where there is a table. */
  schemas?: readonly ColumnSchema[];
  readonly nullsEqual: boolean;
  readonly ignore: boolean;
}

export interface UpsertChoice {
  readonly on?: unknown;
  readonly onConflict?: unknown;
}

export interface Candidate {
  readonly input: ParsedInput;
  /** Its values of the target, unless it has none that a stored row could share. */
  readonly lookup: StoredKey | undefined;
}

export function targetOf(call: Call, { on, onConflict = 'update' }: UpsertChoice): Target {
  const { plan, host } = call;
  if (onConflict !== 'update' && onConflict !== 'ignore')
    throw new QueryError("upsert's onConflict must be 'update' or 'ignore'.");
  const names =
    on === undefined ? undefined : [on].flat().map((name) => storedFieldNamed(plan, nameOf(plan, name)).name);
  const isSame = (fields: readonly string[]): boolean => !names || fields.toSorted().join() === names.toSorted().join();
  const isKey = isSame(plan.keys.map((field) => field.name));
  const index = isKey
    ? undefined
    : plan.indexes.find(
        ({ unique, where, fields }) =>
          unique && !where && (isSame(fields) || isSame([plan.tenant?.name ?? '', ...fields])),
      );
  if (!isKey && !index) {
    throw new QueryError(
      `upsert's \`on\` must be the key of ${plan.name}, or the fields of a @unique() that has no \`where\`.`,
    );
  }
  if (!isKey && host.storesItself('create')) {
    throw new UnsupportedError(`The repository of ${plan.name} has no database, so it can only upsert by key.`);
  }
  const fields = index ? uniqueFieldsOf(plan, index).map((name) => storedFieldNamed(plan, name)) : keyFieldsOf(plan);
  // Whether a row has a value would show in what comes back.
  for (const field of fields) if (field !== plan.tenant) call.vantage.admit(field);
  const columns = fields.map((field) => field.column);
  return { fields, columns, nullsEqual: index?.nulls === 'equal', ignore: onConflict === 'ignore' };
}

export function candidatesOf(call: Call, target: Target, inputs: readonly ParsedInput[]): Eventual<Candidate[]> {
  const { plan } = call;
  const isGiven = ({ values }: ParsedInput): boolean => {
    for (const { name } of target.fields) if (isAbsent(values[name])) return false;
    return true;
  };
  const hasSetters = plan.fields.some(({ name }) => name in plan.modelClass.prototype);
  if (plan.tenant || isDerived(target) || hasSetters || !inputs.every(isGiven))
    return draftedCandidatesOf(call, target, inputs);
  return inputs.map((input) => ({ input, lookup: lookupOf(target, input.values) }));
}

function isDerived({ fields }: Target): boolean {
  return fields.some((field) => field.derivation);
}

/** The target's values may be defaults, derived or a setter's doing. Then each row is drafted as a create would draft it. */
async function draftedCandidatesOf(call: Call, target: Target, inputs: readonly ParsedInput[]): Promise<Candidate[]> {
  const drafts = await openDrafts(
    call,
    inputs.map((input) => ({ ...input, errors: new FieldErrors() })),
  );
  if (isDerived(target)) {
    for (const { model } of drafts) await derive(call.plan, model, false).catch(() => undefined);
  }
  return drafts.map(({ model }, position) => ({
    input: inputs[position] as ParsedInput,
    lookup: lookupOf(target, model),
  }));
}

function lookupOf({ fields, nullsEqual }: Target, model: Values): StoredKey | undefined {
  for (const field of fields) {
    const value = model[field.name];
    if (isAbsent(value) ? !nullsEqual : valueProblem(field, value) !== undefined) return undefined;
  }
  return fields.map((field) => storeValue(field, model[field.name]));
}

export function identityOfLookup(call: Call, target: Target, lookup: StoredKey): unknown {
  if (call.host.storesItself('create')) return identityOfKey(lookup);
  return tupleIdentity((target.schemas ??= target.fields.map((field) => describeColumn(call.plan, field))), lookup);
}
