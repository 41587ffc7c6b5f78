import { concealing, unreadableFields } from '../access/conceal';
import {
  judgesStoredRow,
  needsJudging,
  proposedValues,
  requireAllowed,
  requireWritable,
  type Write,
} from '../access/judge';
import type { Assignments, Row } from '../adapter/adapter';
import { releaseFiles } from '../attachments/files-of-rows';
import { emitAfterCommit, listenersOf } from '../changes/events';
import { ModelDefinitionError } from '../errors/errors';
import { loadValue } from '../model/field-values';
import { equalsStored, hydrate, hydrateAll } from '../model/hydrate';
import { holdsSealedValue } from '../model/instance-state';
import type { FieldPlan, Plan } from '../plan/plan';
import { Increment } from '../query/op';
import { checkedReferencesOf, requireReferences } from '../relations/checked-references';
import { hasKeys, isRecord, type Values } from '../values/kinds';
import type { Call } from './call';
import { hasChangedUnder, perhapsUnsent } from './device-rows';
import {
  adopt,
  blankModel,
  claimedBy,
  derive,
  deriveOrExplain,
  type Draft,
  fingerprintsOf,
  hasDerivations,
  requireValid,
  runSealing,
  type Sealing,
  toRow,
} from './draft';
import type { Edit } from './edit';
import { runPrefix, runSuffix } from './hooks';
import { applyIncrement } from './increments';
import { addExtras } from './input';
import { forEachItem } from './items';
import { identityOfKey, identityOfRow, keyOfModel, versionConflict } from './keys';
import { ROWS_PER_SLICE } from './slices';
import { addStamps, stampsOnChange } from './stamps';
import type { UpdateItem } from './store';
import { storeOf } from './stores';

interface UpdateDraft extends Draft {
  readonly stored: Row;
  readonly given: Values;
  readonly unreadable: readonly FieldPlan[] | undefined;
  changed: readonly FieldPlan[];
}

/** The edits of a call, and side by side with them what is known of their rows. */
interface Drafting {
  readonly edits: readonly Edit[];
  readonly rows: readonly Row[];
  readonly unreadable: readonly (readonly FieldPlan[])[] | undefined;
  /** The field that a restore clears. */
  readonly revived: FieldPlan | undefined;
  readonly isJudged: boolean;
}

const NO_FIELDS: readonly FieldPlan[] = [];

/**
 * Applies edits to rows that the call has locked: merge, Prefix, derive, access, validate, hash, store, Suffix. A restore
 * has been judged by its caller.
 */
export async function rewrite(
  call: Call,
  given: readonly Edit[],
  rows: readonly Row[],
  isRestore = false,
): Promise<Values[]> {
  const { plan } = call;
  const isJudged = !isRestore && needsJudging(call, 'update');
  if (isJudged) await requireWritable(call, 'update', given, rows);
  const unreadable = isJudged && plan.ruled.length > 0 ? await unreadableFields(call, rows) : undefined;
  const unseen = call.host.farSide ? rows.map((row) => perhapsUnsent(plan, row)) : unreadable;
  const edits = unseen ? given.map((edit, position) => keeping(edit, unseen[position] ?? [])) : given;
  const hasHooks = call.host.hasHooks('update');
  call.previous.add(rows, (row) => identityOfRow(plan, row));
  void forEachItem(edits, (edit, position) => requireCurrent(call, edit, rows[position] as Row));
  const drafting = { edits, rows, unreadable, revived: isRestore ? plan.deletedAt : undefined, isJudged };
  // Hooks and access rules get to see all drafts together.
  const size = hasHooks || isJudged ? edits.length : ROWS_PER_SLICE;
  const [items, sealing]: [UpdateItem[], Sealing] = [[], []];
  let drafts: UpdateDraft[] = [];
  let writes: Write[] = [];
  for (let first = 0; first < edits.length; first += size) {
    drafts = await draftsOf(call, drafting, first, first + size);
    if (isJudged && drafts.length > 0) {
      writes = drafts.map((draft) => writeOf(call, draft));
      await requireAllowed(call, 'update', writes);
      await forEachItem(drafts, (draft) => requireValidChange(plan, draft));
    }
    addItems(call, drafts, items, sealing);
  }
  if (items.length === 0) return [];
  if (sealing.length > 0) await runSealing(call, sealing);
  if (plan.attached.length > 0) for (const { stored, set } of items) releaseFiles(call, [stored], set);
  const written = await storeOf(call).update(call, items);
  const isWritten = (_row: Row, position: number): boolean => hasKeys(items[position]?.set ?? {});
  if (listenersOf(call.host, 'update')) emitAfterCommit(call, 'update', written.filter(isWritten));
  if (isJudged && judgesStoredRow(call, 'update')) {
    await requireAllowed(
      call,
      'update',
      writes.map((write, position) => ({ ...write, rows: [written[position] as Row] })),
    );
  }
  if (checkedReferencesOf(call.host).length > 0) await requireReferences(call, items, written);
  return concealing(call, written, () => {
    const models = hydrateAll(plan, written);
    return hasHooks ? runSuffix(call, drafts, models) : models;
  });
}

function requireCurrent({ plan, host }: Call, edit: Edit, stored: Row): undefined {
  if (!plan.version) return;
  const isStale = edit.version !== undefined && edit.version !== stored[plan.version.column];
  if (isStale || (host.farSide && hasChangedUnder(plan, edit, stored))) throw versionConflict(plan);
}

/** Takes some of the edits as far as knowing what they change. Those that are not to be judged first are validated too. */
async function draftsOf(call: Call, drafting: Drafting, first: number, end: number): Promise<UpdateDraft[]> {
  const { plan, host } = call;
  const { edits, rows, unreadable, revived, isJudged } = drafting;
  let drafts: UpdateDraft[] = [];
  await forEachItem(edits.slice(first, end), (edit, position) => {
    const draft = openDraft(plan, edit, rows[first + position] as Row, unreadable?.[first + position]);
    if (revived) draft.model[revived.name] = null;
    drafts.push(draft);
    return host.overrides('merge') ? mergeByOverride(call, draft) : undefined;
  });
  if (host.hasHooks('update')) drafts = await throughPrefix(call, drafts);

  let changed = NO_FIELDS;
  const check = (draft: UpdateDraft): Promise<void> | undefined => {
    draft.changed = changed = changedFields(plan, draft, changed);
    return isJudged ? undefined : requireValidChange(plan, draft);
  };
  await forEachItem(drafts, (draft) => {
    restoreKept(plan, draft);
    if (revived) draft.model[revived.name] = null;
    return hasDerivations(plan) ? deriveOrExplain(plan, draft, true).then(() => check(draft)) : check(draft);
  });
  return drafts;
}

/** Asks the access rules about an edit as the caller gave it, and writes nothing. */
export async function judgeEdit(call: Call, edit: Edit, stored: Row): Promise<void> {
  const { plan } = call;
  if (!needsJudging(call, 'update')) return;
  const draft = openDraft(plan, edit, stored, (await unreadableFields(call, [stored]))[0]);
  await derive(plan, draft.model, true).catch(() => undefined);
  draft.changed = changedFields(plan, draft, NO_FIELDS);
  await requireAllowed(call, 'update', [writeOf(call, draft)]);
}

function requireValidChange(plan: Plan, draft: UpdateDraft): Promise<void> | undefined {
  for (const { name, readonly } of draft.changed) {
    if (readonly) draft.errors.add(name, 'readonly', `${name} cannot be changed after create`);
  }
  return requireValid(plan, draft, draft.changed);
}

/** A `replace` does not reset what its caller has never seen. */
function keeping(edit: Edit, unreadable: readonly FieldPlan[]): Edit {
  const values = { ...edit.values };
  for (const field of unreadable) if (edit.omitted?.includes(field)) delete values[field.name];
  return { ...edit, values };
}

function writeOf(call: Call, { index, model, stored, changed, claimed = [], unreadable = [] }: UpdateDraft): Write {
  const { plan } = call;
  const written = changed.filter((field) => !field.transient);
  const stamps = written.length > 0 ? addStamps({}, stampsOnChange(call), stored) : {};
  for (const field of plan.stamped) if (field.column in stamps) model[field.name] = storedValueOf(field, stamps);
  return {
    index,
    model,
    oldModel: hydrate(plan, stored),
    rows: [stored, { ...stored, ...proposedValues(written, model), ...stamps }],
    // To let a caller repeat a value that it may not read would let it guess that value.
    fields: claimed.filter(
      (field) => changed.includes(field) || unreadable.includes(field) || call.outer.guessed?.has(field),
    ),
    answers: new Map(),
  };
}

function openDraft(plan: Plan, edit: Edit, stored: Row, unreadable?: readonly FieldPlan[]): UpdateDraft {
  const { values, extras, errors, index } = edit;
  // A value that was given is plain text, even if it is the stored hash itself.
  const keptHashes: Values = {};
  for (const { name, column } of plan.sealed) if (!(name in values)) keptHashes[name] = stored[column];
  const model = blankModel(plan, keptHashes);
  for (const field of plan.stored) model[field.name] = storedValueOf(field, stored);
  for (const field of plan.fields) {
    const { name } = field;
    if (!Object.hasOwn(values, name)) continue;
    const value = values[name];
    model[name] = value instanceof Increment ? applyIncrement(field, model[name], value as Increment, errors) : value;
  }
  addExtras(plan, model, extras);
  const claimed = unreadable && claimedBy(plan, { ...edit, sealed: {} });
  return { model, errors, index, stored, given: values, changed: NO_FIELDS, claimed, unreadable };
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

/** The rows of a batch mostly change the same fields, and then share the `likely` list. */
function changedFields(plan: Plan, draft: UpdateDraft, likely: readonly FieldPlan[]): readonly FieldPlan[] {
  let count = 0;
  let others: FieldPlan[] | undefined;
  for (const field of plan.fields) {
    if (!isChanged(field, draft)) continue;
    if (!others && likely[count] === field) count++;
    else (others ??= likely.slice(0, count)).push(field);
  }
  return others ?? (count === likely.length ? likely : likely.slice(0, count));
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

function addItems(call: Call, drafts: readonly UpdateDraft[], items: UpdateItem[], sealing: Sealing): void {
  let stamps: Assignments | undefined;
  for (const { model, changed, stored, index, args } of drafts) {
    const set = toRow(call.plan, model, sealing, changed);
    if (hasKeys(set)) addStamps(set, (stamps ??= stampsOnChange(call)), stored);
    items.push({ stored, set, index, args });
  }
}
