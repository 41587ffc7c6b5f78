import { FieldErrors } from '../errors/field-errors';
import { hydrateAll } from '../model/hydrate';
import { handlersOf } from '../operations/operations';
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
  if (createIsOneStatement(outer, sources))
    return outer.start((call) => after(parseInputs(call, sources), (inputs) => createParsed(call, inputs)));
  return outer.atomically((call) =>
    after(parseInputs(call, sources), (inputs) => createAmongSteps(call, inputs, { ownsUnit: true })),
  );
}

export function createIsOneStatement({ host, plan, bulk }: Call, sources: readonly unknown[]): boolean {
  return !host.runsUserCode('create', bulk) && plan.polymorphic.length === 0 && !hasNested(plan, sources);
}

export function createParsed(call: Call, inputs: readonly ParsedInput[], nesting?: Nesting): Eventual<Values[]> {
  const { plan, host } = call;
  if (nesting || host.hasHooks('create') || nestsRows(plan, inputs)) return createAmongSteps(call, inputs, { nesting });
  return after(openDrafts(plan, inputs), (drafts) => after(finishDrafts(call, drafts), (items) => insert(call, items)));
}

function nestsRows(plan: Plan, inputs: readonly ParsedInput[]): boolean {
  return (
    plan.relations.size > 0 &&
    hasNested(
      plan,
      inputs.map((input) => input.source),
    )
  );
}

/** A create with handlers or nested rows. `ownsUnit` says that its unit of work was opened for it alone. */
async function createAmongSteps(
  call: Call,
  inputs: readonly ParsedInput[],
  { nesting, ownsUnit = false }: { nesting?: Nesting; ownsUnit?: boolean },
): Promise<Values[]> {
  const { plan } = call;
  const hasHooks = call.host.hasHooks('create');
  const nested = nesting ?? (nestsRows(plan, inputs) ? new Nesting(createParsed) : undefined);
  const parents = await nested?.createParents(call, inputs);
  const opened = await openDrafts(plan, inputs);
  const drafts = hasHooks ? await throughPrefix(call, opened) : opened;
  if (drafts.length === 0) return [];
  const items = await finishDrafts(call, drafts);
  const isAlone = ownsUnit && !nested && insertIsLastStep(call) && call.outer.unit?.closeIfUnused() === true;
  const models = await insert(isAlone ? call.as('create', { ...call.outer, unit: undefined }) : call, items);
  if (nested && parents) {
    const modelOf = new Map(drafts.map((draft, position) => [draft, models[position]]));
    await nested.createChildren(
      call,
      inputs,
      opened.map((draft) => modelOf.get(draft)),
      parents,
    );
  }
  return hasHooks ? runSuffix(call, drafts, models) : models;
}

/** Whether nothing can fail once the rows are stored. */
function insertIsLastStep({ host, plan, bulk }: Call): boolean {
  const hasSuffix =
    handlersOf(plan)['after.create'] ?? ['createSuffix', 'createAllSuffix'].some((name) => host.overrides(name));
  return !hasSuffix && !host.overridesStorage('create', bulk) && plan.polymorphic.length === 0;
}

function insert(call: Call, items: readonly InsertItem[]): Eventual<Values[]> {
  const { plan } = call;
  if (items.length === 0) return [];
  return storeOf(call)
    .insert(call, items)
    .then((rows) => {
      if (plan.polymorphic.length === 0) return hydrateAll(plan, rows);
      return requirePolymorphicParents(call, items, rows).then(() => hydrateAll(plan, rows));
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

async function throughPrefix(call: Call, drafts: readonly Draft[]): Promise<Draft[]> {
  const { plan } = call;
  const before = new Map(drafts.map((draft) => [draft, plan.cleansInput ? fingerprintsOf(plan, draft.model) : []]));
  const returned = await runPrefix(
    call,
    drafts,
    drafts.map((draft) => draft.model),
  );

  // A bulk Prefix may drop, add, reorder or copy models.
  const byModel = new Map<unknown, Draft>(drafts.map((draft) => [draft.model, draft]));
  const kept = new Set(returned);
  const next = returned.map((model, position): Draft => {
    const inPlace = returned.length === drafts.length ? drafts[position] : undefined;
    const draft = byModel.get(model) ?? (inPlace && !kept.has(inPlace.model) ? inPlace : undefined);
    return draft ?? { model: blankModel(plan, {}), errors: new FieldErrors(), index: call.indexOf(position) };
  });
  await forEachItem(next, async (draft, position) => {
    await adopt(plan, draft, returned[position], before.get(draft) ?? []);
    await fillAbsent(plan, draft.model);
  });
  return next;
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
