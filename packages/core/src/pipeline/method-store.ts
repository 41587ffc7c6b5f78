import type { Row } from '../adapter/adapter';
import { BackendErrors } from '../adapter/backend-errors';
import type { TableSchema } from '../adapter/table-schema';
import { inFrame } from '../context/frame';
import { ModelDefinitionError, NotFoundError } from '../errors/errors';
import type { Operation } from '../metadata/draft';
import { checkedTableOf } from '../plan/compile-table';
import type { Plan } from '../plan/plan';
import { compileRowTest, type RowTest } from '../query/evaluate';
import type { UnitOfWork } from '../transactions/unit-of-work';
import { isAbsent, isList } from '../values/kinds';
import { blame, blameSent, type Call, forEachItem, type Item } from './call';
import type { AnyMethod } from './host';
import { lockKeys } from './key-locks';
import { identityOfKey, type KeyItem, loadKey, rowsByKey } from './keys';
import { fromRawModel, toRawModel } from './raw-model';
import type { Store } from './store';

const checksByPlan = new WeakMap<Plan, { table: TableSchema; tests: RowTest[] }>();

/** Calls one of the user's storage methods. Until it returns, the calls it makes to the others are plain. */
async function invoke(
  call: Call,
  operation: Operation,
  method: AnyMethod,
  input: unknown,
  args = call.args,
): Promise<unknown> {
  const { host } = call;
  const { unit } = call.outer;
  const resource = host.storesItself(operation) ? host.resource : undefined;
  const writes = operation !== 'read';
  if (resource) await unit?.join(resource, writes ? 'write' : 'read');
  else unit?.assertAllows(writes ? 'write' : 'read');
  for (const signal of call.outer.signals ?? []) signal.throwIfAborted();
  const storing = { open: true };
  let hasWritten = writes;
  try {
    const run = (): unknown => inFrame({ ...call.frame, storing }, () => method.call(host.repository, input, ...args));
    return await (resource && unit ? unit.callStore(run) : run());
  } catch (error) {
    if (error instanceof NotFoundError) hasWritten = false;
    throw error;
  } finally {
    storing.open = false;
    if (resource && hasWritten) unit?.noteWrite();
  }
}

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
      return results.map((one) => fromRawModel(plan, one, `${operation}All`));
    throw new ModelDefinitionError(
      `${operation}All() of the ${plan.name} repository must give one row for each input, in order.`,
    );
  }
  const rows: Row[] = [];
  await forEachItem(items, async (item, position) => {
    const result = await invoke(call, operation, host.storage[operation] as AnyMethod, inputs[position], item.args);
    rows.push(fromRawModel(plan, result, operation));
  });
  return rows;
}

/** The whole row, as a database would store it. Where there is no database, its checks are enforced here. */
function wholeModel(call: Call, operation: Operation, item: Item, row: Row): unknown {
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
  return toRawModel(plan, { ...Object.fromEntries(nulls), ...row });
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

async function readOne(call: Call, { key, args }: KeyItem): Promise<Row | undefined> {
  try {
    const result = await invoke(call, 'read', call.host.storage.read as AnyMethod, loadKey(call.plan, key), args);
    return isAbsent(result) ? undefined : fromRawModel(call.plan, result, 'read');
  } catch (error) {
    if (!(error instanceof NotFoundError)) throw error;
    call.missing ??= new Map();
    call.missing.set(identityOfKey(key), error);
    return undefined;
  }
}

async function readEach(call: Call, items: readonly KeyItem[]): Promise<(Row | undefined)[]> {
  const rows: (Row | undefined)[] = [];
  await forEachItem(items, async (item) => rows.push(await readOne(call, item)));
  return rows;
}

export async function lockOwnRows(call: Call, items: readonly KeyItem[]): Promise<void> {
  const unit = call.outer.unit as UnitOfWork;
  const { resource } = call.host;
  if (resource) await unit.join(resource, 'lock');
  // What a transaction has written may stay out of others' sight until it commits, so its locks last that long.
  await lockKeys(
    call.plan,
    items.map(({ key }) => identityOfKey(key)),
    resource ? unit.root : unit,
    call.outer,
  );
}

export const methodStore: Store = {
  insert: async (call, items) =>
    write(
      call,
      'create',
      items,
      items.map((item) => wholeModel(call, 'create', item, item.row)),
    ),

  async read(call, items) {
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
    return rowsByKey(
      plan,
      items,
      results.filter((one) => !isAbsent(one)).map((one) => fromRawModel(plan, one, 'readAll')),
    );
  },

  async lock(call, items) {
    await lockOwnRows(call, items);
    return readEach(call, items);
  },

  update: async (call, items) =>
    write(
      call,
      'update',
      items,
      items.map((item) => wholeModel(call, 'update', item, { ...item.stored, ...item.set })),
    ),

  delete: (call, items) =>
    write(
      call,
      'delete',
      items,
      items.map(({ key }) => loadKey(call.plan, key)),
    ),
};
