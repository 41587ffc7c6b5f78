import { ModelDefinitionError, Op, type TableSchema, UnsupportedError } from 'decorm';
import { indexedDb, keyValue } from 'decorm/browser';
import { EVERY_ROW, hubOf, tableOfRepository } from 'decorm/internal';
import { cached } from 'decorm/layers';
import { eventually } from '../../../test/support/eventually';
import { asynchronous, MapStorage } from './map-storage';
import { manyNotes, openNotebook } from './notebook';

// React Native has neither.
beforeAll(() => {
  for (const name of ['BroadcastChannel', 'navigator']) Object.defineProperty(globalThis, name, { value: undefined });
});

async function twoOnOneStore(options = {}) {
  const items = new MapStorage();
  const storage = asynchronous(items);
  const open = () => openNotebook(keyValue(storage, options));
  return { items, storage, first: await open(), second: await open() };
}

test('indexedDb() can be made anywhere, and says what is missing when it is used', async () => {
  const opening = openNotebook(indexedDb('notes'));
  await expect(opening).rejects.toThrow(UnsupportedError);
  await expect(opening).rejects.toThrow('There is no IndexedDB here. Use keyValue()');
  expect(() => indexedDb('')).toThrow(ModelDefinitionError);
  expect(() => indexedDb('notes', { timeout: 1 } as never)).toThrow('has no option "timeout"');
});

test('two adapters on one store lose no write', async () => {
  const { first, second } = await twoOnOneStore();
  await first.notes.create({ text: 'a' });
  const like = ({ notes }) => manyNotes(20).map(() => notes.updateWhere({ id: 1 }, { likes: Op.increment(1) }));
  await Promise.all([...like(first), ...like(second)]);
  expect([await first.notes.pluck('likes'), await second.notes.pluck('likes')]).toEqual([[40], [40]]);
});

test('a reader beside a writer sees whole transactions only', async () => {
  const { first, second } = await twoOnOneStore();
  await first.notes.createAll(manyNotes(100));
  let isWriting = true;
  const writing = (async () => {
    for (let i = 0; i < 30; i++) await first.notes.updateWhere(Op.all, { likes: Op.increment(1) });
  })().finally(() => (isWriting = false));
  while (isWriting) expect(new Set(await second.notes.pluck('likes')).size).toBe(1);
  await writing;
});

test('a reader whose pages a writer removes starts again', async () => {
  const { items, first } = await twoOnOneStore();
  await first.notes.create({ text: 'old' });
  let overtake: (() => Promise<unknown>) | undefined;
  const slow = asynchronous(items);
  const getItem = async (key: string) => {
    const [write] = key === 'decorm:default' ? [] : [overtake, (overtake = undefined)];
    await write?.();
    return slow.getItem(key);
  };
  const reader = await openNotebook(keyValue({ ...slow, getItem }));
  await first.notes.patch(1, { text: 'passing' });
  overtake = () => first.notes.patch(1, { text: 'new' });
  expect(await reader.notes.pluck('text')).toEqual(['new']);
});

test("a live query and a cache follow the other adapter's commits", async () => {
  const { storage, first, second } = await twoOnOneStore();
  const caching = await openNotebook(cached(keyValue(storage)));
  const live = second.notes.watch();
  live.subscribe(() => undefined);
  await eventually(() => expect(live.current).toEqual([]));
  expect(await caching.notes.count()).toBe(0);
  await first.notes.create({ text: 'a' });
  await eventually(async () => expect([live.current?.length, await caching.notes.count()]).toEqual([1, 1]));
  await Promise.all([second.db.close(), caching.db.close()]);
});

test('listeners are told of the rows that another adapter changed, and of no others', async () => {
  const { first, second } = await twoOnOneStore();
  await first.notes.createAll(manyNotes(10));
  await second.notes.count();
  const hub = hubOf(second.db.adapter.transactions);
  const heard = new Promise((resolve) => hub.listeners.add((changes) => void resolve(changes.tables)));
  hub.feed?.listen();
  await first.db.transaction(async () => (await first.notes.patch(2, { likes: 1 }), await first.notes.delete(5)));
  expect(await heard).toEqual(new Map([[tableOfRepository(first.notes).name, new Set(['2', '5'])]]));
});

test('a transaction fails, to be retried, if a writer that shares no lock with it gets in between', async () => {
  const { items, first } = await twoOnOneStore();
  const stranger = await openNotebook(keyValue(items));
  const { transactions } = first.db.adapter;
  const transaction = await transactions.begin({}, {});
  await first.db.adapter.insert(folderNamed(tableOfRepository(first.folders), 'lost'), { transaction });
  await stranger.folders.create({ name: 'kept' });
  await expect(transactions.commit(transaction)).rejects.toMatchObject({ code: 'TRANSACTION', retryable: true });
  expect(await first.folders.pluck('name')).toEqual(['kept']);
});

function folderNamed(table: TableSchema, name: string) {
  return { table, rows: [{ name }] };
}

describe("through the adapter's own methods", () => {
  test('a savepoint is undone alone, and a write outside a transaction commits by itself', async () => {
    const { first, second } = await twoOnOneStore();
    const [{ adapter }, table] = [first.db, tableOfRepository(first.folders)];
    await adapter.insert(folderNamed(table, 'alone'), {});
    const transaction = await adapter.transactions.begin({}, {});
    await adapter.insert(folderNamed(table, 'kept'), { transaction });
    const savepoint = await adapter.transactions.begin({}, { transaction });
    await adapter.deleteWhere({ table, where: EVERY_ROW, returning: false, referrers: [] }, { transaction: savepoint });
    await adapter.transactions.rollback(savepoint);
    expect(await second.folders.pluck('name')).toEqual(['alone']);
    await adapter.transactions.commit(transaction);
    expect(await second.folders.pluck('name')).toEqual(['alone', 'kept']);
  });

  test('the rollback after a failed commit leaves the next transaction alone', async () => {
    const { items, first, second } = await twoOnOneStore();
    const [{ adapter }, table] = [first.db, tableOfRepository(first.folders)];
    const failed = await adapter.transactions.begin({}, {});
    await adapter.insert(folderNamed(table, 'lost'), { transaction: failed });
    items.quota = 0;
    await expect(adapter.transactions.commit(failed)).rejects.toMatchObject({ code: 'STORAGE_FULL' });
    items.quota = Infinity;
    const transaction = await adapter.transactions.begin({}, {});
    await adapter.insert(folderNamed(table, 'kept'), { transaction });
    await adapter.transactions.rollback(failed);
    await expect(adapter.insert(folderNamed(table, 'late'), { transaction: failed })).rejects.toThrow('has ended');
    await adapter.transactions.commit(transaction);
    expect(await second.folders.pluck('name')).toEqual(['kept']);
  });

  test('closing rolls back, ends the waits, and lets the others write', async () => {
    const { storage, first, second } = await twoOnOneStore();
    const [{ adapter }, table, waiter] = [first.db, tableOfRepository(first.folders), keyValue(storage)];
    const transaction = await adapter.transactions.begin({}, {});
    await adapter.insert(folderNamed(table, 'lost'), { transaction });
    const waits = Promise.allSettled([adapter, waiter].map((one) => one.insert(folderNamed(table, 'late'), {})));
    await second.folders.count();
    await waiter.close();
    await adapter.close();
    const closed = { reason: { message: expect.stringContaining('has been closed') } };
    expect(await waits).toMatchObject([closed, closed]);
    await second.folders.create({ name: 'kept' });
    expect(await second.folders.pluck('name')).toEqual(['kept']);
  });
});
