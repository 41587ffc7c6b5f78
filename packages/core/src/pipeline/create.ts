import { concealing } from '../access/conceal';
import {
  judgesStoredRow,
  needsJudging,
  proposedValues,
  requireAllowed,
  requirePossible,
  type Write,
} from '../access/judge';
import type { Row } from '../adapter/adapter';
import { emitAfterCommit } from '../changes/events';
import { FieldErrors } from '../errors/field-errors';
import { hydrateAll, hydratorAhead } from '../model/hydrate';
import { constructBare } from '../model/instance-state';
import { EVENTS } from '../operations/operations';
import { type FieldPlan, fillsItself, type Plan } from '../plan/plan';
import { checkedReferencesOf, requireReferences } from '../relations/checked-references';
import { hasNested, Nesting } from '../relations/nested-create';
import { leftToServer } from '../validation/left-to-server';
import { after, type Eventual, later } from '../values/eventual';
import { isAbsent, type Values } from '../values/kinds';
import type { Call } from './call';
import {
  adopt,
  blankModel,
  claimedBy,
  cleanAgain,
  deriveOrExplain,
  type Draft,
  fingerprintsOf,
  hasDerivations,
  modelOf,
  requireValid,
  runSealing,
  type Sealing,
  toRow,
} from './draft';
import { runPrefix, runSuffix } from './hooks';
import { addExtras, fillAbsent, type ParsedInput, parseInputs, type ParseOptions } from './input';
import { forEachItem } from './items';
import { eachSlice } from './slices';
import { stampNew } from './stamps';
import type { InsertItem } from './store';
import { storeOf } from './stores';

export function create(outer: Call, sources: readonly unknown[]): Eventual<Values[]> {
  const isOneStatement = createIsOneStatement(outer, sources);
  if (isOneStatement && outer.bulk) return outer.start((call) => createInSlices(call, sources));
  const work = (call: Call): Eventual<Values[]> =>
    after(parseInputs(call, sources, optionsOf(call)), (inputs) =>
      hasNested(call.plan, sources) ? createParsed(call, inputs) : createFlat(call, inputs, !isOneStatement),
    );
  return isOneStatement ? outer.start(work) : outer.atomically(work);
}

/** A caller who may create no row at all does not get to fill the store first. */
function optionsOf(call: Call): ParseOptions | undefined {
  const { attached, access } = call.plan;
  return attached.length > 0 && access ? { beforeFiles: () => requirePossible(call, 'create') } : undefined;
}

export function createIsOneStatement(call: Call, sources: readonly unknown[]): boolean {
  const { host, plan, bulk } = call;
  return !host.runsUserCode('create', bulk) && !plan.access && !isFollowedUp(call) && !hasNested(plan, sources);
}

/** Whether Decorm itself has more to do once the rows are stored, and may fail at that. */
function isFollowedUp({ host, plan }: Call): boolean {
  return plan.ruled.length > 0 || plan.encrypted.length > 0 || checkedReferencesOf(host).length > 0;
}

export async function createParsed(call: Call, inputs: readonly ParsedInput[], nesting?: Nesting): Promise<Values[]> {
  const sources = inputs.map((input) => input.source);
  const nested = nesting ?? (hasNested(call.plan, sources) ? new Nesting(createParsed) : undefined);
  if (!nested) return createFlat(call, inputs, false);
  const parents = await nested.createParents(call, inputs);
  const opened = await openDrafts(call, inputs);
  const drafts = await throughPrefix(call, opened);
  if (drafts.length === 0) return [];
  return insert(call, drafts, await finishDrafts(call, drafts), async (models) => {
    const byDraft = new Map(drafts.map((draft, position) => [draft, models[position]]));
    await nested.createChildren(
      call,
      inputs,
      opened.map((draft) => byDraft.get(draft)),
      parents,
    );
    return runSuffix(call, drafts, models);
  });
}

/** Creates rows that bring no others along. `ownsUnit` says that the call's unit of work was opened for this alone. */
function createFlat(call: Call, inputs: readonly ParsedInput[], ownsUnit: boolean): Eventual<Values[]> {
  const store = (drafts: readonly Draft[]): Eventual<Values[]> =>
    after(finishDrafts(call, drafts), (items) => {
      if (items.length === 0) return [];
      const isAlone = ownsUnit && insertIsLastStep(call) && call.outer.unit?.closeIfUnused() === true;
      const sender = isAlone ? call.as('create', { ...call.outer, unit: undefined }) : call;
      return insert(sender, drafts, items, (models) => runSuffix(call, drafts, models));
    });
  return after(openDrafts(call, inputs), (opened) => after(throughPrefix(call, opened), store));
}

/** For a batch whose drafts no hook or access rule gets to see. */
function createInSlices(call: Call, sources: readonly unknown[]): Eventual<Values[]> {
  const items: InsertItem[] = [];
  const preparing = eachSlice(call, sources, (inputs) => addItems(call, inputs, items));
  return after(preparing, () => (items.length === 0 ? [] : insert(call, [], items, (models) => models)));
}

/** Makes the rows of inputs that go through no Prefix. */
export function addItems(call: Call, inputs: readonly ParsedInput[], items: InsertItem[]): Eventual<void> {
  const finishing = after(openDrafts(call, inputs), (drafts) => finishDrafts(call, drafts));
  return after(finishing, (finished) => {
    for (const item of finished) items.push(item);
  });
}

/** Whether nothing can fail once the rows are stored. */
function insertIsLastStep(call: Call): boolean {
  const { host, bulk } = call;
  const hasSuffix = host.handlers[EVENTS.create.after] ?? host.overridesHook('create', 'Suffix');
  return (
    !hasSuffix && !host.overridesStorage('create', bulk) && !isFollowedUp(call) && !judgesStoredRow(call, 'create')
  );
}

function insert(
  call: Call,
  drafts: readonly Draft[],
  items: readonly InsertItem[],
  finish: (models: Values[]) => Eventual<Values[]>,
): Promise<Values[]> {
  const { plan, host } = call;
  const ahead = items.length > 1 && host.linkIfAny?.adapter.hasLatency ? hydratorAhead(plan, items.length) : undefined;
  // Listeners must not run inside the call that they are told of, even where the store has answered at once.
  return later(storeOf(call).insert(call, items), (rows) => {
    emitAfterCommit(call, 'create', rows);
    call.outer.identities?.noteCreated(call, rows);
    const finishAll = (): Eventual<Values[]> => finish(ahead ? ahead(rows) : hydrateAll(plan, rows));
    return plan.access || isFollowedUp(call) ? followUp(call, drafts, items, rows, finishAll) : finishAll();
  });
}

async function followUp(
  call: Call,
  drafts: readonly Draft[],
  items: readonly InsertItem[],
  rows: readonly Row[],
  finish: () => Eventual<Values[]>,
): Promise<Values[]> {
  if (judgesStoredRow(call, 'create')) await requireAllowed(call, 'create', writesOfNew(call.plan, drafts, rows));
  await requireReferences(call, items, rows);
  return concealing(call, rows, finish);
}

export function writesOfNew(plan: Plan, drafts: readonly Draft[], stored?: readonly Row[]): Write[] {
  const initial = plan.ruled.length > 0 ? constructBare(plan.modelClass) : {};
  const wouldBeNull = (field: FieldPlan): boolean => !fillsItself(field) && isAbsent(initial[field.name]);
  return drafts.map(({ index, model, claimed = [] }, position) => ({
    index,
    model,
    rows: [stored?.[position] ?? proposedValues(plan.stored, model)],
    fields: claimed.filter((field) => model[field.name] !== null || !wouldBeNull(field)),
    answers: new Map(),
  }));
}

export function openDrafts(call: Call, inputs: readonly ParsedInput[]): Eventual<Draft[]> {
  const { plan } = call;
  const tenant = plan.tenant && call.clearance.caller.tenantFor(plan.name, plan.tenant);
  const drafts: Draft[] = [];
  const opening = forEachItem(inputs, (input) => {
    const model = modelOf(plan, input);
    if (plan.tenant && tenant !== undefined) model[plan.tenant.name] = input.values[plan.tenant.name] ?? tenant;
    const claimed = plan.ruled.length > 0 ? claimedBy(plan, input) : undefined;
    const skip = call.host.farSide && leftToServer(plan, model, 'create');
    const draft = { model, errors: input.errors, index: input.index, args: undefined, claimed, skip };
    drafts.push(draft);
    const filling = fillAbsent(plan, model);
    addExtras(plan, model, input.extras);
    if (!plan.cleansInput) return filling;
    const filledEmbedded = plan.fields.filter((field) => field.embedding && !(field.name in input.values));
    return Promise.resolve(filling).then(() => cleanAgain(plan, draft, filledEmbedded));
  });
  return after(opening, () => drafts);
}

function throughPrefix(call: Call, drafts: readonly Draft[]): Eventual<readonly Draft[]> {
  const { plan, host } = call;
  if (plan.access && drafts.length > 0) requirePossible(call, 'create');
  if (!host.hasHooks('create')) return drafts;
  const before = plan.cleansInput
    ? new Map(drafts.map((draft) => [draft, fingerprintsOf(plan, draft.model)]))
    : undefined;
  const models = drafts.map((draft) => draft.model);
  return after(runPrefix(call, drafts, models), (returned) => {
    const next = returned === models ? drafts : draftsOf(call, drafts, returned);
    const adopting = forEachItem(next, (draft, position) => {
      const cleaning = adopt(plan, draft, returned[position], before?.get(draft) ?? []);
      return cleaning ? cleaning.then(() => fillAbsent(plan, draft.model)) : fillAbsent(plan, draft.model);
    });
    return after(adopting, () => next);
  });
}

/** A bulk Prefix may drop, add, reorder or copy models. */
function draftsOf(call: Call, drafts: readonly Draft[], returned: readonly unknown[]): Draft[] {
  const byModel = new Map<unknown, Draft>(drafts.map((draft) => [draft.model, draft]));
  const kept = new Set(returned);
  // A copy does not say of which input it is.
  const claimed = [...new Set(drafts.flatMap((draft) => draft.claimed ?? []))];
  return returned.map((model, position): Draft => {
    const inPlace = returned.length === drafts.length ? drafts[position] : undefined;
    const draft = byModel.get(model) ?? (inPlace && !kept.has(inPlace.model) ? inPlace : undefined);
    return (
      draft ?? { model: blankModel(call.plan, {}), errors: new FieldErrors(), index: call.indexOf(position), claimed }
    );
  });
}

async function judgeAndValidate(call: Call, drafts: readonly Draft[]): Promise<void> {
  const { plan } = call;
  await forEachItem(drafts, (draft) => {
    stampNew(call, draft.model);
    return hasDerivations(plan) ? deriveOrExplain(plan, draft, false) : undefined;
  });
  if (!judgesStoredRow(call, 'create')) await requireAllowed(call, 'create', writesOfNew(plan, drafts));
  await forEachItem(drafts, (draft) => requireValid(plan, draft));
}

/** Stamps, derives, asks the access rules, validates and hashes. */
export function finishDrafts(call: Call, drafts: readonly Draft[]): Eventual<InsertItem[]> {
  const { plan } = call;
  const derives = hasDerivations(plan);
  const checking = needsJudging(call, 'create')
    ? judgeAndValidate(call, drafts)
    : forEachItem(drafts, (draft) => {
        stampNew(call, draft.model);
        return derives
          ? deriveOrExplain(plan, draft, false).then(() => requireValid(plan, draft))
          : requireValid(plan, draft);
      });
  return after(checking, () => {
    const sealing: Sealing = [];
    const items = drafts.map(({ model, index, args }) => ({ row: toRow(plan, model, sealing), index, args }));
    return sealing.length > 0 ? runSealing(call, sealing).then(() => items) : items;
  });
}
