import { ForbiddenError, ModelDefinitionError, Op, QueryError, TransactionError, ValidationError } from 'decorm';
import { keyValue } from 'decorm/browser';
import { http, rest } from 'decorm/http';
import { memory } from 'decorm/memory';
import { synced } from 'decorm/sync';
import { BACKENDS, emptyAdapter, open } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';
import { storageOf, Todo, world } from './world';

const many = (count) => Array.from({ length: count }, (_, i) => ({ title: `Todo ${i}` }));

async function collect(iterable) {
  const all = [];
  for await (const one of iterable) all.push(one);
  return all;
}

describe.each(BACKENDS)('with %s on the device', (backend) => {
  test('every way to write works offline, and reaches the server and another device', async () => {
    const { device, unruled } = await world();
    const { todos, adapter, network, sync, db } = await device('ann', { local: await emptyAdapter[backend]() });
    network.fault = () => 'request';
    const [a, b, c, d, e] = await todos.createAll(many(5));
    await todos.update(Object.assign(a, { done: true }));
    await todos.patch(b.id, { likes: Op.increment(2) });
    await todos.modify(b.id, (todo) => void (todo.title += '!'));
    await todos.upsertAll([
      { id: c.id, title: 'Upserted' },
      { id: crypto.randomUUID(), title: 'New' },
    ]);
    await todos.updateWhere({ done: false }, { sharedWith: 'bob' });
    await todos.replace({ id: a.id, title: 'Replaced', version: 2 });
    await db.transaction(async () => (await todos.delete(d.id), todos.deleteWhere({ id: e.id })));
    expect(await adapter.sync()).toMatchObject({ state: 'offline', pending: 18, error: { code: 'CONNECTION' } });
    const query = { select: ['id', 'title', 'done', 'likes', 'sharedWith', 'version'], order: { title: 'asc' } };
    const offline = await todos.find(query);
    expect(offline.map(({ title }) => title)).toEqual(['New', 'Replaced', 'Todo 1!', 'Upserted']);

    network.fault = undefined;
    await sync();
    const other = await device();
    await other.sync();
    expect(await unruled((all) => all.find(query))).toEqual(offline);
    expect(await todos.find()).toEqual(expect.arrayContaining(await other.todos.find()));
    expect([await other.todos.count(), await todos.pluck('author', { distinct: true })]).toEqual([4, ['ann']]);
    expect(adapter.status.current).toEqual({ state: 'synced', pending: 0, rejected: 0 });
  });

  test('what a transaction or a savepoint rolls back is not sent', async () => {
    const { device, unruled } = await world();
    const { db, todos, adapter, sync } = await device('ann', { local: await emptyAdapter[backend]() });
    const failing = (title) =>
      db.transaction(() => todos.create({ title }).then(() => Promise.reject(new Error('no')))).catch(() => undefined);
    await failing('Whole');
    await db.transaction(() => failing('Only part'));
    await db.transaction(async () => (await failing('First part'), todos.create({ title: 'Kept' })));
    await todos.create({ title: 'Later' });
    expect(adapter.status.current.pending).toBe(2);
    await sync();
    expect(await unruled((all) => all.pluck('title', { order: { title: 'asc' } }))).toEqual(['Kept', 'Later']);
  });
});

describe.each(BACKENDS)('with %s on the server', (backend) => {
  test('a push whose reply is lost is applied once', async () => {
    const { pair, unruled } = await world([Todo], { backend });
    const { mine, id } = await pair();
    await mine.todos.patch(id, { likes: Op.increment(1) });
    await mine.todos.create({ title: 'Once' });
    mine.network.fault = () => 'reply';
    expect(await mine.adapter.sync()).toMatchObject({ state: 'offline', pending: 2 });
    await mine.todos.patch(id, { likes: Op.increment(10) });
    const again = await mine.restart();
    await again.sync();
    expect(await unruled((all) => all.pluck('likes', { order: { title: 'desc' } }))).toEqual([11, 0]);
    expect([(await again.todos.read(id)).likes, await again.adapter.rejected()]).toEqual([11, []]);
  });

  test('the same push, sent five times at once, is applied once', async () => {
    const { pair, unruled, ask } = await world([Todo], { backend });
    const { mine, id } = await pair();
    await mine.todos.patch(id, { likes: Op.increment(1) });
    let answers;
    mine.network.fault = async (route, body) => {
      if (route === 'push') answers = await Promise.all([1, 2, 3, 4, 5].map(() => ask('POST', '/-/sync/push', body)));
    };
    await mine.sync();
    expect(answers.map(({ body }) => body.outcomes[0].state)).toEqual(Array(5).fill('applied'));
    expect(await unruled((all) => all.read(id))).toMatchObject({ likes: 1, version: 2 });
  });

  test('a refused transaction is undone whole and reported, and later ones go on', async () => {
    const { pair, unruled } = await world([Todo], { backend });
    const { mine, id } = await pair();
    await mine.db.transaction(async () => {
      await mine.todos.create({ title: 'Beside it' });
      await mine.todos.patch(id, { title: 'forbidden' });
    });
    await mine.todos.patch(id, { done: true });
    await mine.sync();
    for (const rows of [await mine.todos.find(), await unruled((all) => all.find())])
      expect(rows).toMatchObject([{ title: 'Tea', done: true, version: 2 }]);
    expect(mine.reported).toEqual([expect.any(ForbiddenError)]);

    const again = await mine.restart();
    expect(again.adapter.status.current.rejected).toBe(2);
    const [first, second] = await again.adapter.rejected();
    expect(first).toMatchObject({ model: 'Todo', operation: 'create', row: { title: 'Beside it' } });
    expect(second).toMatchObject({ key: id, operation: 'update', fields: ['title'], row: expect.any(Todo) });
    expect([second.row.title, second.error.message]).toEqual(['forbidden', expect.stringContaining('Not that title.')]);
    await again.adapter.dismiss(first.id);
    expect([await again.adapter.rejected(), again.adapter.status.current.rejected]).toEqual([[second], 1]);
  });
});

test('a write and its entry in the outbox are stored together or not at all', async () => {
  const { device, unruled } = await world();
  for (let allowed = 0, isStored = false; !isStored; allowed++) {
    const storage = storageOf();
    const first = await device(`user ${allowed}`, { storage });
    let left = allowed;
    const { setItem } = storage;
    storage.setItem = (key, value) => (left-- > 0 ? setItem(key, value) : Promise.reject(new Error('Off'))) as any;
    isStored = await first.todos.create({ title: 'Tea' }).then(Boolean, () => false);
    const after = await device(`user ${allowed}`, { storage: storageOf(new Map(storage.items)) });
    expect([await after.todos.count(), after.adapter.status.current.pending]).toEqual(isStored ? [1, 1] : [0, 0]);
    await after.sync();
    expect(await unruled((all) => all.count())).toBe(Number(isStored));
  }
});

test('an invalid write fails at once, and is not queued', async () => {
  const { todos, adapter } = await (await world()).device();
  await expect(todos.create({ title: '' })).rejects.toThrow(ValidationError);
  await expect(todos.createAll(many(1001))).rejects.toThrow(/at most 1000 rows.*Write them in several/);
  expect([await todos.count(), adapter.status.current.pending]).toEqual([0, 0]);
});

test('a long outbox goes in several requests, within whatever limits the server has', async () => {
  const { device, unruled } = await world([Todo], { limits: { batchSize: 40, bodyBytes: 20_000 } });
  const { todos, adapter, sync } = await device();
  await todos.createAll(many(41));
  await todos.create({ title: 'x'.repeat(20_000) });
  for (const todo of many(130)) await todos.create(todo);
  await sync();
  expect([await unruled((all) => all.count()), await todos.count()]).toEqual([130, 130]);
  expect((await adapter.rejected()).map(({ error }) => error.code)).toEqual(Array(42).fill('TOO_LARGE'));
});

test('a write reads one waiting edit for each of its rows, in one request, however many there are', async () => {
  const real = memory();
  const entriesRead = [];
  const select = async (request, scope) => {
    const rows = await real.select(request, scope);
    if (request.table.name === 'decorm_sync_outbox') entriesRead.push(rows.length);
    return rows;
  };
  const { todos } = await (await world()).device('ann', { local: { ...real, select } });
  await todos.createAll(many(3));
  for (let edit = 0; edit < 12; edit++) await todos.updateWhere(Op.all, { likes: Op.increment(1) });
  expect(entriesRead).toEqual(Array(12).fill(3));
});

test('edits of one row that fill several requests meet no conflict, also after a refused one', async () => {
  const { pair, unruled } = await world();
  const { mine, id } = await pair();
  for (const [i, { title }] of many(230).entries())
    await mine.todos.patch(id, { title: i === 149 ? 'forbidden' : title, likes: Op.increment(1) });
  mine.network.log.length = 0;
  await mine.sync();
  const pushes = mine.network.log.filter(({ route }) => route === 'push');
  expect(pushes.map(({ answer }) => answer.outcomes.length)).toEqual([100, 50, 80]);
  const expected = { title: 'Todo 229', likes: 229, version: 230 };
  expect([await unruled((all) => all.read(id)), await mine.todos.read(id)]).toMatchObject([expected, expected]);
});

test('transactions of the most rows are sent one after another', async () => {
  const { device, unruled } = await world();
  const { todos, sync } = await device();
  for (const count of [1000, 1, 1000]) await todos.createAll(many(count));
  await sync();
  expect(await unruled((all) => all.count())).toBe(2001);
});

test('an ended session and a failing server lose nothing', async () => {
  let trouble;
  const context = (request) => trouble?.() ?? JSON.parse(request.headers.get('x-context'));
  const { pair, unruled } = await world([Todo], { context });
  const { mine, id } = await pair();
  await mine.todos.patch(id, { done: true });
  const troubles = [
    [() => new Response(null, { status: 401 }), 'error'],
    [() => ({}), 'error'],
    [() => ({ user: 'bob' }), 'error'],
    [() => Promise.reject(new Error('Broken')), 'error'],
    [() => Response.json({ portal: true }), 'offline'],
  ];
  for (const [kind, state] of troubles) {
    trouble = kind;
    expect(await mine.adapter.sync()).toMatchObject({ state, pending: 1, rejected: 0 });
    expect((await mine.todos.read(id)).done).toBe(true);
  }
  expect(mine.reported.map(({ status }) => status)).toEqual([403, 403, 403, 500]);
  trouble = undefined;
  await mine.sync();
  expect((await unruled<any>((all) => all.read(id))).done).toBe(true);
});

test('a store that comes back from a backup repeats nothing, reports what it cannot vouch for, and goes on', async () => {
  const { pair, device, unruled } = await world();
  const { mine, id } = await pair();
  await mine.todos.patch(id, { likes: Op.increment(1) });
  const backup = new Map(mine.storage.items);
  for (let i = 0; i < 2; i++) await mine.sync().then(() => mine.todos.patch(id, { likes: Op.increment(1) }));
  await mine.sync();
  const restored = await device('ann', { storage: storageOf(backup) });
  await restored.sync();
  expect((await restored.adapter.rejected())[0].error.message).toMatch(/restored from a backup/);
  await restored.todos.patch(id, { likes: Op.increment(10) });
  await restored.sync();
  expect((await unruled<any>((all) => all.read(id))).likes).toBe(13);
});

test('two tabs on one store send each write once, and both show the outcome', async () => {
  const { device, unruled } = await world();
  const storage = storageOf();
  const tabs = [await device('ann', { storage }), await device('ann', { storage })];
  const { id } = await tabs[0].todos.create({ title: 'Tea' });
  const live = tabs[1].todos.watchOne(id);
  const like = async ({ todos, adapter }) => {
    for (let i = 0; i < 10; i++) await Promise.all([todos.patch(id, { likes: Op.increment(1) }), adapter.sync()]);
  };
  await Promise.all(tabs.map(like));
  await tabs[0].sync();
  expect([(await unruled<any>((all) => all.read(id))).likes, await tabs[1].adapter.rejected()]).toEqual([20, []]);
  await eventually(() => expect(live.current).toMatchObject({ likes: 20, author: 'ann' }));
});

describe('rounds', () => {
  test('run by themselves after a write and at the interval, and wake live queries', async () => {
    const { device } = await world();
    const [writer, reader] = [await device('ann', { interval: 2 ** 30 }), await device('ann', { interval: 20 })];
    await eventually(() => expect(writer.adapter.status.current.state).toBe('synced'));
    const seen = [];
    writer.adapter.status.subscribe(({ state, pending }) => seen.push(`${state} ${pending}`));
    const live = reader.todos.watch();
    const { id } = await writer.todos.create({ title: 'Tea' });
    await eventually(() => expect(live.current).toMatchObject([{ title: 'Tea' }]));
    await eventually(() => expect(seen).toEqual(['synced 0', 'syncing 1', 'syncing 0', 'synced 0']));
    await writer.todos.delete(id);
    await eventually(() => expect(live.current).toEqual([]));
  });

  test('go on after an outage, and one that finds nothing writes nothing', async () => {
    const { todos, adapter, network, storage } = await (await world()).device('ann', { interval: 5 });
    network.fault = () => 'request';
    await todos.create({ title: 'Tea' });
    for await (const { state } of adapter.status) if (state === 'offline') break;
    network.fault = undefined;
    for await (const { state } of adapter.status) if (state === 'synced') break;
    const [items, count] = [new Map(storage.items), network.log.length];
    await eventually(() => expect(network.log.length).toBeGreaterThan(count + 2));
    expect(storage.items).toEqual(items);
  });

  test('end with the Database, even in the middle of a request', async () => {
    const first = await (await world()).device();
    await first.todos.create({ title: 'Tea' });
    const statuses = collect(first.adapter.status);
    const isSending = new Promise((resolve) => (first.network.fault = () => new Promise(() => resolve(true))));
    const round = first.adapter.sync();
    await isSending;
    const second = await first.restart();
    expect([(await round).pending, (await statuses).length > 0, first.reported]).toEqual([1, true, []]);
    await expect(first.adapter.sync()).rejects.toThrow(/closed/);
    await second.sync();
    expect(await second.todos.pluck('author')).toEqual(['ann']);
  });

  test("a listener's failure goes to onError", async () => {
    const { adapter, reported, sync } = await (await world()).device();
    adapter.status.subscribe(({ state }) => JSON.parse(state));
    adapter.status.subscribe(async ({ state }) => state === 'synced' && Promise.reject(new RangeError()));
    await sync();
    await eventually(() =>
      expect(reported.map(({ name }) => name)).toEqual(['SyntaxError', 'SyntaxError', 'RangeError']),
    );
  });
});

test('wrong use is refused with its cause', async () => {
  const [local, remote] = [memory(), http('http://127.0.0.1:1')];
  const foreign = rest('http://127.0.0.1:1', { resources: {} });
  const wrong = [
    undefined,
    { local },
    { local: remote, remote },
    { local, remote: foreign },
    { local, remote, every: 1 },
  ];
  for (const options of [...wrong, { local, remote, interval: -1 }, { local, remote, onConflict: 'mine' }])
    expect(() => synced(options as any)).toThrow(ModelDefinitionError);
  const unready = open(synced({ local: keyValue(storageOf()), remote, interval: 0 }), [Todo], { onError() {} });
  await expect(unready.repository(Todo).create({ title: 'Tea' })).rejects.toThrow(/syncSchema/);

  const { db, adapter } = await (await world()).device();
  await expect(db.transaction(() => adapter.sync())).rejects.toThrow(TransactionError);
  await expect(adapter.dismiss(1 as any)).rejects.toThrow(QueryError);
});
