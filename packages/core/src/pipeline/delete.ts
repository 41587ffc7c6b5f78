import type { Row } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { hydrate } from '../model/hydrate';
import { planCascade, type Removal } from '../relations/cascade';
import { dependentsOf, needsPipeline } from '../relations/dependents';
import type { Values } from '../values/kinds';
import { deleteRows } from './adapter-store';
import { inLockedBatches } from './batches';
import { blame, type Call, type Item } from './call';
import { runPrefix, runSuffix } from './hooks';
import { identityOfKey, identityOfRow, type KeyItem, keyOfRow, loadKey, notFound, parseKeys } from './keys';
import { lockOwnRows } from './method-store';
import { lockPrevious, storeOf } from './stores';

export function remove(call: Call, keys: readonly unknown[]): Promise<Values[]> {
  const isOneStatement = !call.bulk && deleteIsOneStatement(call);
  const positions = keys.map((_key, position) => ({ index: call.indexOf(position) }));
  const work = async (inner: Call): Promise<Values[]> =>
    removeWithDependents(inner, await prepare(inner, keys, positions, isOneStatement));
  return isOneStatement ? call.start(work) : call.atomically(work);
}

function deleteIsOneStatement({ host, bulk }: Call): boolean {
  return !host.runsUserCode('delete', bulk) && !dependentsOf(host).some(needsPipeline);
}

/** Runs the Prefix, and locks the rows that are then to go. */
async function prepare(
  call: Call,
  given: readonly unknown[],
  positions: Item[],
  isOneStatement = false,
): Promise<KeyItem[]> {
  const { host } = call;
  const hasHooks = host.hasHooks('delete');
  const storesItself = host.storesItself('delete');
  const itemsOf = (keys: readonly unknown[]): KeyItem[] =>
    parseKeys(call, keys, positions).map((item, position) => ({ ...item, index: positions[position]?.index }));

  // Handlers would each load their own row; an overridden Prefix may first want to change the keys.
  const keysAreFinal = !host.overrides('deletePrefix') && !host.overrides('deleteAllPrefix');
  if (hasHooks && keysAreFinal && !storesItself) await lockPrevious(call, refuseRepeats(call, itemsOf(given)));
  const items = refuseRepeats(call, itemsOf(hasHooks ? await runPrefix(call, positions, given) : given));
  if (items.length === 0) return [];

  if (storesItself) await lockOwnRows(call, items);
  // Finding a row missing before anything is removed leaves nothing to undo.
  if (storesItself ? call.bulk : !isOneStatement) await lockPrevious(call, items);
  return items;
}

/** Like `prepare`, for rows that a filter found and locked. */
function prepareLocked(call: Call, rows: readonly Row[]): Promise<KeyItem[]> {
  const { plan } = call;
  for (const row of rows) call.previous.set(identityOfRow(plan, row), row);
  const keys = rows.map((row) => loadKey(plan, keyOfRow(plan, row)));
  return prepare(
    call,
    keys,
    keys.map(() => ({ index: undefined })),
  );
}

async function removeWithDependents(call: Call, items: readonly KeyItem[]): Promise<Values[]> {
  if (items.length === 0) return [];
  const hasDependents = dependentsOf(call.host).some(needsPipeline);
  let results: Values[] = [];
  for (const removal of hasDependents ? await planCascade(call, items, prepareLocked) : [{ call, items }]) {
    results = await finish(removal);
  }
  return results;
}

async function finish({ call, items, original }: Removal): Promise<Values[]> {
  const removed = await storeOf(call).delete(call, items);
  const models = (original ?? removed).map((row) => hydrate(call.plan, row));
  return call.host.hasHooks('delete') ? runSuffix(call, items, models) : models;
}

/** The second delete of a row would find nothing. */
function refuseRepeats(call: Call, items: KeyItem[]): KeyItem[] {
  const seen = new Set<unknown>();
  for (const item of items) {
    if (seen.size === seen.add(identityOfKey(item.key)).size) throw blame(notFound(call.plan), item);
  }
  return items;
}

export function removeWhere(call: Call, where: Filter): Promise<number> {
  if (deleteIsOneStatement(call)) return deleteRows(call, where);
  // Rows that refer to each other have to go in one statement.
  const batchSize = dependentsOf(call.host).some(({ child }) => child === call.plan) ? Infinity : undefined;
  return inLockedBatches(call, where, batchSize, async (batch, rows) => {
    await removeWithDependents(batch, await prepareLocked(batch, rows));
  });
}
