import { type Shape, WHOLE_ROW } from '../query/compile-query';
import { loadRows } from '../relations/load-rows';
import type { Values } from '../values/kinds';
import type { Call, Item } from './call';
import { runPrefix } from './hooks';
import { parseKeys, requireAll } from './keys';
import { lockingIn, readLocked } from './row-locks';
import { storeOf } from './stores';

/** Fetches by key, in the keys' order. A missing row is a NotFoundError, or with `skipMissing` is left out. */
export function read(
  call: Call,
  given: readonly unknown[],
  shape: Shape = WHOLE_ROW,
  skipMissing = false,
): Promise<Values[]> {
  return call.start(async () => {
    const positions: Item[] = given.map((_key, position) => ({ index: call.indexOf(position) }));
    const keys = call.host.hasHooks('read') ? await runPrefix(call, positions, given) : given;
    const items = parseKeys(call, keys, positions);
    const locking = lockingIn(call, shape);
    const found =
      items.length === 0 ? [] : await (locking ? readLocked(call, items, locking) : storeOf(call).read(call, items));
    const rows = skipMissing ? found.filter((row) => row !== undefined) : requireAll(call, items, found);
    return loadRows(call, rows, shape, { items: items.filter((_item, position) => found[position]) });
  });
}
