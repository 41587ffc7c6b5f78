import { UnsupportedError } from '../errors/errors';
import { FieldErrors } from '../errors/field-errors';
import { hydrate } from '../model/hydrate';
import { readGiven } from '../model/populate';
import type { Plan } from '../plan/plan';
import { isAbsent, type Values } from '../values/kinds';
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
  return call.host.runsUserCode('create', call.bulk) ? call.atomically(work) : call.start(work);
}

export async function createParsed(call: Call, inputs: readonly ParsedInput[]): Promise<Values[]> {
  const { plan } = call;
  const hasHooks = call.host.hasHooks('create');
  let drafts = await openDrafts(plan, inputs);
  if (hasHooks) drafts = await throughPrefix(call, drafts);
  if (drafts.length === 0) return [];
  const items = await finishDrafts(call, drafts);
  const models = (await storeOf(call).insert(call, items)).map((row) => hydrate(plan, row));
  return hasHooks ? runSuffix(call, drafts, models) : models;
}

export async function openDrafts(plan: Plan, inputs: readonly ParsedInput[]): Promise<Draft[]> {
  const drafts: Draft[] = [];
  await forEachItem(inputs, (input) => {
    refuseRelated(plan, input.source);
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

function refuseRelated(plan: Plan, source: object): void {
  for (const { name, foreignKey } of plan.relations.values()) {
    if (isAbsent(readGiven(source, name))) continue;
    const fields = foreignKey.map((field) => field.name).join(' and ');
    throw new UnsupportedError(`create does not write the relation ${plan.name}.${name}. Set ${fields} instead.`);
  }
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
