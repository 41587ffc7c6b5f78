import { FieldErrors } from '../errors/field-errors';
import { hydrateAll } from '../model/hydrate';
import { EVENTS, handlersOf } from '../operations/operations';
import type { Plan } from '../plan/plan';
import { hasNested, Nesting } from '../relations/nested-create';
import { requirePolymorphicParents } from '../relations/referenced-rows';
import { after, type Eventual } from '../values/eventual';
import type { Values } from '../values/kinds';
import { type Call, forEachItem } from './call';
import {
  adopt,
  blankModel,
  cleanAgain,
  deriveOrExplain,
  type Draft,
  fingerprintsOf,
  hasDerivations,
  requireValid,
  runSealing,
  toRow,
} from './draft';
import { runPrefix, runSuffix } from './hooks';
import { addExtras, fillAbsent, type ParsedInput, parseInputs } from './input';
import type { InsertItem } from './store';
import { storeOf } from './stores';

export function create(outer: Call, sources: readonly unknown[]): Promise<Values[]> {
  const isOneStatement = createIsOneStatement(outer, sources);
  const work = (call: Call): Eventual<Values[]> =>
    after(parseInputs(call, sources), (inputs) =>
      hasNested(call.plan, sources) ? createParsed(call, inputs) : createFlat(call, inputs, !isOneStatement),
    );
  return isOneStatement ? outer.start(work) : outer.atomically(work);
}

export function createIsOneStatement({ host, plan, bulk }: Call, sources: readonly unknown[]): boolean {
  return !host.runsUserCode('create', bulk) && plan.polymorphic.length === 0 && !hasNested(plan, sources);
}

export async function createParsed(call: Call, inputs: readonly ParsedInput[], nesting?: Nesting): Promise<Values[]> {
  const sources = inputs.map((input) => input.source);
  const nested = nesting ?? (hasNested(call.plan, sources) ? new Nesting(createParsed) : undefined);
  if (!nested) return createFlat(call, inputs, false);
  const parents = await nested.createParents(call, inputs);
  const opened = await openDrafts(call.plan, inputs);
  const drafts = await throughPrefix(call, opened);
  if (drafts.length === 0) return [];
  const models = await insert(call, await finishDrafts(call, drafts));
  const modelOf = new Map(drafts.map((draft, position) => [draft, models[position]]));
  await nested.createChildren(
    call,
    inputs,
    opened.map((draft) => modelOf.get(draft)),
    parents,
  );
  return runSuffix(call, drafts, models);
}

/** Creates rows that bring no others along. `ownsUnit` says that the call's unit of work was opened for this alone. */
function createFlat(call: Call, inputs: readonly ParsedInput[], ownsUnit: boolean): Eventual<Values[]> {
  const store = (drafts: readonly Draft[]): Eventual<Values[]> =>
    after(finishDrafts(call, drafts), (items) => {
      if (items.length === 0) return [];
      const isAlone = ownsUnit && insertIsLastStep(call) && call.outer.unit?.closeIfUnused() === true;
      const sender = isAlone ? call.as('create', { ...call.outer, unit: undefined }) : call;
      return insert(sender, items, (models) => runSuffix(call, drafts, models));
    });
  return after(openDrafts(call.plan, inputs), (opened) => after(throughPrefix(call, opened), store));
}

/** Whether nothing can fail once the rows are stored. */
function insertIsLastStep({ host, plan, bulk }: Call): boolean {
  const hasSuffix = handlersOf(plan)[EVENTS.create.after] ?? host.overridesHook('create', 'Suffix');
  return !hasSuffix && !host.overridesStorage('create', bulk) && plan.polymorphic.length === 0;
}

function insert(
  call: Call,
  items: readonly InsertItem[],
  finish = (models: Values[]): Eventual<Values[]> => models,
): Promise<Values[]> {
  const { plan } = call;
  return storeOf(call)
    .insert(call, items)
    .then((rows) => {
      const checking = plan.polymorphic.length > 0 ? requirePolymorphicParents(call, items, rows) : undefined;
      return after<unknown, Values[]>(checking, () => finish(hydrateAll(plan, rows)));
    });
}

export function openDrafts(plan: Plan, inputs: readonly ParsedInput[]): Eventual<Draft[]> {
  const drafts: Draft[] = [];
  const opening = forEachItem(inputs, (input) => {
    const model = Object.assign(blankModel(plan, input.sealed), input.defaults, input.values);
    const draft = { model, errors: input.errors, index: input.index, args: undefined };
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
  return returned.map((model, position): Draft => {
    const inPlace = returned.length === drafts.length ? drafts[position] : undefined;
    const draft = byModel.get(model) ?? (inPlace && !kept.has(inPlace.model) ? inPlace : undefined);
    return draft ?? { model: blankModel(call.plan, {}), errors: new FieldErrors(), index: call.indexOf(position) };
  });
}

/** Stamps, derives, validates and hashes. */
export function finishDrafts(call: Call, drafts: readonly Draft[]): Eventual<InsertItem[]> {
  const { plan } = call;
  const derives = hasDerivations(plan);
  const checking = forEachItem(drafts, (draft) => {
    for (const field of plan.stamped) draft.model[field.name] = field.stamp?.onCreate(call.timestamp);
    return derives
      ? deriveOrExplain(plan, draft, false).then(() => requireValid(plan, draft))
      : requireValid(plan, draft);
  });
  return after(checking, () => {
    const sealing: (() => Promise<unknown>)[] = [];
    const items = drafts.map(({ model, index, args }) => ({ row: toRow(plan, model, sealing), index, args }));
    return sealing.length > 0 ? runSealing(sealing).then(() => items) : items;
  });
}
