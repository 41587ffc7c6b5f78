import { EVERY_STORED_ROW } from '../access/sight';
import type { Row } from '../adapter/adapter';
import { currentFrame } from '../context/frame';
import type { Operation } from '../metadata/draft';
import { deepEqual } from '../values/deep';
import type { Values } from '../values/kinds';
import { adapterStore } from './adapter-store';
import { Call } from './call';
import type { Host } from './host';
import { forEachItem, type Item } from './items';
import { identityOfKey, keyAsRow, keyOfRow, parseKeys, requireAll } from './keys';
import { fromRawModel, toRawModel } from './raw-model';
import type { UpdateItem } from './store';

/** An override may call `super.update()` twice, and the second call starts from what the first stored. */
const rewritten = new WeakMap<Call, Map<unknown, Row>>();

/** The call whose storage method is running on this repository, if the current code is part of one. */
export function storingCallOf(host: Host): Call | undefined {
  const { call, storing } = currentFrame();
  return storing?.open && call?.host === host ? call : undefined;
}

/** What `super.create()` and its like do inside an overridden storage method: store and fetch, and nothing else. */
export async function storePlainly(
  outer: Call,
  operation: Operation,
  bulk: boolean,
  inputs: readonly unknown[],
  args: readonly unknown[],
): Promise<unknown[]> {
  const { host, plan } = outer;
  const call = new Call(host, operation, bulk, args).reaching(EVERY_STORED_ROW);
  const positions = inputs.map((_input, position) => ({ index: call.indexOf(position) }));
  const single = bulk ? host.storage[operation] : undefined;
  if (single) {
    const results: unknown[] = [];
    await forEachItem(positions, async (_item, at) =>
      results.push(await single.call(host.repository, inputs[at], ...args)),
    );
    return results;
  }
  if (inputs.length === 0) return [];
  const rowAt = (position: number): Row => fromRawModel(plan, inputs[position], operation);
  const store = async (): Promise<readonly Row[]> => {
    if (operation === 'create')
      return adapterStore.insert(
        call,
        positions.map((item, at) => ({ ...item, row: writable(call, rowAt(at)) })),
      );
    if (operation === 'update')
      return updatePlainly(
        outer,
        call,
        positions.map((item, at) => toUpdateItem(outer, item, rowAt(at))),
      );
    const items = parseKeys(call, inputs);
    return operation === 'delete'
      ? adapterStore.delete(call, items)
      : requireAll(call, items, await adapterStore.read(call, items));
  };
  return (await store()).map((row): Values => toRawModel(plan, row));
}

function writable({ plan }: Call, row: Row): Row {
  const isWritten = (column: string): boolean =>
    plan.stored.some((field) => field.column === column && field.options.dbGenerated === undefined);
  return Object.fromEntries(Object.entries(row).filter(([column]) => isWritten(column)));
}

/** Of the row that the call has locked, only what differs is written, and its version is checked in that statement. */
function toUpdateItem(outer: Call, item: Item, row: Row): UpdateItem {
  const { plan } = outer;
  const key = keyOfRow(plan, row);
  const identity = identityOfKey(key);
  const stored = rewritten.get(outer)?.get(identity) ?? outer.previous.get(identity) ?? keyAsRow(plan, key);
  const asHandedOver = fromRawModel(plan, toRawModel(plan, stored), 'update');
  const changes = Object.entries(writable(outer, row)).filter(
    ([column, value]) => !deepEqual(value, asHandedOver[column]),
  );
  return { ...item, stored, set: Object.fromEntries(changes) };
}

async function updatePlainly(outer: Call, call: Call, items: readonly UpdateItem[]): Promise<readonly Row[]> {
  const rows = await adapterStore.update(call, items);
  const latest = rewritten.get(outer) ?? new Map<unknown, Row>();
  rewritten.set(outer, latest);
  for (const row of rows) latest.set(identityOfKey(keyOfRow(call.plan, row)), row);
  return rows;
}
