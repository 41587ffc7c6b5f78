import { AsyncLocalStorage } from 'node:async_hooks';
import { access, afterRead, Allow, belongsTo, column, ConnectionError, Context, defineModel, hasMany } from 'decorm';
import { hidden, id, Op, tenant, withoutAccessRules } from 'decorm';
import { cached } from 'decorm/layers';
import { memory } from 'decorm/memory';
import { sql } from 'decorm/sql';
import { sandbox } from 'decorm/testing';
import fc from 'fast-check';
import { BACKENDS, emptyAdapter, open, synced } from '../../../test/support/backends';
import { as, failureOf, integer, numbered, tables, text, unruled } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';
import { breakable, holding, recorded, selectsOf, settled } from '../../../test/support/watching';

const List = numbered('List', { name: text(), tasks: [hasMany(() => Task, { onDelete: 'cascade' })] });
const Task = numbered('Task', { title: text(), rank: integer(), note: text(hidden()), list: [belongsTo(() => List)] });
const titles = (tasks) => tasks.map(({ title }) => title).join('');

async function board(adapter, options = {}) {
  const db: any = await synced(adapter, [List, Task], options);
  return { db, lists: db.repository(List), tasks: db.repository(Task) };
}

describe.each(BACKENDS)('on %s', (backend) => {
  test('it follows included, counted and filtered-by rows', async () => {
    const { lists, tasks } = await board(emptyAdapter[backend]());
    await lists.create({ name: 'home', tasks: [{ title: 'a' }] });
    const included = recorded(lists.watchOne(1, { include: { tasks: true } }), (list) => list && titles(list.tasks));
    const parent = recorded(tasks.watchOne(1, { include: { list: true } }), (task) => task?.list.name);
    const counted = recorded(lists.query().withCount(['tasks']).watch(), ([list]) => list?.tasksCount);
    const filtered = recorded(tasks.watch({ where: { 'list.name': 'home' } }), titles);
    await Promise.all([included.until('a'), parent.until('home'), counted.until(1), filtered.until('a')]);
    await tasks.create({ title: 'b', listId: 1 });
    await Promise.all([included.until('a', 'ab'), counted.until(1, 2), filtered.until('a', 'ab')]);
    await lists.patch(1, { name: 'work' });
    await Promise.all([parent.until('home', 'work'), filtered.until('a', 'ab', '')]);
    await lists.delete(1);
    await parent.until('home', 'work', undefined);
  });

  test('watchers of single rows cost a write to another row no query', async () => {
    const { db, tasks } = await board(emptyAdapter[backend]());
    await tasks.createAll(Array.from({ length: 60 }, () => ({ title: 'a' })));
    const watchers = Array.from({ length: 50 }, (_one, n) => recorded(tasks.watchOne(n + 1), (task) => task.title));
    await Promise.all(watchers.map(({ until }) => until('a')));
    const selects = selectsOf(db);
    await tasks.patch(51, { title: 'b' });
    await tasks.updateWhere({ id: Op.in([52, 53]) }, { title: 'b' });
    await tasks.updateWhere({ title: 'none' }, { title: 'b' });
    await tasks.create({});
    await tasks.patch(7, { title: 'b' });
    await watchers[6].until('a', 'b');
    await settled();
    expect(selects).toHaveLength(1);
  });

  test("it keeps its creator's user and tenant, and follows the rows that its rules lead to", async () => {
    const Team = numbered('Team', { ownerId: integer() });
    const fields = {
      shop: text(tenant()),
      title: text(),
      pay: integer(access(Allow.none)),
      team: [belongsTo(() => Team)],
    };
    const [teams, notes] = await tables(backend, Team, numbered('Note', fields, access(Allow.owner('team.ownerId'))));
    await teams.createAll([{ ownerId: 1 }, { ownerId: 2 }]);
    const context = new Context({ user: { id: 1 }, tenant: 'x' });
    const mine = recorded(notes.watch({}, context), titles);
    await mine.until('');
    context.get('user').id = 2;
    context.set('tenant', 'y');
    const rows = [
      ['x', 1, 'a'],
      ['x', 2, 'b'],
      ['y', 1, 'c'],
    ].map(([shop, teamId, title]) => ({ shop, teamId, title }));
    await unruled(() => notes.createAll(rows));
    await mine.until('', 'a');
    // Not even the time of a change that it may not see.
    await unruled(() => notes.patch(1, { pay: 5 }));
    await mine.live.refresh();
    await teams.updateAll([
      { id: 1, ownerId: 3 },
      { id: 2, ownerId: 1 },
    ]);
    await mine.until('', 'a', 'b');
    expect(() => notes.watch()).toThrow(/belongs to a tenant/);
  });

  test('a write that was on its way when the first watcher came is not missed', async () => {
    const { db, tasks } = await board(emptyAdapter[backend]());
    const all = await db.transaction(async () => {
      await tasks.create({ title: 'a' });
      const made = recorded(tasks.watch(), titles);
      await made.until('');
      return made;
    });
    await all.until('', 'a');
  });

  test('in a sandbox it sees the writes, and ends with it', async () => {
    const { db, tasks } = await board(emptyAdapter[backend]());
    const all = await sandbox(db, async () => {
      const made = recorded(tasks.watch(), titles);
      await made.until('');
      await tasks.create({ title: 'a' });
      await made.until('', 'a');
      return made;
    });
    expect((await all.live[Symbol.asyncIterator]().next()).done).toBe(true);
  });

  test('after random writes, each of many live queries equals a new one', async () => {
    const { db, lists, tasks } = await board(emptyAdapter[backend]().then(cached));
    await lists.createAll([{ name: 'a' }, { name: 'b' }]);
    const queries: any[] = [
      [tasks, { order: { rank: 'desc' }, limit: 2 }],
      [tasks, { where: Op.or({ id: 1 }, { id: Op.in([2, 3]) }), include: { list: true } }],
      [tasks, { where: Op.or({ id: 4 }, { rank: 1 }) }],
      [tasks, { where: { id: Op.not(2) }, select: ['rank'] }],
      [lists, { where: { id: 1, tasks: Op.some({ rank: Op.gt(1) }) } }],
      [lists, { where: { id: 2 }, include: { tasks: { limit: 1 } }, withCount: ['tasks'] }],
    ];
    const live = queries.map(([rows, query]) => rows.watch(query));
    const writes = [
      (key, n) => tasks.upsert({ id: key, rank: n, listId: 1 + (n % 2) }),
      (key, n) => tasks.updateWhere(Op.or({ id: key }, { rank: n }), { rank: Op.increment(1) }),
      (key, n) => tasks.deleteWhere({ id: Op.in([key, n]) }),
      (key, n) => lists.patch(1 + (key % 2), { name: `${n}` }),
      (key, n) => db.transaction(() => tasks.upsert({ id: key, rank: n }).then(() => tasks.read(n))),
    ];
    const step = fc.tuple(fc.constantFrom(...writes), fc.integer({ min: 1, max: 5 }), fc.nat(3));
    for (const steps of fc.sample(fc.array(step, { minLength: 1, maxLength: 3 }), { seed: 1, numRuns: 40 })) {
      await Promise.all(steps.map(([write, key, n]) => failureOf(write(key, n))));
      const found = (cache) => Promise.all(queries.map(([rows, query]) => rows.find({ ...query, cache })));
      const expected = await found('bypass');
      expect(await found('default')).toEqual(expected);
      await eventually(() => expect(live.map(({ current }) => current)).toEqual(expected));
    }
  });
});

test('a burst is one load, an unchanged result is not told, and a hidden field counts', async () => {
  const { db, tasks } = await board(memory());
  const all = recorded(tasks.watch({ select: ['title', 'note'] }), titles);
  expect([all.live.loading, all.live.current]).toEqual([true, undefined]);
  await all.until('');
  const selects = selectsOf(db);
  for (const title of 'abc') await tasks.create({ title });
  await all.until('', 'abc');
  expect([selects.length, all.live.loading]).toEqual([1, false]);
  all.live.current[0].title = 'edited by a consumer';
  await tasks.patch(1, { rank: 1 });
  await all.live.refresh();
  await tasks.patch(1, { note: 'n' });
  await all.until('', 'abc', 'abc');
});

test('a write during a load, or one that was sent before anybody watched, leads to another', async () => {
  const adapter = memory();
  const [holdRead, holdWrite] = [holding(adapter), holding(adapter, 'count')];
  const insert = adapter.insert;
  adapter.insert = (request, scope) =>
    adapter.count({ ...request, where: { op: 'and', filters: [] } }, {}).then(() => insert(request, scope));
  const { tasks } = await board(adapter);
  const write = holdWrite();
  const creating = tasks.create({ title: 'a' });
  await write.arrived;
  const all = recorded(tasks.watch(), titles);
  await all.until('');
  const read = holdRead();
  write.release();
  await Promise.all([creating, read.arrived]);
  await tasks.create({ title: 'b' });
  read.release();
  await all.until('', 'a', 'ab');
});

test('a slow listener and a slow loop get the latest', async () => {
  const { tasks } = await board(memory());
  const live = tasks.watch();
  const [loop, seen] = [live[Symbol.asyncIterator](), []];
  let finish;
  live.subscribe((result) => (seen.push(titles(result)), new Promise((resolve) => (finish = resolve))));
  for (const title of ' abc')
    await (title === ' ' ? live.refresh() : tasks.create({ title }).then(() => live.refresh()));
  finish();
  await eventually(() => expect(seen).toEqual(['', 'abc']));
  expect(titles((await loop.next()).value)).toBe('abc');
});

test('setQuery replaces the query, and the result of the old one is not told', async () => {
  const { tasks } = await board(memory());
  await tasks.createAll([{ title: 'a' }, { title: 'b' }]);
  const [some, one] = [recorded(tasks.watch({ limit: 1 }), titles), recorded(tasks.watchOne(1), (task) => task.title)];
  await Promise.resolve();
  await Promise.resolve();
  await some.live.setQuery({ skip: 1 });
  expect(some.results).toEqual(['b']);
  await one.until('a');
  await one.live.setQuery(2);
  expect(() => some.live.setQuery({ where: { titel: 'a' } })).toThrow(/Did you mean "title"/);
  await tasks.patch(2, { title: 'c' });
  await Promise.all([some.until('b', 'c'), one.until('a', 'b', 'c')]);
});

test('a name gives one live query for each model, user and tenant, until it is closed', async () => {
  const { lists, tasks } = await board(memory());
  const named = (values, rows = tasks, name = 'open') => Context.run(values, () => rows.watch({}, { name }));
  const first = named({ user: 1 });
  expect(named({ user: { id: 1 } })).toBe(first);
  const others = [{}, { user: 2 }, { user: '1' }, { user: 1, tenant: 1 }, { user: { id: 1, roles: ['hr'] } }].map(
    (one) => named(one),
  );
  others.push(
    named({ user: 1 }, lists),
    named({ user: 1 }, tasks, 'all'),
    as(1, () => withoutAccessRules(() => named({}))),
  );
  expect(new Set([first, ...others]).size).toBe(9);
  for await (const result of first) if (result) break;
  expect(named({ user: 1 })).toBe(first);
  first.close();
  expect(named({ user: 1 })).not.toBe(first);
});

test('close(), a signal, leaving the only loop and closing the Database each end it', async () => {
  const { db, tasks } = await board(memory(), { maxWatchers: 1 });
  const stop = new AbortController();
  tasks.watch().close();
  tasks.watch({}, { signal: stop.signal });
  expect(() => tasks.watch()).toThrow(/1 live queries open.*maxWatchers/);
  stop.abort();
  for await (const result of tasks.watch()) if (result) break;
  const selects = selectsOf(db);
  await tasks.create({});
  await settled();
  expect(selects).toEqual([]);
  const loop = tasks.watch()[Symbol.asyncIterator]();
  await loop.next();
  const waiting = loop.next();
  await db.close();
  expect(await waiting).toEqual({ done: true, value: undefined });
  expect(() => tasks.watch()).toThrow(/closed/);
});

test('an outage is told once and retried, and any other failure ends a loop', async () => {
  const [adapter, reported] = [memory(), []];
  const state = breakable(adapter);
  const { tasks } = await board(adapter, { onError: (error) => reported.push(error.message) });
  const [all, loop] = [recorded(tasks.watch(), titles), tasks.watch()[Symbol.asyncIterator]()];
  await Promise.all([all.until(''), loop.next()]);
  await tasks.create({ title: 'a' });
  const [outage, calls] = [(state.error = new ConnectionError('It is down.')), state.calls];
  await eventually(() => expect(state.calls).toBeGreaterThan(calls + 3));
  expect([all.errors, all.live.error, all.live.current, reported]).toEqual([[outage], outage, [], ['It is down.']]);
  state.error = undefined;
  await all.until('', 'a');
  expect([all.live.error, titles((await loop.next()).value)]).toEqual([undefined, 'a']);
  await tasks.create({ title: 'b' });
  state.error = new RangeError();
  await expect(loop.next()).rejects.toThrow(RangeError);
  state.error = undefined;
  all.live.subscribe(() => Promise.reject(new Error('A listener failed.')));
  await eventually(() => expect(reported).toContain('A listener failed.'));
});

test('it follows raw SQL, a view, another Database and what a handler reads', async () => {
  const { db, lists, tasks } = await board(emptyAdapter.sqlite());
  await db.adapter.execute(sql`CREATE VIEW heading AS SELECT id, title FROM task`);
  const Heading = defineModel('Heading', { id: integer(id()), title: text() }, { view: true });
  const Card = numbered(
    'Card',
    { list: [belongsTo(() => List)] },
    afterRead(async (_c, _d, _k, card: any) => (card.total = await tasks.count())),
  );
  const cards: any = (await synced(memory(), [Card])).repository(Card);
  await lists.create({ name: 'home' });
  (cards as any).database.register(lists);
  await cards.create({ listId: 1 });
  const heading = recorded(db.repository(Heading).watchOne(1), (row) => row?.title);
  const card = recorded(cards.watchOne(1, { include: { list: true } }), (row) => `${row.list.name} ${row.total}`);
  await Promise.all([heading.until(undefined), card.until('home 0')]);
  await tasks.create({ title: 'a' });
  await Promise.all([heading.until(undefined, 'a'), card.until('home 0', 'home 1')]);
  await db.adapter.execute(sql`UPDATE list SET name = 'work'`);
  await card.until('home 0', 'home 1', 'work 1');
});

test.each<any>([
  ['composite', { b: text(id()), a: integer(id()) }, { a: 1, b: 'x' }, { a: 1, b: 'x' }],
  ['bigint', { id: [id(), column('bigint')] }, 1n, { id: 1n }],
  [
    'uuid',
    { id: [id(), column('uuid')] },
    'AAAAAAAA-0000-0000-0000-000000000000',
    { id: 'aaaaaaaa-0000-0000-0000-000000000000' },
  ],
  ['decimal', { id: [id(), column('decimal', { scale: 2 })] }, '1.50', { id: '1.5' }],
])('a %s key is known however it is spelt', async (_kind, fields, key, row) => {
  const [rows] = await tables('postgres', defineModel('Row', fields));
  const one = recorded(rows.watchOne(key), Boolean);
  await one.until(false);
  await rows.create(row);
  await one.until(false, true);
  await rows.deleteWhere(row);
  await one.until(false, true, false);
});

test.each<any>([
  [(tasks) => tasks.watch({ lock: 'update' }), /no option "lock"/],
  [(tasks) => tasks.watch({ where: undefined }), /undefined/],
  [(tasks) => tasks.watch({}, { nmae: 'a' }), /Did you mean "name"/],
  [(tasks) => tasks.watch({}, { name: 1 }), /must be a string/],
  [(tasks) => tasks.watch({}, { name: 'a', signal: AbortSignal.abort() }), /shared/],
  [(tasks) => tasks.watchOne('one'), /key/],
  [(tasks) => tasks.watch().subscribe({}), /must be a function/],
])('bad input %# is refused at once', async (call, message) => {
  const { tasks } = await board(memory());
  expect(() => call(tasks)).toThrow(message);
});

test("a listener runs as its subscriber and a load as its creator, in other libraries' context too", async () => {
  const [notes] = await tables('memory', numbered('Note', { ownerId: integer() }, access(Allow.owner('ownerId'))));
  await unruled(() => notes.createAll([{ ownerId: 1 }, { ownerId: 2 }]));
  const [{ db, tasks }, other, seen] = [await board(memory()), new AsyncLocalStorage(), []];
  const live = other.run('creator', () => unruled(() => tasks.watch()));
  await live.refresh();
  db.on('query', ({ operation }) => operation === 'select' && seen.push(other.getStore()));
  const listener = async () => void seen.push([other.getStore(), await notes.pluck('id')]);
  other.run('subscriber', () => as(2, () => live.subscribe(listener)));
  await other.run('writer', () => as(1, () => tasks.create({})));
  await eventually(() => expect(seen).toEqual([['subscriber', [2]], 'creator', ['subscriber', [2]]]));
});

test('loads that hang on one table leave turns for the others', async () => {
  const adapter = memory();
  const { lists, tasks } = await board(adapter);
  const [stuck, names] = [
    Array.from({ length: 6 }, () => tasks.watch()),
    recorded(lists.watch(), (rows) => rows.length),
  ];
  await Promise.all([names.until(0), ...stuck.map((live) => live.refresh())]);
  const [{ select }, held] = [adapter, []];
  adapter.select = (request, scope) =>
    request.table.name === 'task'
      ? new Promise((resolve) => held.push(() => resolve(select(request, scope))))
      : select(request, scope);
  await tasks.create({});
  await lists.create({});
  await names.until(0, 1);
  expect(held).toHaveLength(2);
  adapter.select = select;
  for (const release of held) release();
  await eventually(() => expect(stuck.map(({ current }) => current.length)).toEqual(Array(6).fill(1)));
});

test('it outlasts a missing table, and follows the raw SQL of a handler', async () => {
  const Card = numbered(
    'Card',
    {},
    afterRead(
      async (_c, _d, _k, card: any) => (card.total = (await db.adapter.execute(sql`SELECT 1 FROM task`)).length),
    ),
  );
  const db: any = open(await emptyAdapter.sqlite(), [Card, List, Task]);
  const cards = recorded(db.repository(Card).watch(), ([card]) => card?.total);
  await eventually(() => expect(cards.errors).toHaveLength(1));
  await db.syncSchema();
  await cards.until(undefined);
  await db.repository(Card).create({});
  await cards.until(undefined, 0);
  await db.repository(Task).create({});
  await cards.until(undefined, 0, 1);
});

test('it keeps the query that it was given, as a stream does', async () => {
  const { lists, tasks } = await board(memory());
  await lists.create({ tasks: [{ title: 'a' }, { title: 'b' }] });
  const ids = [1];
  const where = { title: 'a', id: Op.not(Op.notIn(ids)) };
  const [many, one] = [tasks.watch({ where }), lists.watchOne(1, { include: { tasks: { where } } })];
  const stream = tasks.stream({ where });
  [where.title, ids[0]] = ['b', 2];
  await Promise.all([many.refresh(), one.refresh()]);
  expect([many.current, one.current?.tasks, [(await stream.next()).value]].map(titles)).toEqual(['a', 'a', 'a']);
  await one.setQuery(1);
  expect(titles(one.current.tasks)).toBe('a');
});

test('it keeps the key that it was given', async () => {
  const [seats] = await tables('memory', defineModel('Seat', { row: integer(id()), place: integer(id()) }));
  const key = { row: 1, place: 1 };
  const live = seats.watchOne(key);
  await seats.create(key);
  key.place = 2;
  await live.refresh();
  expect(live.current).toEqual({ row: 1, place: 1 });
});

test('what is wrong with a query is still wrong with its copy', async () => {
  const { tasks } = await board(memory());
  const circle: any = {};
  circle.list = circle.title = circle;
  for (const where of [{ [Symbol('or')]: [] }, circle, { title: undefined }]) {
    expect(await failureOf(() => tasks.watch({ where }))).toBe('QueryError');
    expect(await failureOf(tasks.stream({ where }).next())).toBe('QueryError');
  }
});
