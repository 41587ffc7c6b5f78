import type { Row } from '../adapter/adapter';
import { adapterStore } from './adapter-store';
import type { Call } from './call';
import { identityOfKey, type KeyItem, requireAll } from './keys';
import { methodStore } from './method-store';
import type { Store } from './store';

export function storeOf(call: Call): Store {
  return call.host.overridesStorage(call.operation, call.bulk) ? methodStore : adapterStore;
}

/** Where there is a database, a write looks at the database's row, whatever an overridden `read` would make of it. */
function lockingStoreOf(call: Call): Store {
  return call.host.storesItself(call.operation) ? methodStore : adapterStore;
}

/** Locks and reads the rows that the call does not hold yet. A missing one is a NotFoundError. */
export async function lockPrevious(call: Call, items: readonly KeyItem[]): Promise<Row[]> {
  const { previous } = call;
  const wanted = previous.isEmpty ? items : items.filter(({ key }) => !previous.get(identityOfKey(key)));
  const rows = wanted.length === 0 ? [] : requireAll(call, wanted, await lockingStoreOf(call).lock(call, wanted));
  previous.add(rows, (_row, position) => identityOfKey((wanted[position] as KeyItem).key));
  return wanted === items ? rows : items.map(({ key }) => previous.get(identityOfKey(key)) as Row);
}
