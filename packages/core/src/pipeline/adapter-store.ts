import type { AggregateRequest, DeleteWhereRequest, Row, SelectRequest } from '../adapter/adapter';
import { qualifiedName, valuesAt } from '../adapter/columns';
import type { Filter, Ordering } from '../adapter/filter';
import type { ForeignKeySchema, TableSchema } from '../adapter/table-schema';
import type { Request } from '../database/link';
import { parentsFirst } from '../database/parents-first';
import { tableOf } from '../plan/compile-table';
import { isConstraint, type Plan } from '../plan/plan';
import { keyOrderOf } from '../query/compile-order';
import { after, attempt, type Eventual, promised } from '../values/eventual';
import type { JsonValue } from '../values/json';
import { hasKeys } from '../values/kinds';
import type { Call } from './call';
import { blame, blameSent, type Item } from './items';
import {
  identityOfKey,
  keyColumnsOf,
  type Keyed,
  keyFilter,
  type KeyItem,
  notFound,
  requireAll,
  rowsByKey,
  versionConflict,
} from './keys';
import { readMerged } from './merged-reads';
import { pairedRows } from './paired-rows';
import type { InsertItem, Store, UpdateItem } from './store';

const NO_ORDER: readonly Ordering[] = Object.freeze([]);

type SelectOptions = Partial<Omit<SelectRequest, 'table' | 'where'>>;

export function selectRows(call: Call, where: Filter, options?: SelectOptions): Promise<readonly Row[]> {
  return promised(() => requestRows(call, where, options));
}

function selectRequest(call: Call, where: Filter, options?: SelectOptions): SelectRequest {
  const plain = { table: call.table, where: call.within(where), order: NO_ORDER };
  return Object.freeze(options ? Object.assign(plain, options, { where: plain.where }) : plain);
}

function requestRows(call: Call, where: Filter, options?: SelectOptions): Eventual<readonly Row[]> {
  const request = selectRequest(call, where, options);
  return call.request(request.lock ? 'lock' : 'read', (adapter, scope) => adapter.select(request, scope));
}

export function countRows(call: Call, where: Filter): Promise<number> {
  const request = Object.freeze({ table: call.table, where: call.within(where) });
  return call.send('read', (adapter, scope) => adapter.count(request, scope));
}

export function aggregateRows(call: Call, request: AggregateRequest): Promise<readonly Row[]> {
  const restricted = Object.freeze({ ...request, where: call.within(request.where) });
  return call.send('read', (adapter, scope) => adapter.aggregate(restricted, scope));
}

export async function anyRow(call: Call, where: Filter): Promise<boolean> {
  const columns = call.table.columns.slice(0, 1).map(({ name }) => name);
  return (await selectRows(call, where, { columns, limit: 1 })).length > 0;
}

/** In the order of their keys, so that two bulk writes cannot each hold a row that the other needs next. */
export function lockRows(call: Call, where: Filter, columns?: readonly string[]): Promise<readonly Row[]> {
  const lock = call.operation === 'delete' ? 'exclusive' : 'change';
  return selectRows(call, where, { order: keyOrderOf(call.plan), lock, columns });
}

/** Locks rows of which nothing needs to be read. A missing one is a NotFoundError. */
export async function lockKeys(call: Call, items: readonly KeyItem[]): Promise<void> {
  const { plan } = call;
  requireAll(call, items, rowsByKey(plan, items, await lockRows(call, filterOf(call, items), keyColumnsOf(plan))));
}

export function sendBatch<T>(call: Call, items: readonly Item[], request: Request<T>): Eventual<T> {
  return attempt(
    () => call.request('write', request),
    (result) => result,
    (error) => {
      throw blameSent(error, items);
    },
  );
}

function deleteRequest({ host, plan, table }: Call, where: Filter, returning: boolean): DeleteWhereRequest {
  const refersToUs = (other: Plan): boolean =>
    other.table !== undefined &&
    [...other.relations.values()].some((one) => isConstraint(one) && one.targets[0] === plan.modelClass);
  const referrers = Object.freeze([...host.link.plans].filter(refersToUs).map(tableOf));
  return Object.freeze({ table, where, returning, referrers });
}

export async function deleteRows(call: Call, where: Filter): Promise<number> {
  const request = deleteRequest(call, call.within(where), false);
  return (await call.send('write', (adapter, scope) => adapter.deleteWhere(request, scope))).count;
}

export function selfReferences(table: TableSchema): ForeignKeySchema[] {
  return table.foreignKeys.filter(({ target }) => qualifiedName(target) === qualifiedName(table));
}

/** A batch may list a row before the one it refers to, and not every backend would wait for the end to check. */
function inInsertOrder(table: TableSchema, items: readonly InsertItem[]): readonly InsertItem[] {
  const references = items.length > 1 ? selfReferences(table) : [];
  if (references.length === 0) return items;
  const identityAt = (item: InsertItem, columns: readonly string[]): unknown =>
    identityOfKey(valuesAt(item.row, columns));
  const keyed = items.filter(({ row }) => !valuesAt(row, table.key).includes(null));
  const byKey = new Map(keyed.map((item) => [identityAt(item, table.key), item]));
  return parentsFirst(items, (item) => references.flatMap(({ columns }) => byKey.get(identityAt(item, columns)) ?? []));
}

function filterOf(call: Call, items: readonly Keyed[]): Filter {
  return keyFilter(
    call.plan,
    items.map((item) => item.key),
  );
}

/** The row of each key. To a transaction it is one request, so that no later write comes between its statements. */
export function selectByKeys(
  call: Call,
  items: readonly Keyed[],
  columns?: readonly string[],
): Promise<readonly (Row | undefined)[]> {
  const options = columns && { columns };
  if (items.length === 1) return selectRows(call, filterOf(call, items), options);
  const ofAll = selectRequest(call, filterOf(call, items), options);
  return call.send('read', (adapter, scope) => {
    const select = (some: readonly Keyed[]): Promise<readonly Row[]> =>
      adapter.select(some === items ? ofAll : selectRequest(call, filterOf(call, some), options), scope);
    return pairedRows(call.plan, items, select, scope.transaction !== undefined);
  });
}

export const adapterStore: Store = {
  insert(call, items) {
    const { table } = call;
    const ordered = inInsertOrder(table, items);
    const request = Object.freeze({ table, rows: ordered.map((item) => item.row) });
    const sent = sendBatch(call, ordered, (adapter, scope) => adapter.insert(request, scope));
    if (ordered === items) return sent;
    return after(sent, (rows) => {
      const rowsByItem = new Map(ordered.map((item, position) => [item, rows[position] as Row]));
      return items.map((item) => rowsByItem.get(item) as Row);
    });
  },

  read(call, items) {
    if (items.length !== 1) return promised(() => selectByKeys(call, items));
    const { key } = items[0] as KeyItem;
    const { adapter, hub } = call.host.link;
    // A cache would never see the same list of keys twice.
    const merges = adapter.hasLatency && (call.outer.unit !== undefined || !hub.isCached(call.table));
    return merges ? readMerged(call, key, selectByKeys) : requestRows(call, keyFilter(call.plan, [key]));
  },

  lock: async (call, items) => rowsByKey(call.plan, items, await lockRows(call, filterOf(call, items))),

  async update(call, items) {
    const { plan, table } = call;
    const changed = items.filter(({ set }) => hasKeys(set));
    const version = plan.version?.column;
    const matchOf = ({ stored }: UpdateItem): Row => {
      const match: Record<string, JsonValue> = {};
      for (const { column } of plan.keys) match[column] = stored[column] ?? null;
      if (version !== undefined && (stored[version] ?? null) !== null) match[version] = stored[version] ?? null;
      return match;
    };
    const request = Object.freeze({ table, rows: changed.map((item) => ({ match: matchOf(item), set: item.set })) });
    const rows =
      changed.length === 0 ? [] : await sendBatch(call, changed, (adapter, scope) => adapter.update(request, scope));
    let next = 0;
    return items.map((item) => {
      const row = item === changed[next] ? rows[next++] : item.stored;
      if (row) return row;
      throw blame(version !== undefined && version in item.stored ? versionConflict(plan) : notFound(plan), item);
    });
  },

  // The rows of a model that is scoped have been locked, and so are known to be within reach.
  async delete(call, items) {
    const request = deleteRequest(call, filterOf(call, items), true);
    const { rows } = await call.send('write', (adapter, scope) => adapter.deleteWhere(request, scope));
    return requireAll(call, items, rowsByKey(call.plan, items, rows));
  },
};
