import { withinReach } from '../access/test-rows';
import type { Row } from '../adapter/adapter';
import { BackendErrors } from '../adapter/backend-errors';
import type { TableSchema } from '../adapter/table-schema';
import { ModelDefinitionError, UniqueViolationError } from '../errors/errors';
import type { Operation } from '../metadata/draft';
import { checkedTableOf } from '../plan/compile-table';
import type { Plan } from '../plan/plan';
import { compileRowTest, type RowTest } from '../query/evaluate';
import type { UnitOfWork } from '../transactions/unit-of-work';
import { isAbsent, isList } from '../values/kinds';
import type { Call } from './call';
import type { AnyMethod } from './host';
import { blame, blameSent, forEachItem, type Item } from './items';
import { lockKeys } from './key-locks';
import { identityOfKey, type KeyItem, keyOfRow, loadKey, rowsByKey } from './keys';
import { invoke, modelForStore, readEach, rowFromStore } from './storage-methods';
import type { InsertItem, Store } from './store';

const checksByPlan = new WeakMap<Plan, { table: TableSchema; tests: RowTest[] }>();

/** Writes through the bulk method where that is overridden, and otherwise through the single one, in turn. */
async function write(
  call: Call,
  operation: Exclude<Operation, 'read'>,
  items: readonly Item[],
  inputs: readonly unknown[],
): Promise<Row[]> {
  const { plan, host } = call;
  const bulkMethod = call.bulk ? host.storage[`${operation}All`] : undefined;
  if (bulkMethod) {
    const results = await invoke(call, operation, bulkMethod, inputs).catch((error: unknown) => {
      throw blameSent(error, items);
    });
    if (isList(results) && results.length === inputs.length)
      return Promise.all(results.map((one) => rowFromStore(call, one, `${operation}All`)));
    throw new ModelDefinitionError(
      `${operation}All() of the ${plan.name} repository must give one row for each input, in order.`,
    );
  }
  const rows: Row[] = [];
  await forEachItem(items, async (item, position) => {
    const result = await invoke(call, operation, host.storage[operation] as AnyMethod, inputs[position], item.args);
    rows.push(await rowFromStore(call, result, operation));
  });
  return rows;
}

/** The whole row, as a database would store it. Where there is no database, its checks are enforced here. */
async function wholeModel(call: Call, operation: Operation, item: Item, row: Row): Promise<unknown> {
  const { plan } = call;
  const leftToStore = plan.stored.filter(
    ({ increment, options }) => increment || (options.dbDefault ?? options.dbGenerated) !== undefined,
  );
  const nulls = plan.stored
    .filter((field) => !leftToStore.includes(field))
    .map((field) => [field.column, null] as const);
  if (plan.checks.length > 0 && call.host.storesItself(operation)) {
    const { table, tests } = checksOf(plan);
    const failed = table.checks[tests.findIndex((test) => !test(row))];
    if (failed) throw blame(BackendErrors.check(table, failed.name), item);
  }
  return modelForStore(call, { ...Object.fromEntries(nulls), ...row });
}

function checksOf(plan: Plan): { table: TableSchema; tests: RowTest[] } {
  let checks = checksByPlan.get(plan);
  if (!checks) {
    const table = checkedTableOf(plan);
    checksByPlan.set(
      plan,
      (checks = { table, tests: table.checks.map(({ filter }) => compileRowTest(table, filter)) }),
    );
  }
  return checks;
}

export async function lockOwnRows(call: Call, items: readonly KeyItem[]): Promise<void> {
  const unit = call.outer.unit as UnitOfWork;
  const { resource } = call.host;
  if (resource) {
    await unit.join(resource, 'lock');
    call.origin.hasLocked = true;
  }
  // What a transaction has written may stay out of others' sight until it commits, so its locks last that long.
  await lockKeys(
    call.plan,
    items.map(({ key }) => identityOfKey(key)),
    resource ? unit.root : unit,
    call.outer,
  );
}

/** A store may let a create replace a row, which must not be a way to one that the caller cannot write. */
async function refuseTakenKeys(call: Call, items: readonly InsertItem[]): Promise<void> {
  const { plan } = call;
  const keyed = items
    .map(({ row, index }) => ({ key: keyOfRow(plan, row), index }))
    .filter(({ key }) => !key.includes(null));
  await lockOwnRows(call, keyed);
  const taken = keyed[(await readEach(call, keyed)).findIndex((row) => row !== undefined)];
  const fields = plan.keys.map(({ name }) => name);
  if (taken)
    throw blame(
      new UniqueViolationError(`Another ${plan.name} has the same ${fields.join(' and ')}. Use a different value.`, {
        fields,
      }),
      taken,
    );
}

async function readByKeys(call: Call, items: readonly KeyItem[]): Promise<readonly (Row | undefined)[]> {
  const { plan, host } = call;
  if (!call.bulk || !host.storage.readAll) return readEach(call, items);
  const results = await invoke(
    call,
    'read',
    host.storage.readAll,
    items.map(({ key }) => loadKey(plan, key)),
  );
  if (!isList(results))
    throw new ModelDefinitionError(`readAll() of the ${plan.name} repository must give a list of rows.`);
  const rows = results.filter((one) => !isAbsent(one)).map((one) => rowFromStore(call, one, 'readAll'));
  return rowsByKey(plan, items, await Promise.all(rows));
}

export const methodStore: Store = {
  async insert(call, items) {
    const { plan, host } = call;
    const isGuarded = plan.isScoped || plan.ruled.length > 0;
    if (isGuarded && plan.keys.length > 0 && host.storesItself('create')) await refuseTakenKeys(call, items);
    return write(
      call,
      'create',
      items,
      await Promise.all(items.map((item) => wholeModel(call, 'create', item, item.row))),
    );
  },

  async read(call, items) {
    const rows = await readByKeys(call, items);
    return call.plan.isScoped ? withinReach(call, rows) : rows;
  },

  async lock(call, items) {
    await lockOwnRows(call, items);
    const rows = await readEach(call, items);
    return call.plan.isScoped ? withinReach(call, rows) : rows;
  },

  async update(call, items) {
    const models = items.map((item) => wholeModel(call, 'update', item, { ...item.stored, ...item.set }));
    return write(call, 'update', items, await Promise.all(models));
  },

  delete: (call, items) =>
    write(
      call,
      'delete',
      items,
      items.map(({ key }) => loadKey(call.plan, key)),
    ),
};
