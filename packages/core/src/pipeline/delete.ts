import type { Filter } from '../adapter/filter';
import { hydrate } from '../model/hydrate';
import type { Values } from '../values/kinds';
import { deleteRequest, selfReferences } from './adapter-store';
import { inLockedBatches } from './batches';
import { blame, type Call, type Item } from './call';
import { runPrefix, runSuffix } from './hooks';
import { identityOfKey, identityOfRow, type KeyItem, keyOfRow, loadKey, notFound, parseKeys } from './keys';
import { lockOwnRows } from './method-store';
import { lockPrevious, storeOf } from './stores';

export function remove(call: Call, keys: readonly unknown[]): Promise<Values[]> {
  const isOneStatement = !call.bulk && !call.host.runsUserCode('delete', false);
  const positions = keys.map((_key, position) => ({ index: call.indexOf(position) }));
  const work = (inner: Call): Promise<Values[]> => removeRows(inner, keys, positions, isOneStatement);
  return isOneStatement ? call.start(work) : call.atomically(work);
}

async function removeRows(
  call: Call,
  given: readonly unknown[],
  positions: Item[],
  isOneStatement = false,
): Promise<Values[]> {
  const { host, plan } = call;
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
  const models = (await storeOf(call).delete(call, items)).map((row) => hydrate(plan, row));
  return hasHooks ? runSuffix(call, items, models) : models;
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
  const { plan, table } = call;
  if (!call.host.runsUserCode('delete', true)) {
    const request = deleteRequest(call, where, false);
    return call.send('write', (adapter, scope) => adapter.deleteWhere(request, scope)).then(({ count }) => count);
  }
  // Rows that refer to each other have to go in one statement.
  const batchSize = selfReferences(table).length > 0 ? Infinity : undefined;
  return inLockedBatches(call, where, batchSize, async (batch, rows) => {
    for (const row of rows) batch.previous.set(identityOfRow(plan, row), row);
    const keys = rows.map((row) => loadKey(plan, keyOfRow(plan, row)));
    await removeRows(
      batch,
      keys,
      keys.map(() => ({ index: undefined })),
    );
  });
}
