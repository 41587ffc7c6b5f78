import type { Row } from '../adapter/adapter';
import { hydrate } from '../model/hydrate';
import type { Values } from '../values/kinds';
import type { Call, Item } from './call';
import { runPrefix, runSuffix } from './hooks';
import { parseKeys, requireAll } from './keys';
import { storeOf } from './stores';

/** Fetches by key, in the keys' order. A missing row is a NotFoundError, or with `skipMissing` is left out. */
export function read(call: Call, given: readonly unknown[], skipMissing = false): Promise<Values[]> {
  return call.start(async () => {
    const hasHooks = call.host.hasHooks('read');
    const positions: Item[] = given.map((_key, position) => ({ index: call.indexOf(position) }));
    const items = parseKeys(call, hasHooks ? await runPrefix(call, positions, given) : given, positions);
    const found = items.length === 0 ? [] : await storeOf(call).read(call, items);
    const rows = skipMissing ? found.filter((row) => row !== undefined) : requireAll(call, items, found);
    const models = rows.map((row) => hydrate(call.plan, row));
    return hasHooks
      ? runSuffix(
          call,
          items.filter((_item, position) => found[position]),
          models,
        )
      : models;
  });
}

/** Makes models of the rows that a query found. */
export function loadRows(call: Call, rows: readonly Row[]): Values[] | Promise<Values[]> {
  const models = rows.map((row) => hydrate(call.plan, row));
  return call.host.hasHooks('read')
    ? runSuffix(
        call,
        models.map(() => ({ index: undefined })),
        models,
      )
    : models;
}
