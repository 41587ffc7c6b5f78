import { FieldErrors } from '../errors/field-errors';
import { hydrate } from '../model/hydrate';
import type { Plan } from '../plan/plan';
import { hasNested, Nesting } from '../relations/nested-create';
import { requirePolymorphicParents } from '../relations/referenced-rows';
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

export function create(call: Call, sources: readonly unknown[]): Promise<Values[]> {
  const work = async (inner: Call): Promise<Values[]> => createParsed(inner, await parseInputs(inner, sources));
  return createIsOneStatement(call, sources) ? call.start(work) : call.atomically(work);
}

export function createIsOneStatement({ host, plan, bulk }: Call, sources: readonly unknown[]): boolean {
  return !host.runsUserCode('create', bulk) && plan.polymorphic.length === 0 && !hasNested(plan, sources);
}

export async function createParsed(call: Call, inputs: readonly ParsedInput[], nesting?: Nesting): Promise<Values[]> {
  const { plan } = call;
  const hasHooks = call.host.hasHooks('create');
  const sources = inputs.map((input) => input.source);
  const nested = nesting ?? (hasNested(plan, sources) ? new Nesting(createParsed) : undefined);
  const parents = await nested?.createParents(call, inputs);
  const opened = await openDrafts(plan, inputs);
  const drafts = hasHooks ? await throughPrefix(call, opened) : opened;
  if (drafts.length === 0) return [];
  const items = await finishDrafts(call, drafts);
  const rows = await storeOf(call).insert(call, items);
  if (plan.polymorphic.length > 0) await requirePolymorphicParents(call, items, rows);
  const models = rows.map((row) => hydrate(plan, row));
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

export async function openDrafts(plan: Plan, inputs: readonly ParsedInput[]): Promise<Draft[]> {
  const drafts: Draft[] = [];
  await forEachItem(inputs, (input) => {
    const model = Object.assign(blankModel(plan, input.sealed), input.defaults, input.values);
    const draft = { model, errors: input.errors, index: input.index };
    drafts.push(draft);
    const filling = fillAbsent(plan, model);
    addExtras(plan, model, input.extras);
    if (!plan.cleansInput) return filling;
    const filledEmbedded = plan.fields.filter((field) => field.embedding && !(field.name in input.values));
    return Promise.resolve(filling).then(() => cleanAgain(plan, draft, filledEmbedded));
  });
  return drafts;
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
export async function finishDrafts(call: Call, drafts: readonly Draft[]): Promise<InsertItem[]> {
  const { plan, timestamp } = call;
  const derives = hasDerivations(plan);
  await forEachItem(drafts, (draft) => {
    for (const field of plan.stamped) draft.model[field.name] = field.stamp?.onCreate(timestamp);
    return derives
      ? deriveOrExplain(plan, draft, false).then(() => requireValid(plan, draft))
      : requireValid(plan, draft);
  });
  const sealing: (() => Promise<unknown>)[] = [];
  const items = drafts.map(({ model, index, args }) => ({ row: toRow(model, plan.stored, sealing), index, args }));
  if (sealing.length > 0) await runSealing(sealing);
  return items;
}
