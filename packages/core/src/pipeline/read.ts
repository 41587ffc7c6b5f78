import type { Row } from '../adapter/adapter';
import { type Shape, WHOLE_ROW } from '../query/compile-query';
import { loadRows } from '../relations/load-rows';
import { after, type Eventual } from '../values/eventual';
import type { Values } from '../values/kinds';
import type { Call } from './call';
import { runPrefix } from './hooks';
import type { Item } from './items';
import { type KeyItem, parseKeys, requireAll } from './keys';
import { lockingIn, readLocked } from './row-locks';
import { storeOf } from './stores';

/** Fetches by key, in the keys' order. A missing row is a NotFoundError, or with `skipMissing` is left out. */
export function read(
  call: Call,
  given: readonly unknown[],
  shape: Shape = WHOLE_ROW,
  skipMissing = false,
): Eventual<Values[]> {
  const hasHooks = call.host.hasHooks('read');
  const fetch = (items: readonly KeyItem[]): Eventual<Values[]> => {
    const locking = lockingIn(call, shape);
    if (items.length === 0) return load(items, []);
    const found = locking ? readLocked(call, items, locking) : storeOf(call).read(call, items);
    // A handler must not run inside the call that it follows, even where the store has answered at once.
    return after(hasHooks ? Promise.resolve(found) : found, (rows) => load(items, rows));
  };
  const load = (items: readonly KeyItem[], found: readonly (Row | undefined)[]): Eventual<Values[]> => {
    if (!skipMissing) return loadRows(call, requireAll(call, items, found), shape, { items });
    const rows = items.map((_item, position) => found[position]).filter((row) => row !== undefined);
    return loadRows(call, rows, shape, { items: items.filter((_item, position) => found[position]) });
  };
  return call.start(() => {
    if (!hasHooks) return fetch(parseKeys(call, given));
    const positions: Item[] = given.map((_key, position) => ({ index: call.indexOf(position) }));
    return after(runPrefix(call, positions, given), (keys) => fetch(parseKeys(call, keys, positions)));
  });
}
