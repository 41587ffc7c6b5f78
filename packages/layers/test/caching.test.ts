import { setTimeout as sleep } from 'node:timers/promises';
import { access, afterCommit, Agg, Allow, belongsTo, ConnectionError, Context, defineModel, encrypted } from 'decorm';
import { column, hasMany, id, Op, tenant, version } from 'decorm';
import { cached } from 'decorm/layers';
import { memory } from 'decorm/memory';
import { redisStore } from 'decorm/redis';
import { sql } from 'decorm/sql';
import { sandbox } from 'decorm/testing';
import { emptyAdapter, open, synced, uniqueName } from '../../../test/support/backends';
import { failureOf, integer, numbered, text, unruled } from '../../../test/support/callers';
import { describeWithRedis, sharedServer, startRedis, startRedisCluster } from '../../../test/support/redis';
import { breakable, holding, selectsOf } from '../../../test/support/watching';

const Artist = numbered('Artist', { name: text(), albums: [hasMany(() => Album)] });
const Album = numbered('Album', { title: text(), artist: [belongsTo(() => Artist)] });

async function shop(options, inner = undefined) {
  const db: any = await synced(cached(inner ?? (await emptyAdapter.sqlite()), options), [Artist, Album]);
  const [artists, albums] = [db.repository(Artist), db.repository(Album)];
  await artists.create({ name: 'Nina', albums: [{ title: 'One' }, { title: 'Two' }] });
  return { db, artists, albums, selects: selectsOf(db) };
}

const unheard = (db, name) => db.adapter.execute(sql`UPDATE artist SET name = ${name}`, { writes: [] });

function casesFor(storeOf) {
  test('every kind of read is answered once', async () => {
    const { artists, albums, selects } = await shop({ store: storeOf() });
    const readAll = async () => [
      await albums.read(1),
      await albums.paginate({ size: 1, include: { artist: true } }),
      await albums.scroll({ size: 1 }),
      await albums.pluck('artist.name'),
      await albums.exists({ title: 'None' }),
      await albums.aggregate({ groupBy: ['artist.name'], compute: { rows: Agg.count() } }),
      await artists.find({ withCount: ['albums'] }),
    ];
    const first = await readAll();
    expect(selects.splice(0).length).toBeGreaterThan(7);
    expect([await readAll(), selects]).toEqual([first, []]);
  });

  test('a page with includes is fresh after an included row has changed', async () => {
    const { artists, albums, selects } = await shop({ store: storeOf() });
    const page = async () =>
      (await albums.paginate({ include: { artist: true } })).items.map(({ artist }) => artist.name);
    expect([await page(), await page(), selects.length]).toEqual([['Nina', 'Nina'], ['Nina', 'Nina'], 2]);
    await artists.patch(1, { name: 'Simone' });
    expect([await page(), selects.length]).toEqual([['Simone', 'Simone'], 3]);
  });

  test.each([
    ['filters', (albums) => albums.count({ artist: Op.has({ name: 'Nina' }) })],
    ['sorts', (albums) => albums.pluck('title', { order: { 'artist.name': 'asc' }, limit: 1 })],
    ['plucks', (albums) => albums.pluck('artist.name')],
    ['groups', (albums) => albums.aggregate({ groupBy: ['artist.name'], compute: { rows: Agg.count() } })],
  ])('a query that only %s by another model is fresh after that has changed', async (_kind, read) => {
    const { artists, albums } = await shop({ store: storeOf() });
    await artists.create({ name: 'Otis', albums: [{ title: 'Blue' }] });
    const before = await read(albums);
    await artists.patch(1, { name: 'Simone' });
    expect(await read(albums)).not.toEqual(before);
  });

  test('a slow read that began before a write is neither joined after it nor left in the cache', async () => {
    const inner = await emptyAdapter.sqlite();
    const hold = holding(inner);
    const { artists } = await shop({ store: storeOf() }, inner);
    for (const [old, name, readsBetween] of [
      ['Nina', 'Simone', false],
      ['Simone', 'Eunice', true],
    ]) {
      const held = hold();
      const slow = artists.read(1, { cache: 'refresh' });
      await held.arrived;
      await artists.patch(1, { name });
      if (readsBetween) expect((await artists.read(1)).name).toBe(name);
      held.release();
      expect([(await slow).name, (await artists.read(1)).name]).toEqual([old, name]);
    }
  });

  test("misses share one load, which one caller's signal does not stop", async () => {
    const inner = await emptyAdapter.sqlite();
    const hold = holding(inner);
    const state = breakable(inner);
    const { artists } = await shop({ store: storeOf() }, inner);
    const [held, leaving, before] = [hold(), new AbortController(), state.calls];
    const first = artists.find({ signal: leaving.signal });
    await held.arrived;
    const others = Promise.all(Array.from({ length: 20 }, () => artists.find()));
    await sleep(100);
    leaving.abort();
    await expect(first).rejects.toThrow(/abort/i);
    held.release();
    const results = await others;
    expect([state.calls - before, new Set(results.map(([artist]) => artist)).size]).toEqual([1, 20]);
  });

  test('a transaction neither reads nor fills it, and only its commit clears it', async () => {
    const { db, artists, selects } = await shop({ store: storeOf() });
    const name = async () => (await artists.read(1)).name;
    await name();
    const undone = db.transaction(async () => {
      await artists.patch(1, { name: 'Simone' });
      throw new Error(await name());
    });
    await expect(undone).rejects.toThrow('Simone');
    expect([await name(), selects.length]).toEqual(['Nina', 2]);
    await db.transaction(async (transaction) => {
      await artists.patch(1, { name: 'Simone' });
      expect(await db.transaction(name, { propagation: 'none' })).toBe('Nina');
      transaction.afterCommit(async () => selects.push(await name()));
    });
    expect(selects.at(-1)).toBe('Simone');
    await sandbox(db, () => artists.patch(1, { name: 'Sand' }).then(name));
    expect(await name()).toBe('Simone');
  });

  test('users, tenants and databases do not mix', async () => {
    const Note = numbered('Note', { shop: text(tenant()), ownerId: integer() }, access(Allow.owner('ownerId')));
    const store = storeOf();
    const [notes, others] = await Promise.all(
      [0, 1].map(async () =>
        (await synced(cached(await emptyAdapter.sqlite(), { store }), [Note])).repository<any>(Note),
      ),
    );
    await unruled(() =>
      notes.createAll(['a', 'b'].flatMap((one) => [1, 2].map((ownerId) => ({ shop: one, ownerId })))),
    );
    const seen = (rows, user, one) => Context.run({ user, tenant: one }, () => rows.pluck('id'));
    expect([
      await seen(notes, 1, 'a'),
      await seen(notes, 2, 'a'),
      await seen(notes, 1, 'b'),
      await seen(others, 1, 'a'),
    ]).toEqual([[1], [2], [3], []]);
  });

  test('each mode of a query does what it says', async () => {
    const inner = await emptyAdapter.sqlite();
    const state = breakable(inner);
    const { db, artists } = await shop({ store: storeOf() }, inner);
    const name = async (cache = undefined) => (await artists.read(1, { cache })).name;
    expect([await failureOf(name('only')), await name('bypass'), await failureOf(name('only'))]).toEqual([
      'CacheMissError',
      'Nina',
      'CacheMissError',
    ]);
    await name();
    await unheard(db, 'Simone');
    expect([
      await name('only'),
      await name('bypass'),
      await name('default'),
      await name('refresh'),
      await name(),
    ]).toEqual(['Nina', 'Simone', 'Nina', 'Simone', 'Simone']);
    await artists.patch(1, { name: 'Eunice' });
    state.error = new ConnectionError('It is down.');
    expect([await failureOf(name()), await name('stale-if-error')]).toEqual(['ConnectionError', 'Simone']);
    state.error = new RangeError('It is no outage.');
    expect(await failureOf(name('stale-if-error'))).toBe('RangeError');
    state.error = undefined;
    expect(await name('stale-if-error')).toBe('Eunice');
  });

  test('a change that it has not heard of shows after the ttl, and a stale result ends too', async () => {
    const inner = await emptyAdapter.sqlite();
    const state = breakable(inner);
    const { db, artists } = await shop({ store: storeOf(), ttl: 30, staleTtl: 30 }, inner);
    await artists.read(1);
    await unheard(db, 'Simone');
    await sleep(40);
    expect((await artists.read(1)).name).toBe('Simone');
    await sleep(70);
    state.error = new ConnectionError('It is down.');
    expect(await failureOf(artists.read(1, { cache: 'stale-if-error' }))).toBe('ConnectionError');
  });

  test('a result above the limit is not kept', async () => {
    const { artists, selects } = await shop({ store: storeOf(), maxEntryBytes: 2000 });
    await artists.create({ name: 'x'.repeat(2000) });
    for (const key of [1, 1, 2, 2]) await artists.read(key);
    expect(selects).toHaveLength(3);
  });
}

describe('in this process', () => casesFor(() => undefined));

describeWithRedis.each<any>([
  ['Redis', startRedis],
  ['Redis Cluster', startRedisCluster],
])('in %s', (_name, start) => {
  const server = sharedServer(start);
  casesFor(() => redisStore(server.url, { prefix: uniqueName() }));
});

test.each([
  [sql`UPDATE artist SET name = 'Simone'`, undefined, 2],
  [sql`UPDATE artist SET name = 'Simone'`, [Artist], 1],
  [sql`WITH named AS (SELECT 'update' AS "delete") SELECT * FROM named -- insert`, undefined, 0],
])('raw SQL clears what it may have written', async (statement, writes, count) => {
  const { db, artists, albums, selects } = await shop({});
  for (const within of [(work) => work(), (work) => db.transaction(work)]) {
    await Promise.all([artists.find(), albums.find()]);
    await within(() => db.adapter.execute(statement, { writes }));
    selects.length = 0;
    await Promise.all([artists.find(), albums.find()]);
    expect(selects).toHaveLength(count);
  }
});

test('the members of the adapter stay, and a restore or clear() empties the cache', async () => {
  const { db, artists, albums } = await shop({}, memory());
  const snapshot = await db.adapter.snapshot();
  expect([await albums.count(), await albums.clear(), await albums.count()]).toEqual([2, 2, 0]);
  await db.adapter.restore(snapshot);
  expect([await albums.count(), artists.constructor.name]).toEqual([2, 'MemoryRepository']);
});

test('only the listed models are kept, and never a view', async () => {
  const { db, artists, albums, selects } = await shop({ models: [Artist] });
  for (const rows of [artists, artists, albums, albums]) await rows.find();
  expect([selects.length, await failureOf(albums.find({ cache: 'only' }))]).toEqual([3, 'CacheMissError']);

  const Title = defineModel('Title', { id: integer(id()), title: text() }, { view: true });
  const whole = await shop({});
  await whole.db.adapter.execute(sql`CREATE VIEW title AS SELECT id, title FROM album`);
  await whole.db.repository(Title).read(1);
  await whole.albums.patch(1, { title: 'New' });
  expect((await whole.db.repository(Title).read(1)).title).toBe('New');
  expect(() => cached(db.adapter, { models: [Title] })).toThrow(/is a view/);
});

test('the oldest results go once it is full', async () => {
  const { artists, selects } = await shop({ maxBytes: 20_000 });
  await artists.createAll(Array.from({ length: 100 }, () => ({ name: 'x'.repeat(500) })));
  for (let key = 1; key <= 100; key++) await artists.read(key);
  await artists.read(100);
  expect(selects).toHaveLength(100);
  await artists.read(1);
  expect(selects).toHaveLength(101);
});

test('what a caller does to a model does not reach the next, and a write reads past the cache', async () => {
  const Doc = numbered('Doc', { body: [column('json')], version: [version()] });
  const db: any = await synced(cached(await emptyAdapter.sqlite()), [Doc]);
  const docs = db.repository(Doc);
  await docs.create({ body: { tags: [] } });
  (await docs.read(1)).body.tags.push('mine');
  expect((await docs.read(1)).body).toEqual({ tags: [] });
  await db.adapter.execute(sql`UPDATE doc SET version = 5`, { writes: [] });
  const seen = [];
  await docs.modify(1, (doc) => void seen.push(doc.version));
  expect(seen).toEqual([5]);
});

test('a handler that follows the commit reads what was written', async () => {
  const seen = [];
  const Item = numbered(
    'Item',
    {},
    afterCommit(async function () {
      seen.push(await this.count());
    }),
  );
  const items = (await synced(cached(memory()), [Item])).repository<any>(Item);
  await items.count();
  await items.create({});
  expect(seen).toEqual([1]);
});

test('a store sees neither the plain text of an encrypted field nor what was searched for', async () => {
  const texts = new Map();
  const store = {
    get: async (keys) => keys.map((key) => texts.get(key)),
    set: async (key, value) => texts.set(key, value),
  };
  const Patient = numbered('Patient', { code: text(encrypted({ searchable: true })), town: text() });
  const encryption = { keys: { k1: new Uint8Array(32) }, current: 'k1' };
  const patients = (await synced(cached(memory(), { store }), [Patient], { encryption })).repository<any>(Patient);
  await patients.create({ code: 'top-secret', town: 'Oslo' });
  const where = { code: 'top-secret', town: Op.ne('a-token') };
  await patients.find({ where });
  expect(await patients.find({ where, cache: 'only' })).toMatchObject([{ code: 'top-secret' }]);
  expect(JSON.stringify([...texts])).toMatch(/Oslo/);
  expect(JSON.stringify([...texts])).not.toMatch(/top-secret|a-token/);
});

test('one cache can stand in front of another', async () => {
  const texts = new Map();
  const store = {
    get: async (keys) => keys.map((key) => texts.get(key)),
    set: async (key, value) => texts.set(key, value),
  };
  const { artists, selects } = await shop({ ttl: 1 }, cached(memory(), { store }));
  await artists.read(1);
  await sleep(5);
  await artists.read(1);
  await artists.patch(1, { name: 'Simone' });
  expect([(await artists.read(1)).name, selects.length]).toEqual(['Simone', 2]);
});

const withOwnTransactions = (inner) => open({ ...inner, transactions: { ...inner.transactions } });

test.each<any>([
  [() => cached('postgres://' as never), /takes an adapter/],
  [() => cached(memory(), { tll: 1 } as never), /Did you mean "ttl"/],
  [() => withOwnTransactions(cached(memory())).repository(Artist).find(), /would hear of no write/],
  [() => cached(memory(), { ttl: 0 }), /whole numbers above 0/],
  [() => cached(memory(), { store: 'redis://cache' as never }), /redisStore\(url\)/],
  [() => cached(memory(), { models: ['Artist' as never] }), /model class/],
  [
    () =>
      open(memory())
        .repository(Artist)
        .find({ cache: true as never }),
    /one of: default, bypass/,
  ],
  [() => open(memory()).repository(Artist).find({ cache: 'only' }), /No cache keeps Artist/],
])('bad input %# is refused', async (call, message) => {
  await expect((async () => call())()).rejects.toThrow(message);
});
