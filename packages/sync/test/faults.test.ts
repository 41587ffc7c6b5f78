import {
  access,
  Allow,
  column,
  defineModel,
  generated,
  id,
  onCreate,
  Op,
  QueryError,
  version,
  VersionConflictError,
} from 'decorm';
import { sql } from 'decorm/sql';
import { storageOf, Todo, world } from './world';

const modelOf = (fields) =>
  defineModel(
    'Note',
    { id: [id(), generated('uuid')], title: [column('string')], ...fields },
    { decorators: [access(Allow.all)] },
  );
const many = (count, more = {}) => Array.from({ length: count }, (_, i) => ({ title: `Todo ${i}`, ...more }));

describe("a fault of the server's own undoes nothing", () => {
  test.each([
    ['decorm_changes', '42501', 1],
    ['decorm_sync_receipts', '42501', 1],
    ['todo', '58030', 1],
    ['todo', 'P0001', 0],
  ])('where a write to %s fails with %s, %i stay', async (table, code, pending) => {
    const { db, device } = await world([Todo], { backend: 'postgres' });
    const execute = (text) => (db.adapter as any).execute(sql(Object.assign([text], { raw: [text] })), { writes: [] });
    await execute(
      `CREATE FUNCTION fail() RETURNS trigger AS $$ BEGIN RAISE USING ERRCODE = '${code}'; END $$ LANGUAGE plpgsql`,
    );
    await execute(`CREATE TRIGGER fail BEFORE INSERT ON ${table} FOR EACH ROW EXECUTE FUNCTION fail()`);
    const { todos, adapter, sync } = await device();
    await todos.create({ title: 'Tea' });
    expect(await adapter.sync()).toMatchObject({ pending, rejected: 1 - pending });
    await execute('DROP FUNCTION fail CASCADE');
    await sync();
    expect(await todos.count()).toBe(pending);
  });

  test('where its context throws a 400', async () => {
    let isBroken = false;
    const context = () => (isBroken ? Promise.reject(new QueryError('Broken')) : { user: 'ann' });
    const { mine } = await (await world([Todo], { context })).pair();
    await mine.todos.create({ title: 'Coffee' });
    isBroken = true;
    expect(await mine.adapter.sync()).toMatchObject({ state: 'error', pending: 1, rejected: 0 });
  });
});

test('a write that the server fails at stops no pull, and can be given up', async () => {
  const failing = (_context, _data, _key, { title }) => title === 'Bad' && Promise.reject(new Error('No bad titles'));
  const { device, unruled } = await world([modelOf({ other: [column('string'), onCreate(failing)] })]);
  const { todos, adapter, titles, sync } = await device();
  for (const title of ['Bad', 'Later']) await todos.create({ title });
  await unruled((notes) => notes.create({ title: 'Theirs' }));
  expect([(await adapter.sync()).state, await titles()]).toEqual(['error', ['Bad', 'Later', 'Theirs']]);
  expect(await adapter.abandon()).toBe(true);
  await sync();
  expect(await adapter.rejected()).toMatchObject([{ row: { title: 'Bad' }, error: { code: 'ABANDONED' } }]);
  expect([await titles(), await adapter.abandon()]).toEqual([['Later', 'Theirs'], false]);
});

test('a new store waits for its user to sign in, and is theirs even if the first answer is lost', async () => {
  const { device, unruled } = await world();
  const { todos, adapter, network } = await device(null);
  await todos.create({ title: 'Tea' });
  expect(await adapter.sync()).toMatchObject({ state: 'error', pending: 1, error: { status: 403 } });
  network.user = 'ann';
  network.fault = (_route, { transactions }) => (transactions?.length ? 'reply' : undefined);
  await adapter.sync();
  await todos.create({ title: 'Coffee' });
  Object.assign(network, { user: 'bob', fault: undefined });
  expect(await adapter.sync()).toMatchObject({ pending: 2, error: { code: 'OTHER_OWNER' } });
  expect(await unruled((all) => all.pluck('author'))).toEqual(['ann']);
});

test('replace keeps a field that the device is not shown', async () => {
  const Note = modelOf({
    salary: [column('integer', { default: 0 }), access({ read: Allow.role('hr') })],
    version: [version()],
  });
  const { device, unruled } = await world([Note]);
  const { id } = await unruled<any>((notes) => notes.create({ title: 'Old', salary: 500 }));
  const { todos, sync } = await device();
  await sync()
    .then(() => todos.replace({ id, title: 'New', version: 1 }))
    .then(sync);
  expect(await unruled((notes) => notes.read(id))).toMatchObject({ title: 'New', salary: 500 });
});

test('the instance of an edit that lost cannot overwrite the winner', async () => {
  const { mine, theirs, id } = await (await world()).pair();
  const held = await mine.todos.patch(id, { title: 'Mine' });
  await theirs.todos.patch(id, { title: 'Theirs' });
  await theirs.sync().then(mine.sync);
  await expect(mine.todos.update(Object.assign(held, { title: 'Mine again' }))).rejects.toThrow(VersionConflictError);
});

test('a round ends even if each fetch of all rows calls for another', async () => {
  let calls = 0;
  const Note = modelOf({ rank: [column('integer'), access({ read: Allow.where(() => ({ rank: Op.lt(++calls) })) })] });
  const { device, unruled } = await world([Note], { limits: { pageSize: 5 } });
  await unruled((notes) => notes.createAll(many(12, { rank: 0 })));
  const { todos, sync } = await device();
  await sync();
  expect(await todos.count()).toBe(12);
});

test('a role that comes and goes between pages leaves nothing behind', async () => {
  const { device, unruled } = await world([modelOf({ salary: [column('integer'), access(Allow.role('hr'))] })], {
    limits: { pageSize: 2 },
  });
  await unruled((notes) => notes.createAll(many(6, { salary: 1 })));
  const { todos, sync, network } = await device();
  network.fault = () => void (network.user = { id: 'ann', roles: network.log.length === 0 ? ['hr'] : [] });
  await sync();
  expect(JSON.stringify(network.log)).toContain('"salary":1');
  expect(await todos.pluck('salary', { distinct: true })).toEqual([null]);
});

test('a store that is nearly full takes the answer in by parts', async () => {
  const { device, unruled } = await world();
  const storage = storageOf();
  const { todos, sync } = await device('ann', { storage });
  await sync();
  for (const todo of many(150)) await todos.create(todo);
  const used = () => [...storage.items.values()].join('').length;
  const [quota, { setItem }] = [used() + 15_000, storage];
  storage.setItem = (key, value) =>
    (used() + value.length > quota ? Promise.reject(new Error('Quota exceeded')) : setItem(key, value)) as any;
  await sync();
  expect(await unruled((all) => all.count())).toBe(150);
});

test('many conflicts do not each send the whole outbox again', async () => {
  const { mine, theirs } = await (await world()).pair();
  const all = await theirs.todos.createAll(many(40));
  await theirs.sync().then(mine.sync);
  await theirs.todos.updateWhere(Op.all, { done: true });
  for (const { id } of all) await mine.todos.patch(id, { likes: 1 });
  await theirs.sync().then(mine.sync);
  expect(await mine.todos.count({ done: true, likes: 1 })).toBe(40);
  expect(mine.network.log.flatMap(({ body }) => body.transactions ?? []).length).toBeLessThan(40 * 5);
});
