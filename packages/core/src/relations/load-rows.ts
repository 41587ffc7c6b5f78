import { concealing } from '../access/conceal';
import type { Row } from '../adapter/adapter';
import { QueryError } from '../errors/errors';
import { setLoaded } from '../model/field-values';
import { hydrate, hydrateAll, keepSelected } from '../model/hydrate';
import { stateOf } from '../model/instance-state';
import type { Call } from '../pipeline/call';
import { runSuffix } from '../pipeline/hooks';
import type { Item } from '../pipeline/items';
import type { RelationPlan } from '../plan/plan';
import { type Branch, type Include, type Shape, WHOLE_ROW } from '../query/compile-query';
import { storeOperand } from '../query/operand';
import { after, type Eventual } from '../values/eventual';
import type { Values } from '../values/kinds';
import { Allowance } from './allowance';
import { fieldsNeededFor } from './columns-needed';
import { countRelated, fetchRelated, hostAt } from './fetch-related';
import { appearancesIn } from './row-lists';
import { growTrees, type TreeNode } from './tree';

interface Loading {
  /** What each row's Suffix goes on with. */
  readonly items?: readonly Item[];
  readonly allowance?: Allowance;
  /** How often each row appears in the result, where that is not once and the allowance has a limit. */
  readonly weights?: readonly number[];
  /** For rows that are older than the call's latest request. */
  readonly askedAt?: number;
}

/** Makes models of rows: loads their relations, runs their `@afterRead` handlers, and keeps the selected fields. */
export function loadRows(
  call: Call,
  rows: readonly Row[],
  shape = WHOLE_ROW,
  loading: Loading = {},
): Eventual<Values[]> {
  const models = hydrateAll(call.plan, rows);
  const askedAt = loading.askedAt ?? call.origin.askedAt;
  if (!loadsRelations(shape)) return finish(call, models, shape, askedAt, loading.items);
  return attachRelated(call, models, rows, shape, loading).then(() =>
    finish(call, models, shape, askedAt, loading.items),
  );
}

export function loadsRelations({ includes, counts }: Shape): boolean {
  return includes.length + counts.length > 0;
}

function finish(
  call: Call,
  loaded: Values[],
  { select, locking }: Shape,
  askedAt: number,
  items?: readonly Item[],
): Eventual<Values[]> {
  const handle = (): Eventual<Values[]> =>
    call.host.hasHooks('read') ? runSuffix(call, items ?? loaded.map(() => ({ index: undefined })), loaded) : loaded;
  const finished =
    call.plan.ruled.length === 0
      ? handle()
      : concealing(
          call,
          loaded.map((model) => stateOf(model)?.row ?? {}),
          handle,
        );
  const identities = call.origin.isWrite ? undefined : call.outer.identities;
  if (!select)
    return identities
      ? after(finished, (models) => identities.unify(call, models, askedAt, locking !== undefined))
      : finished;
  return after(finished, (models) => {
    for (const model of models) keepSelected(call.plan, model, select);
    return models;
  });
}

/** Loads relations for models that the caller already has, going by the values they hold now. */
export async function loadInto(call: Call, models: readonly Values[], shape: Shape): Promise<void> {
  const { plan } = call;
  const fields = fieldsNeededFor(plan, shape);
  const rows = models.map((model) =>
    Object.fromEntries(
      fields.map((field) => {
        const value = model[field.name];
        if (value !== undefined) return [field.column, value === null ? null : storeOperand(plan, field, value, 'key')];
        throw new QueryError(
          `Loading that relation takes the ${field.name} of each ${plan.name}, and one has none. Select it.`,
        );
      }),
    ),
  );
  await attachRelated(call, models, rows, shape, {});
}

async function attachRelated(
  call: Call,
  models: readonly Values[],
  rows: readonly Row[],
  shape: Shape,
  { allowance = new Allowance(shape.maxIncluded), weights }: Loading,
): Promise<void> {
  if (rows.length === 0) return;
  const { includes, counts } = shape;
  const loads = [
    ...includes.map((include) => async () => {
      const load = include.depth === undefined ? loadRelated : loadTrees;
      const { relation } = include;
      const related = await load(call, include, rows, allowance, weights);
      return { member: relation, values: relation.many ? related : related.map((list) => list[0] ?? null) };
    }),
    ...counts.map((relation) => async () => ({
      member: { name: `${relation.name}Count`, hidden: relation.hidden },
      values: await countRelated(call, relation, rows),
    })),
  ];
  // A transaction has one connection, includes that share an instance must reach it in their order, and an allowance has
  // to be spent before the next request can be held to it.
  const { unit, identities } = call.outer;
  const isSideBySide = !unit && !identities && allowance.most === Infinity && call.host.linkIfAny?.adapter.hasLatency;
  for (const { member, values } of await (isSideBySide ? sideBySide<Loaded>(loads) : inTurn<Loaded>(loads))) {
    models.forEach((model, position) => setLoaded(model, member, values[position]));
  }
}

/** A relation or its count, for each row. */
interface Loaded {
  readonly member: { readonly name: string; readonly hidden: boolean };
  readonly values: readonly unknown[];
}

async function inTurn<T>(tasks: readonly (() => Promise<T>)[]): Promise<T[]> {
  const results: T[] = [];
  for (const task of tasks) results.push(await task());
  return results;
}

/** It fails only once all have ended, so that nothing of a call outlives it. */
async function sideBySide<T>(tasks: readonly (() => Promise<T>)[]): Promise<T[]> {
  const outcomes = await Promise.allSettled(tasks.map((task) => task()));
  return outcomes.map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  });
}

export function setRelated(model: Values, relation: RelationPlan, related: readonly Values[]): void {
  setLoaded(model, relation, relation.many ? related : (related[0] ?? null));
}

/** Rows that share a related row get the same instance of it. */
async function loadRelated(
  call: Call,
  { relation, branches }: Include,
  rows: readonly Row[],
  allowance: Allowance,
  weights: readonly number[] | undefined,
): Promise<Values[][]> {
  let related: Values[][] | undefined;
  for (const branch of branches) {
    const found = await fetchRelated(call, branch, rows, allowance, { many: relation.many });
    const appearances = allowance.most === Infinity ? undefined : appearancesIn(found, weights);
    if (appearances) allowance.spend(appearances.reduce((sum, count) => sum + count, 0));
    const target = call.on(hostAt(call, branch.route), 'read');
    const models = await loadRows(target, found.distinct, branch.shape, { allowance, weights: appearances });
    const ofBranch = found.listsOf(models);
    related = related?.map((earlier, position) => earlier.concat(ofBranch[position] ?? [])) ?? ofBranch;
  }
  return related ?? [];
}

async function loadTrees(
  call: Call,
  include: Include,
  rows: readonly Row[],
  allowance: Allowance,
  weights: readonly number[] | undefined,
): Promise<Values[][]> {
  const [tops = [], ...levels] = await growTrees(call, include, rows, weights, allowance);
  const { askedAt } = call.origin;
  const { shape } = include.branches[0] as Branch;
  const below = levels.flat();
  const inner = call.on(call.host, 'read');
  const models = new Map(below.map((node) => [node, hydrate(call.plan, node.row)]));
  const loading = { allowance, weights: below.map((node) => node.weight) };
  await attachRelated(
    inner,
    [...models.values()],
    below.map((node) => node.row),
    shape,
    loading,
  );
  const modelsOf = (nodes: readonly TreeNode[]): Values[] => nodes.map((node) => models.get(node) as Values);
  // From the leaves up, so that a row's handlers see the finished rows below it.
  for (const level of levels.reverse()) {
    for (const node of level)
      if (node.related) setRelated(models.get(node) as Values, include.relation, modelsOf(node.related));
    (await finish(inner, modelsOf(level), shape, askedAt)).forEach((model, position) =>
      models.set(level[position] as TreeNode, model),
    );
  }
  return tops.map((node) => modelsOf(node.related ?? []));
}
