import type { Row } from '../adapter/adapter';
import { QueryError } from '../errors/errors';
import { setLoaded } from '../model/field-values';
import { hydrate, narrow } from '../model/hydrate';
import type { Call, Item } from '../pipeline/call';
import { runSuffix } from '../pipeline/hooks';
import type { RelationPlan } from '../plan/plan';
import { type Branch, type Include, type Shape, WHOLE_ROW } from '../query/compile-query';
import { storeOperand } from '../query/operand';
import type { Values } from '../values/kinds';
import { Allowance } from './allowance';
import { fieldsNeededFor } from './columns-needed';
import { countRelated, fetchRelated, hostAt } from './fetch-related';
import { growTrees, type TreeNode } from './tree';

interface Loading {
  /** What each row's Suffix goes on with. */
  readonly items?: readonly Item[];
  readonly allowance?: Allowance;
  /** How often each row appears in the result, where that is not once. */
  readonly weights?: readonly number[];
}

/** Makes models of rows: loads their relations, runs their `@afterRead` handlers, and keeps the selected fields. */
export async function loadRows(
  call: Call,
  rows: readonly Row[],
  shape = WHOLE_ROW,
  loading: Loading = {},
): Promise<Values[]> {
  const models = rows.map((row) => hydrate(call.plan, row));
  if (shape !== WHOLE_ROW) await attachRelated(call, models, rows, shape, loading);
  return finish(call, models, shape, loading.items);
}

async function finish(call: Call, loaded: Values[], shape: Shape, items?: readonly Item[]): Promise<Values[]> {
  const hasHooks = call.host.hasHooks('read');
  const models = hasHooks ? await runSuffix(call, items ?? loaded.map(() => ({ index: undefined })), loaded) : loaded;
  if (shape.select) for (const model of models) narrow(call.plan, model, shape.select);
  return models;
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
  for (const include of shape.includes) {
    const related = await (include.depth === undefined ? loadRelated : loadTrees)(
      call,
      include,
      rows,
      allowance,
      weights,
    );
    models.forEach((model, position) => setRelated(model, include.relation, related[position] ?? []));
  }
  for (const relation of shape.counts) {
    const member = { name: `${relation.name}Count`, hidden: relation.hidden };
    (await countRelated(call, relation, rows)).forEach((count, i) => setLoaded(models[i] as Values, member, count));
  }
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
  const related = rows.map((): Values[] => []);
  for (const branch of branches) {
    const found = await fetchRelated(call, branch, rows, allowance);
    const lists = relation.many ? found : found.map((list) => list.slice(0, 1));
    const appearances = new Map<Row, number>();
    lists.forEach((list, position) => {
      const weight = weights?.[position] ?? 1;
      allowance.spend(list.length * weight);
      for (const row of list) appearances.set(row, (appearances.get(row) ?? 0) + weight);
    });
    const distinct = [...appearances.keys()];
    const models = await loadRows(call.on(hostAt(call, branch.route), 'read'), distinct, branch.shape, {
      allowance,
      weights: [...appearances.values()],
    });
    const modelOf = new Map(distinct.map((row, position) => [row, models[position] as Values]));
    lists.forEach((list, position) => {
      for (const row of list) related[position]?.push(modelOf.get(row) as Values);
    });
  }
  return related;
}

async function loadTrees(
  call: Call,
  include: Include,
  rows: readonly Row[],
  allowance: Allowance,
  weights: readonly number[] | undefined,
): Promise<Values[][]> {
  const [tops = [], ...levels] = await growTrees(call, include, rows, weights, allowance);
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
    (await finish(inner, modelsOf(level), shape)).forEach((model, position) =>
      models.set(level[position] as TreeNode, model),
    );
  }
  return tops.map((node) => modelsOf(node.related ?? []));
}
