import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, createCluster } from '@redis/client';
import { cached } from 'decorm/layers';
import { redisStore } from 'decorm/redis';
import { sqlite } from 'decorm/sqlite';
import { conformanceCases } from 'decorm/testing';
import { Cluster, Redis } from 'ioredis';
import { afterThisTest, emptyAdapter, synced, temporaryFile, uniqueName } from '../../../test/support/backends';
import { failureOf, numbered, text } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';
import { describeWithRedis, onRedis, sharedServer, startRedis, startRedisCluster } from '../../../test/support/redis';

const Item = numbered('Item', { name: text() });

/** Databases on one file, as processes would be: they share only that and Redis. */
async function apps(count, source, options = {}) {
  const [path, prefix] = [temporaryFile(), `${uniqueName()}:`];
  const made = [];
  while (made.length < count) {
    const errors = [];
    const adapter = cached(sqlite(path), { store: redisStore(source, { prefix }), timeout: 2000, ...options });
    const db: any = await synced(adapter, [Item], { onError: (error) => errors.push(error.message) });
    const items = db.repository(Item);
    made.push({ db, items, errors, prefix, name: async (cache, key = 1) => (await items.read(key, { cache })).name });
  }
  await made[0].items.createAll([{ name: 'a' }, { name: 'other' }]);
  return made;
}

async function expectShared(source) {
  const [one, two] = await apps(2, source);
  expect([await one.name(), await two.name('only')]).toEqual(['a', 'a']);
  await two.items.patch(1, { name: 'b' });
  expect([await one.name(), one.errors, two.errors]).toEqual(['b', [], []]);
  await Promise.all([one.db.close(), two.db.close()]);
}

async function ownServer(start: () => Promise<any> = startRedis): Promise<any> {
  const server = await start();
  afterThisTest(server.stop);
  return server;
}

function closedLater(client, method) {
  afterThisTest(() => client[method]());
  return client.on('error', () => undefined);
}

const isBack = (app) => eventually(() => app.name().then(() => app.name('only')));

describeWithRedis('on one server', () => {
  const server = sharedServer(startRedis);
  const adapter = async () =>
    cached(await emptyAdapter.sqlite(), { store: redisStore(server.url, { prefix: uniqueName() }) });
  for (const { name, run } of conformanceCases({ adapter })) test(name, run);

  test('processes share results and invalidations', () => expectShared(server.url));

  test('a client of ioredis or redis works, and stays open', async () => {
    const [io, official] = [new Redis(server.url), await createClient({ url: server.url }).connect()];
    afterThisTest(() => (io.disconnect(), official.destroy()));
    for (const client of [io, official]) await expectShared(client);
    expect([await io.ping(), await official.ping()]).toEqual(['PONG', 'PONG']);
  });

  test.each<any>([
    ['noise', (key) => ['SET', key, Buffer.from([0xff, 0, 1])]],
    ['JSON', (key) => ['SET', key, '[1,2,[{"id":1,"name":"foreign"}]]']],
    ['cut short', (key, own) => ['SET', key, own.slice(0, -3)]],
    ['changed', (key, own) => ['SET', key, own.replace('"a"', '"z"')]],
    ["another query's", (key, _own, other) => ['SET', key, other]],
    ['a list', (key) => ['EVAL', "redis.call('DEL', KEYS[1]); redis.call('LPUSH', KEYS[1], 'x')", 1, key]],
  ])('an entry that is %s is a miss, and is replaced', async (_kind, commandFor) => {
    const [app] = await apps(1, server.url);
    const keys = () => onRedis(server.url, 'KEYS', `${app.prefix}result:*`);
    await app.name();
    const [key] = await keys();
    await app.name('default', 2);
    const texts = await onRedis(
      server.url,
      'MGET',
      key,
      (await keys()).find((one) => one !== key),
    );
    await onRedis(server.url, ...(commandFor(key, ...texts) as [string]));
    expect([await failureOf(app.name('only')), await app.name(), await app.name('only'), app.errors]).toEqual([
      'CacheMissError',
      'a',
      'a',
      [],
    ]);
  });

  test('every key expires, and a token that has gone outdates its results', async () => {
    const [app] = await apps(1, server.url);
    await app.name();
    const keys = await onRedis(server.url, 'KEYS', `${app.prefix}*`);
    expect(await Promise.all(keys.map(async (key) => (await onRedis(server.url, 'PTTL', key)) > 0))).toEqual([
      true,
      true,
      true,
    ]);
    await onRedis(server.url, 'DEL', `${app.prefix}table:item`);
    expect(await failureOf(app.name('only'))).toBe('CacheMissError');
  });
});

describeWithRedis('when the server fails', () => {
  test('reads and writes go on, and what was missed is made up before its old entries are read', async () => {
    const server = await ownServer();
    const [writer, reader] = await apps(2, server.url);
    await reader.name();
    await onRedis(server.url, 'SAVE');
    await server.kill();
    await writer.items.patch(1, { name: 'b' });
    await writer.items.patch(1, { name: 'c' });
    expect([await writer.name(), writer.errors]).toEqual(['c', [expect.stringMatching(/reads go to the database/)]]);
    await server.start();
    await eventually(async () => {
      const name = await writer.name();
      if (name !== 'c') writer.errors.push(name);
      await writer.name('only');
    });
    expect([writer.errors.length, await isBack(reader)]).toEqual([1, 'c']);
  });

  test('a writer that never reads makes it up too', async () => {
    const server = await ownServer();
    const [writer, reader] = await apps(2, server.url);
    await reader.name();
    await onRedis(server.url, 'SAVE');
    await server.kill();
    await writer.items.patch(1, { name: 'b' });
    await server.start();
    await eventually(async () => expect(await isBack(reader)).toBe('b'));
  });

  test('one that hangs is waited for once', async () => {
    const server = await ownServer();
    const [app] = await apps(1, server.url, { timeout: 300 });
    await isBack(app);
    app.errors.length = 0;
    server.freeze();
    await app.items.patch(1, { name: 'b' });
    // Each wait would take the timeout, and all of them more than the test may.
    for (let count = 0; count < 300; count++) expect(await app.name()).toBe('b');
    expect(app.errors).toEqual([expect.stringMatching(/no answer in 300 ms/)]);
    server.thaw();
    expect(await isBack(app)).toBe('b');
  });

  test.each<any>([
    ['its own connection', (url) => url],
    ['ioredis', (url) => closedLater(new Redis(url), 'disconnect')],
    ['redis', async (url) => closedLater(await createClient({ url }).connect(), 'destroy')],
  ])('one that is full keeps no result that a write has outdated, through %s', async (_kind, sourceAt) => {
    const server = await ownServer();
    const [writer, reader] = await apps(2, await sourceAt(server.url));
    await isBack(reader);
    await onRedis(server.url, 'CONFIG', 'SET', 'maxmemory', '1');
    await writer.items.patch(1, { name: 'b' });
    expect([await reader.name(), writer.errors]).toEqual(['b', [expect.stringMatching(/maxmemory/)]]);
    await onRedis(server.url, 'CONFIG', 'SET', 'maxmemory', '0');
    expect([await isBack(writer), await isBack(reader)]).toEqual(['b', 'b']);
  });

  test('one that has refused to store is not read until it stores again, and is told of once', async () => {
    const server = await ownServer();
    const [writer, reader] = await apps(2, server.url);
    await isBack(reader);
    await onRedis(server.url, 'CONFIG', 'SET', 'min-replicas-to-write', '1');
    await writer.items.patch(1, { name: 'b' });
    await reader.name('default', 2);
    // For longer than it takes to try the store again.
    for (let count = 0; count < 60; count++) expect(await reader.name().finally(() => sleep(20))).toBe('b');
    expect(reader.errors).toEqual([expect.stringMatching(/NOREPLICAS/)]);
    await onRedis(server.url, 'CONFIG', 'SET', 'min-replicas-to-write', '0');
    await eventually(async () => expect(await isBack(reader)).toBe('b'));
  });

  test('one that has become a replica gives way to its primary among the URLs', async () => {
    const [old, next] = [await ownServer(), await ownServer()];
    const [writer, reader] = await apps(2, [old.url, next.url]);
    await isBack(reader);
    await onRedis(old.url, 'REPLICAOF', '127.0.0.1', next.port);
    await writer.items.patch(1, { name: 'b' });
    await eventually(async () => expect([await isBack(writer), await isBack(reader)]).toEqual(['b', 'b']));
    const [alone] = await apps(1, old.url);
    expect([await alone.name(), alone.errors]).toEqual(['a', [expect.stringMatching(/read-only replica/)]]);
  });

  test('a cluster is found again when the node of its only URL has gone', async () => {
    const { nodes } = await ownServer(startRedisCluster);
    const [gone, heir] = nodes;
    const [app] = await apps(1, gone.url);
    await isBack(app);
    const goneId = await onRedis(gone.url, 'CLUSTER', 'MYID');
    await gone.kill();
    // Until a key falls to that node, and the connections are given up.
    for (let limit = 1; app.errors.length === 0; limit++) await app.items.find({ limit });
    await app.items.patch(1, { name: 'b' });
    for (const { url } of nodes.slice(1)) await onRedis(url, 'CLUSTER', 'FORGET', goneId);
    await onRedis(heir.url, 'CLUSTER', 'ADDSLOTSRANGE', 0, 5460);
    expect(await isBack(app)).toBe('b');
  });

  test('one full node of a cluster is told of once, and leaves nothing stale', async () => {
    const { nodes } = await ownServer(startRedisCluster);
    const [writer, reader] = await apps(2, nodes[0].url);
    for (const [position, { url }] of nodes.entries()) {
      for (const app of [writer, reader]) await isBack(app);
      reader.errors.length = 0;
      await onRedis(url, 'CONFIG', 'SET', 'maxmemory', '1');
      await writer.items.patch(1, { name: `${position}` });
      expect(await reader.name()).toBe(`${position}`);
      // For longer than it takes to try the store again.
      for (let limit = 1; limit < 60; limit++) await reader.items.find({ limit }).finally(() => sleep(20));
      expect(reader.errors).toEqual([expect.stringMatching(/maxmemory/)]);
      await onRedis(url, 'CONFIG', 'SET', 'maxmemory', '0');
    }
  });

  test('a connection that it has closed while idle is made anew without a failure', async () => {
    const server = await ownServer();
    const [writer, reader] = await apps(2, server.url);
    await reader.name();
    await onRedis(server.url, 'CLIENT', 'KILL', 'TYPE', 'normal');
    await onRedis(server.url, 'PING');
    await writer.items.patch(1, { name: 'b' });
    expect([await reader.name(), writer.errors, reader.errors]).toEqual(['b', [], []]);
  });

  test('a wrong password is told without it', async () => {
    const server = await ownServer();
    await onRedis(server.url, 'CONFIG', 'SET', 'requirepass', 'right');
    await expectShared(server.url.replace('//', '//:right@'));
    const [app] = await apps(1, server.url.replace('//', '//:hunter2@'));
    expect([await app.name(), app.errors]).toEqual(['a', [expect.stringMatching(/WRONGPASS/)]]);
    expect(app.errors[0]).not.toContain('hunter2');
  });
});

describeWithRedis('on a cluster', () => {
  const cluster = sharedServer(startRedisCluster);

  test('a URL of any node, a list of them and clients all work', async () => {
    const io = new Cluster(cluster.nodes.map(({ port }) => ({ host: '127.0.0.1', port })));
    const official = await createCluster({ rootNodes: [{ url: cluster.url }] }).connect();
    afterThisTest(() => (io.disconnect(), official.destroy()));
    for (const source of [cluster.nodes[1].url, cluster.nodes.map(({ url }) => url), io, official])
      await expectShared(source);
  });

  test('results spread over the nodes, and none is stale after a node has come back', async () => {
    const [app] = await apps(
      1,
      cluster.nodes.map(({ url }) => url),
    );
    for (let limit = 1; limit < 40; limit++) await app.items.find({ limit });
    for (const { url } of cluster.nodes) expect(await onRedis(url, 'KEYS', `${app.prefix}result:*`)).not.toEqual([]);
    for (const [position, node] of cluster.nodes.entries()) {
      await onRedis(node.url, 'SAVE');
      await node.kill();
      await app.items.patch(1, { name: `${position}` });
      expect(await app.name()).toBe(`${position}`);
      await node.start();
      await eventually(async () => expect(await onRedis(node.url, 'CLUSTER', 'INFO')).toContain('cluster_state:ok'));
      expect(await isBack(app)).toBe(`${position}`);
    }
  });
});

test.each<any>([[undefined], ['localhost:6379'], ['postgres://ada:hunter2@db'], [[]], [{}]])(
  '%j is no source',
  (source) => {
    expect(() => redisStore(source)).toThrow(
      /^redisStore\(\) takes a URL such as redis:\/\/user:password@host:6379, a list/,
    );
  },
);
