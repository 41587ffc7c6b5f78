import type { Row, SelectRequest, Slice } from '../adapter/adapter';
import { valuesAt } from '../adapter/columns';
import type { Filter, Ordering } from '../adapter/filter';
import { UnsupportedError } from '../errors/errors';
import { aggregateRows, selectRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import type { Host } from '../pipeline/host';
import type { StoredKey } from '../pipeline/keys';
import type { FieldPlan, RelationPlan } from '../plan/plan';
import { countingRequest } from '../query/compile-aggregate';
import { type Branch, WHOLE_ROW } from '../query/compile-query';
import { allOf, EVERY_ROW, exists } from '../query/filters';
import { deepFreeze } from '../values/deep';
import { Allowance } from './allowance';
import { columnsFor } from './columns-needed';
import { keyIdentifier, keysHeldBy, parentKeyOf, referringTo } from './held-keys';
import { columnsOf, joinUp, leadsTo, ofParentType } from './joins';
import { type Reference, type Route, routesOf } from './routes';
import { type RowLists, rowLists, rowsByOwner } from './row-lists';
import { fetchParentsAsSpelt, ownerIdentifier } from './spellings';

export function hostAt({ host }: Call, { down, target }: Route): Host {
  return (down ? host.visit(down.child) : host).visit(target);
}

/** A call that reads the rows which refer to those of `call`. */
function childCallOf(call: Call, { child }: Reference): Call {
  const host = call.host.visit(child);
  if (!host.storesItself('read')) return call.on(host, 'read');
  throw new UnsupportedError(
    `The repository of ${child.name} stores its rows itself, so it cannot find those of a ${call.plan.name}.`,
  );
}

interface Wanted {
  /** False for only each row's first. */
  readonly many: boolean;
  /** Fields that the branch's shape does not ask for. */
  readonly also?: readonly FieldPlan[];
}

/** For each row, its related rows in order. It takes one statement, or for links two, however many rows there are. */
export async function fetchRelated(
  call: Call,
  branch: Branch,
  rows: readonly Row[],
  allowance: Allowance,
  { many, also = [] }: Wanted,
): Promise<RowLists> {
  const { route, where, order, shape, limit, skip } = branch;
  const { down, up } = route;
  const target = call.on(hostAt(call, route), 'read').under({ deleted: branch.deleted });
  if (down && !up) {
    const columns = columnsFor(target, shape, [...down.fields, ...also]);
    return fetchChildren(call, childCallOf(call, down).under({ deleted: branch.deleted }), down, rows, allowance, {
      where,
      order,
      columns,
      limit,
      skip,
      kept: many ? undefined : 1,
    });
  }
  const reference = up as Reference;
  const { keys, isSliced } = down
    ? await fetchLinkedKeys(call, target, branch, rows, allowance)
    : { keys: rows.map((row) => keysHeldBy(reference, row)), isSliced: false };
  // A list of keys has an order of its own.
  const isSorted = branch.isOrdered || (down !== undefined && !target.host.storesItself('read'));
  const columns = columnsFor(target, shape, [...target.plan.keys, ...also]);
  const found = await fetchParentsAsSpelt(target, reference, keys.flat(), {
    where,
    columns,
    ...(isSorted && { order }),
  });
  const identify = keyIdentifier(reference);
  const ranks = new Map<Row, number>(isSorted ? [...new Set(found.values())].map((row, rank) => [row, rank]) : []);
  const lists = keys.map((held) => {
    const related = held.map((key) => found.get(identify(key))).filter((row) => row !== undefined);
    if (isSorted) related.sort((left, right) => (ranks.get(left) ?? 0) - (ranks.get(right) ?? 0));
    return isSliced ? related : related.slice(skip, (skip ?? 0) + (limit ?? Infinity));
  });
  return rowLists(many ? lists : lists.map((list) => (list.length > 1 ? list.slice(0, 1) : list)));
}

async function fetchLinkedKeys(
  owners: Call,
  target: Call,
  { route, where, order, limit, skip }: Branch,
  rows: readonly Row[],
  allowance: Allowance,
): Promise<{ keys: StoredKey[][]; isSliced: boolean }> {
  const { down, up } = route as Required<Route>;
  const links = childCallOf(owners, down);
  const canJoin = links.host.sharesDatabaseWith(route.target);
  const isSliced = canJoin && (limit !== undefined || skip !== undefined);
  const throughLink = (step: Ordering): Ordering => ({
    ...step,
    through: [joinUp(target.vantage, up), ...(step.through ?? [])],
  });
  const { distinct, listsOf } = await fetchChildren(owners, links, down, rows, allowance, {
    where:
      isSliced || (canJoin && (where !== EVERY_ROW || target.plan.isScoped))
        ? allOf([ofParentType(up), exists(joinUp(target.vantage, up, where))])
        : EVERY_ROW,
    columns: columnsOf([...new Set([...down.fields, ...up.fields, ...(up.discriminator ? [up.discriminator] : [])])]),
    ...(isSliced && { order: deepFreeze(order.map(throughLink)), limit, skip }),
  });
  return { keys: listsOf(distinct).map((ofRow) => ofRow.flatMap((link) => keysHeldBy(up, link))), isSliced };
}

async function fetchChildren(
  owners: Call,
  call: Call,
  reference: Reference,
  parents: readonly Row[],
  allowance: Allowance,
  {
    where,
    limit,
    skip,
    order = [],
    columns: wanted,
    kept,
  }: { where: Filter; kept?: number } & Slice & Partial<Pick<SelectRequest, 'order' | 'columns'>>,
): Promise<RowLists> {
  const columns = columnsOf(reference.fields);
  // A plain limit lets the database stop early, and does for one parent.
  const isGrouped = parents.length > 1 && (limit !== undefined || skip !== undefined);
  const most = Math.min(allowance.left + 1, (isGrouped ? undefined : limit) ?? Infinity);
  const rows = await selectRows(call, allOf([referringTo(reference, parents), where]), {
    order,
    columns: wanted,
    perGroup: isGrouped ? Object.freeze({ columns, limit, skip }) : undefined,
    skip: isGrouped ? undefined : skip,
    limit: most < Infinity ? most : undefined,
  });
  allowance.require(rows.length);
  const identify = keyIdentifier(reference);
  const keys = parents.map((parent) => identify(parentKeyOf(reference, parent)));
  const heldBy = (row: Row): StoredKey => valuesAt(row, columns);
  const lists = rowsByOwner(keys, rows, (row) => identify(heldBy(row)), kept);
  if (lists.distinct.length === rows.length) return lists;
  const ownerOf = await ownerIdentifier(owners, reference, keys, rows.map(heldBy));
  return rowsByOwner(keys, rows, (row) => ownerOf(heldBy(row)), kept);
}

/** For each row, how many rows the relation leads to, in one statement. */
export async function countRelated(call: Call, relation: RelationPlan, rows: readonly Row[]): Promise<number[]> {
  const [route] = routesOf(call.plan, relation);
  const reference = (route.down ?? route.up) as Reference;
  const identify = keyIdentifier(reference);
  if (!route.down) {
    const keys = rows.map((row) => keysHeldBy(reference, row));
    const columns = columnsOf(route.target.keys);
    const found = await fetchParentsAsSpelt(call.on(hostAt(call, route), 'read'), reference, keys.flat(), { columns });
    return keys.map((held) => held.filter((key) => found.has(identify(key))).length);
  }
  const children = childCallOf(call, reference);
  // No constraint keeps a bare link from leading nowhere, nor any link from leading out of the caller's reach.
  const mayDangle = route.up !== undefined && (route.up.isBareLink === true || route.target.isScoped);
  const canJoin = mayDangle && children.host.sharesDatabaseWith(route.target);
  if (mayDangle && !canJoin && route.target.isScoped) {
    const branch = { route, where: EVERY_ROW, order: [], isOrdered: false, deleted: undefined, shape: WHOLE_ROW };
    const { distinct, listsOf } = await fetchRelated(call, branch, rows, new Allowance(), { many: true });
    return listsOf(distinct).map((related) => related.length);
  }
  const whole = canJoin ? leadsTo(children.vantage, { up: route.up }, () => EVERY_ROW) : EVERY_ROW;
  const request = countingRequest(reference.child, allOf([referringTo(reference, rows), whole]), reference.fields);
  const groups = await aggregateRows(children, request);
  const names = request.result.columns.map(({ name }) => name);
  const count = names.pop() as string;
  const held = groups.map((group) => valuesAt(group, names));
  const keys = rows.map((row) => identify(parentKeyOf(reference, row)));
  const ownerOf = await ownerIdentifier(call, reference, keys, held);
  const counts = new Map(held.map((key, i) => [ownerOf(key), groups[i]?.[count]]));
  return keys.map((key) => Number(counts.get(key) ?? 0));
}
