import type { Row } from '../adapter/adapter';
import { ModelDefinitionError } from '../errors/errors';
import { loadValue } from '../model/field-values';
import { equalsStored, hydrateAll } from '../model/hydrate';
import { holdsSealedValue } from '../model/instance-state';
import type { FieldPlan, Plan } from '../plan/plan';
import { Increment } from '../query/op';
import { requirePolymorphicParents } from '../relations/referenced-rows';
import { isRecord, type Values } from '../values/kinds';
import { type Call, forEachItem } from './call';
import {
  adopt,
  blankModel,
  deriveOrExplain,
  type Draft,
  fingerprintsOf,
  hasDerivations,
  requireValid,
  runSealing,
  toRow,
} from './draft';
import { type Edit, stampsOnChange } from './edit';
import { runPrefix, runSuffix } from './hooks';
import { applyIncrement } from './increments';
import { addExtras } from './input';
import { identityOfKey, identityOfRow, keyOfModel, versionConflict } from './keys';
import type { UpdateItem } from './store';
import { storeOf } from './stores';

interface UpdateDraft extends Draft {
  readonly stored: Row;
  readonly given: Values;
  changed: readonly FieldPlan[];
}

/** Applies edits to rows that the call has locked: merge, Prefix, derive, validate, hash, store, Suffix. */
export async function rewrite(call: Call, edits: readonly Edit[], rows: readonly Row[]): Promise<Values[]> {
  const { plan } = call;
  const hasHooks = call.host.hasHooks('update');
  let drafts: UpdateDraft[] = [];
  await forEachItem(edits, (edit, position) => {
    const stored = rows[position] as Row;
    if (plan.version && edit.version !== undefined && edit.version !== stored[plan.version.column])
      throw versionConflict(plan);
    call.previous.set(identityOfRow(plan, stored), stored);
    const draft = openDraft(plan, edit, stored);
    drafts.push(draft);
    return call.host.overrides('merge') ? mergeByOverride(call, draft) : undefined;
  });
  if (hasHooks) drafts = await throughPrefix(call, drafts);
  if (drafts.length === 0) return [];

  const check = (draft: UpdateDraft): Promise<void> | undefined => {
    draft.changed = plan.fields.filter((field) => isChanged(field, draft));
    for (const { name, readonly } of draft.changed) {
      if (readonly) draft.errors.add(name, 'readonly', `${name} cannot be changed after create`);
    }
    return requireValid(plan, draft, new Set(draft.changed.map((field) => field.name)));
  };
  await forEachItem(drafts, (draft) => {
    restoreKept(plan, draft);
    return hasDerivations(plan) ? deriveOrExplain(plan, draft, true).then(() => check(draft)) : check(draft);
  });
  const items = await toItems(call, drafts);
  const written = await storeOf(call).update(call, items);
  if (plan.polymorphic.length > 0) await requirePolymorphicParents(call, items, written);
  const models = hydrateAll(plan, written);
  return hasHooks ? runSuffix(call, drafts, models) : models;
}

function openDraft(plan: Plan, { values, extras, errors, index }: Edit, stored: Row): UpdateDraft {
  // A value that was given is plain text, even if it is the stored hash itself.
  const keptHashes = plan.sealed
    .filter(({ name }) => !(name in values))
    .map(({ name, column }) => [name, stored[column]] as const);
  const model = blankModel(plan, Object.fromEntries(keptHashes));
  for (const field of plan.stored) model[field.name] = storedValueOf(field, stored);
  for (const [name, value] of Object.entries(values)) {
    const field = plan.fieldsByName.get(name) as FieldPlan;
    model[name] = value instanceof Increment ? applyIncrement(field, model[name], value as Increment, errors) : value;
  }
  addExtras(plan, model, extras);
  return { model, errors, index, stored, given: values, changed: [] };
}

function storedValueOf(field: FieldPlan, stored: Row): unknown {
  const value = stored[field.column];
  return value === undefined ? undefined : loadValue(field, value);
}

async function mergeByOverride(call: Call, draft: UpdateDraft): Promise<void> {
  const { plan } = call;
  const before = fingerprintsOf(plan, draft.model);
  const next = blankModel(plan, {});
  for (const { name, key } of plan.fields) next[name] = key || name in draft.given ? draft.model[name] : undefined;
  const old = openDraft(plan, { values: {}, errors: draft.errors } as Edit, draft.stored).model;
  await adopt(plan, draft, await call.enter(() => call.host.invoke('merge', old, next)), before);
}

async function throughPrefix(call: Call, drafts: readonly UpdateDraft[]): Promise<UpdateDraft[]> {
  const { plan } = call;
  const before = new Map(drafts.map((draft) => [draft, plan.cleansInput ? fingerprintsOf(plan, draft.model) : []]));
  const returned = await runPrefix(
    call,
    drafts,
    drafts.map((draft) => draft.model),
  );

  // A bulk Prefix may drop, reorder or copy models.
  const isOneByOne = !call.bulk || !call.host.overrides('updateAllPrefix');
  const byKey = new Map(isOneByOne ? [] : drafts.map((draft) => [identityOfRow(plan, draft.stored), draft]));
  const next = returned.map((model, position) => {
    const draft = isOneByOne ? drafts[position] : isRecord(model) && byKey.get(identityOfKey(keyOfModel(plan, model)));
    if (draft) return draft;
    throw new ModelDefinitionError(
      `updateAllPrefix of ${plan.name} can only return the models that it was given, or copies.`,
    );
  });
  await forEachItem(next, (draft, position) => adopt(plan, draft, returned[position], before.get(draft) ?? []));
  return next;
}

/** Undefined keeps, and no handler can set what Decorm or the database keeps up. */
function restoreKept(plan: Plan, { model, stored }: UpdateDraft): void {
  for (const field of plan.stored) {
    const isKept = model[field.name] === undefined || field.stamp || field.options.dbGenerated !== undefined;
    if (isKept) model[field.name] = storedValueOf(field, stored);
  }
}

function isChanged(field: FieldPlan, { model, stored, given }: UpdateDraft): boolean {
  const value = model[field.name];
  if (field.transient) return field.name in given;
  if (value === undefined) return false;
  if (field.seal && value !== null) return !holdsSealedValue(model, field) || value !== stored[field.column];
  // A fallback stands in for null only when reading: given as a value, it is stored.
  if (stored[field.column] === null && (value === null || field.name in given)) return value !== null;
  return !equalsStored(field, value, stored);
}

async function toItems(call: Call, drafts: readonly UpdateDraft[]): Promise<UpdateItem[]> {
  const stamps = stampsOnChange(call.plan, call.timestamp);
  const amounts = Object.entries(stamps.add);
  const sealing: (() => Promise<unknown>)[] = [];
  const items = drafts.map(({ model, changed, stored, index, args }) => {
    const set = toRow(call.plan, model, sealing, changed);
    if (Object.keys(set).length > 0) {
      const stamped: Values = Object.assign(set, stamps.set);
      for (const [column, amount] of amounts) stamped[column] = Number(stored[column] ?? 0) + Number(amount);
    }
    return { stored, set, index, args };
  });
  if (sealing.length > 0) await runSealing(sealing);
  return items;
}
