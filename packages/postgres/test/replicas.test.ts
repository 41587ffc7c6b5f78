import { setTimeout as sleep } from 'node:timers/promises';
import { Context } from 'decorm';
import { cached } from 'decorm/layers';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { afterThisTest, onPostgres, open, synced, temporaryPostgres } from '../../../test/support/backends';
import { failureOf, integer, numbered } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';
import { startProxy } from '../../../test/support/proxy';
import { caughtUp, pauseReplay } from '../../../test/support/replication';
import { recorded } from '../../../test/support/watching';
import { appOn, Item, Logged, newCaller, Server, site } from './replicated-app';

test('plain reads are spread over the replicas, a caller stays with one, and all else goes to the primary', async () => {
  const servers = await site(2);
  const { db, port, readsGoTo, errors } = appOn(servers);
  for (const replica of servers.slice(1)) await readsGoTo(replica);
  expect(new Set(await newCaller(() => Promise.all([port(), port(), port()]))).size).toBe(1);
  const live = recorded(db.repository(Server).watch(), ([one]) => one.port);
  const [raw] = await db.adapter.execute(sql`SELECT port FROM server`);
  const streamed = await db.repository(Server).stream().next();
  await live.until(servers[0].port);
  expect([await db.transaction(() => port(), { readOnly: true }), raw.port, streamed.value.port]).toEqual(
    Array(3).fill(servers[0].port),
  );
  expect([db.adapter.poolStats(), errors]).toMatchObject([
    servers.map((one, i) => ({
      server: `127.0.0.1:${one.port}`,
      size: 10,
      ...(i ? { role: 'replica', lag: expect.any(Number) } : { role: 'primary' }),
    })),
    [],
  ]);
  await db.close({ timeout: 0 });
});

test('with replay paused a caller reads its own write, however that was made, while others read the replica', async () => {
  const [primary, replica] = await site();
  await onPostgres(primary.url, 'ALTER ROLE decorm SET synchronous_commit = off');
  const { db, items, port, readsGoTo } = appOn([primary, replica]);
  await readsGoTo(replica);
  const resume = await pauseReplay(replica);
  const writer = new Context();
  for (const write of [
    () => items.create({}),
    () => db.repository(Logged).create({}),
    () => Context.run({ user: 1 }, () => db.transaction(() => items.createAll([{}, {}]))),
    () => db.adapter.execute(sql`UPDATE item SET name = 'raw'`),
  ]) {
    await newCaller(async () => {
      expect(await port()).toBe(replica.port);
      await write();
      expect(await port()).toBe(primary.port);
    });
  }
  await Context.run(writer, async () => {
    await items.patch(1, { name: 'new' });
    // For longer than it takes to ask the servers again.
    for (let count = 0; count < 30; count++) expect((await items.read(1).finally(() => sleep(20))).name).toBe('new');
  });
  expect([(await newCaller(() => items.read(1))).name, (await items.read(1)).name]).toEqual(['old', 'new']);
  await newCaller(() => items.modify(1, (item) => expect(item.name).toBe('new')));
  await resume();
  await Context.run(writer, () => readsGoTo(replica));
});

test('a log that ends with its segment does not keep a writer from the replica', async () => {
  const [primary, replica] = await site();
  const { db, readsGoTo } = appOn([primary, replica]);
  await db.adapter.execute(sql`SELECT pg_switch_wal()`);
  await readsGoTo(replica);
});

test('a cache is never filled from a replica', async () => {
  const [primary, replica] = await site();
  const { items, readsGoTo } = appOn([primary, replica], {}, cached);
  await readsGoTo(replica);
  await pauseReplay(replica);
  await newCaller(() => items.patch(1, { name: 'new' }));
  expect((await newCaller(() => items.read(1))).name).toBe('new');
});

test('a replica that lags is skipped until it has caught up, also by a process that has just started', async () => {
  const [primary, replica] = await site();
  const { db, readsGoTo } = appOn([primary, replica], { maxLag: 300 });
  await readsGoTo(replica);
  const resume = await pauseReplay(replica);
  await onPostgres(primary.url, "UPDATE item SET name = 'new'");
  await readsGoTo(primary);
  expect(db.adapter.poolStats()[1]).not.toHaveProperty('lag');
  const started = appOn([primary, replica]);
  for (let count = 0; count < 20; count++)
    expect((await started.items.read(1).finally(() => sleep(20))).name).toBe('new');
  await resume();
  await readsGoTo(replica);
});

test('a replica that dies, hangs or lacks a column fails no read', async () => {
  const [primary, replica] = await site();
  const proxy = await startProxy(replica.url);
  afterThisTest(proxy.stop);
  const { db, port, readsGoTo, errors } = appOn([primary, proxy]);
  await readsGoTo(replica);
  proxy.onRequest = () => false;
  const hanging = port();
  await sleep(300);
  expect(await Promise.all([hanging, port()])).toEqual([primary.port, primary.port]);
  proxy.onRequest = () => true;
  await readsGoTo(replica);

  await pauseReplay(replica);
  await onPostgres(primary.url, 'ALTER TABLE item ADD stock integer');
  expect(await db.repository(numbered('Item', { stock: integer() })).read(1)).toEqual({ id: 1, stock: null });

  await onPostgres(
    replica.url,
    'SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid <> pg_backend_pid()',
  ).catch(() => undefined);
  replica.stop();
  for (let count = 0; count < 5; count++) expect(await port()).toBe(primary.port);
  await eventually(async () =>
    expect(await port().then(() => errors)).toEqual(Array(2).fill(expect.stringMatching(/gets no reads/))),
  );
});

test('reads outlast the primary, and writes and changes go on at the replica once that is promoted', async () => {
  const [primary, replica] = await site();
  const { db, items, readsGoTo } = appOn([primary, replica], { changes: true });
  const live = recorded(items.watchOne(1), ({ name }) => name);
  await Promise.all([live.until('old'), readsGoTo(replica)]);
  primary.stop();
  expect([(await newCaller(() => items.read(1))).name, await newCaller(() => failureOf(items.create({})))]).toEqual([
    'old',
    'ConnectionError',
  ]);
  replica.promote();
  await eventually(() => items.create({ name: 'after' }));
  await appOn([primary, replica], { changes: true }).items.patch(1, { name: 'new' });
  await live.until('old', 'new');
  expect([await items.pluck('name'), db.adapter.poolStats().map(({ role }) => role)]).toEqual([
    ['new', 'after'],
    ['replica', 'primary'],
  ]);
});

test('a replica serves the last writer after the primary has died in a quiet moment', async () => {
  const [primary, replica] = await site();
  const { items } = appOn([primary, replica]);
  await items.patch(1, { name: 'new' });
  await sleep(1000);
  await onPostgres(primary.url, 'CHECKPOINT');
  await caughtUp(primary, replica);
  primary.stop();
  await eventually(async () => expect((await items.read(1)).name).toBe('new'));
});

test('a server that is no standby gets no reads, and no writes when the primary dies', async () => {
  const [primary, replica] = await site();
  const stranger = { url: await temporaryPostgres() };
  await synced(postgres(stranger.url), [Item]);
  replica.promote();
  const [apart, split] = [appOn([primary, stranger]), appOn([primary, replica])];
  for (const { items, errors } of [apart, split]) {
    await eventually(async () =>
      expect([await items.count(), errors]).toEqual([1, [expect.stringMatching(/no standby of the primary/)]]),
    );
  }
  primary.stop();
  for (const { items } of [apart, appOn([primary, stranger])])
    expect(await failureOf(items.create({}))).toMatch(/Connection|Transaction/);
  expect(await onPostgres(stranger.url, 'SELECT FROM item')).toEqual([]);
});

test('the statistics of a pool count its connections and those who wait', async () => {
  const db: any = open(postgres(await temporaryPostgres(), { poolSize: 1 }));
  expect(db.adapter.poolStats()).toMatchObject([{ role: 'primary', size: 1, open: 0, idle: 0, waiting: 0 }]);
  const pings = [db.ping(), db.ping(), db.ping()];
  await eventually(() => expect(db.adapter.poolStats()).toMatchObject([{ open: 1, idle: 0, waiting: 2 }]));
  await Promise.all(pings);
  expect(db.adapter.poolStats()).toMatchObject([{ open: 1, idle: 1, waiting: 0 }]);
});

test('a caller that has given up is not waiting', async () => {
  const db: any = await synced(postgres(await temporaryPostgres(), { poolSize: 1 }), [Item]);
  const items = db.repository(Item);
  const waiting = () => db.adapter.poolStats()[0].waiting;
  const outside = (query) => db.transaction(() => items.find(query), { propagation: 'none' });
  for (let round = 0; round < 2; round++) {
    const controller = new AbortController();
    const reads = await db.transaction(async () => {
      await items.count();
      const started = [outside({ signal: controller.signal }), outside({})].map(failureOf);
      await eventually(() => expect(waiting()).toBe(2));
      controller.abort();
      expect(waiting()).toBe(1);
      return started;
    });
    expect([await Promise.all(reads), waiting()]).toEqual([['AbortError', 'none'], 0]);
  }
});

test.each<any>([[{ replicas: 'postgres://127.0.0.1/app' }], [{ replicas: [undefined] }], [{ maxLag: 0 }]])(
  '%j is refused',
  (options) => {
    expect(() => postgres('postgres://127.0.0.1/app', options)).toThrow(/replicas|maxLag/);
  },
);
