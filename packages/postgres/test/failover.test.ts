import { setTimeout as sleep } from 'node:timers/promises';
import { afterThisTest, onPostgres } from '../../../test/support/backends';
import { failureOf } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';
import { startProxy } from '../../../test/support/proxy';
import { caughtUp, follow, pauseReplay, swapRoles } from '../../../test/support/replication';
import { appOn, asPlain, delayed, newCaller, site } from './replicated-app';

const LOST_ROWS = "INSERT INTO item (name, version) SELECT 'lost', 1 FROM generate_series(1, 5000)";

describe('after a failover', () => {
  /** The second replica has replayed a write that the promoted one never got, and so is further on in the log. */
  async function diverged() {
    const [primary, promoted, other] = await site(2);
    const app = appOn([primary, promoted, other]);
    await app.readsGoTo(other);
    await follow(promoted, undefined);
    await onPostgres(primary.url, LOST_ROWS);
    await caughtUp(primary, other);
    primary.stop();
    promoted.promote();
    return { app, servers: [primary, promoted, other] };
  }

  test('a replica that went on with the old primary gets no reads, also from a process that has just started', async () => {
    const { app, servers } = await diverged();
    for (const [name, { items, errors }] of Object.entries({ running: app, started: appOn(servers) })) {
      await newCaller(async () => {
        await eventually(() => items.patch(1, { name }));
        for (let count = 0; count < 40; count++)
          expect(await items.pluck('name', { limit: 2 }).finally(() => sleep(20))).toEqual([name]);
      });
      expect(errors).toContainEqual(expect.stringMatching(`${servers[2].port} gets no reads.*not known to follow`));
    }
  });

  test('one that is pointed at the new primary serves again, and goes on when that dies too', async () => {
    const [primary, promoted, other] = await site(2);
    await onPostgres(primary.url, 'CREATE ROLE plain LOGIN; GRANT SELECT ON server TO plain; CHECKPOINT');
    await caughtUp(primary, other);
    await follow(other, undefined);
    await caughtUp(primary, promoted);
    primary.stop();
    promoted.promote();
    await follow(other, promoted);
    const watchful = appOn([promoted, other]);
    await watchful.readsGoTo(other);

    // An account that may not see what a replica receives has to wait for that replica's next checkpoint.
    const plain = appOn([promoted, other].map(asPlain));
    await eventually(async () =>
      expect([await plain.port(), plain.errors]).toEqual([promoted.port, [expect.stringMatching(/pg_read_all_stats/)]]),
    );
    await onPostgres(promoted.url, 'CHECKPOINT');
    await caughtUp(promoted, other);
    await watchful.readsGoTo(other);
    promoted.stop();
    for (let count = 0; count < 40; count++) expect(await watchful.port().finally(() => sleep(20))).toBe(other.port);
    await onPostgres(other.url, 'CHECKPOINT');
    await plain.readsGoTo(other);
  });

  describe('a second one is followed to a standby that missed the first, whose timeline gets the same number', () => {
    test.each(['death', 'promotion'])('if the %s is seen first', async (seenFirst) => {
      const [primary, first, second, follower] = await site(3);
      const proxy = await startProxy(first.url);
      const { items, port, readsGoTo, errors } = appOn([primary, proxy, second, follower]);
      afterThisTest(proxy.stop);
      await readsGoTo(second);
      for (const server of [second, follower]) await follow(server, undefined);
      primary.stop();
      first.promote();
      await follow(follower, first);
      await eventually(() => items.patch(1, { name: 'first' }));
      await onPostgres(first.url, LOST_ROWS);
      await caughtUp(first, follower);
      await eventually(async () =>
        expect([await port(), errors]).toEqual([
          follower.port,
          expect.arrayContaining([expect.stringMatching(`${second.port} gets no reads.*not known to follow`)]),
        ]),
      );

      /** Servers are asked as calls come, and this one may fail. */
      const askServers = async () => {
        await sleep(300);
        void port().catch(() => undefined);
        await sleep(300);
      };
      proxy.onRequest = () => false;
      if (seenFirst === 'death') first.stop();
      else second.promote();
      await askServers();
      if (seenFirst === 'death') second.promote();
      else first.stop();
      await newCaller(async () => {
        await eventually(() => items.patch(1, { name: 'second' }));
        for (let count = 0; count < 40; count++)
          expect(await items.pluck('name', { limit: 2 }).finally(() => sleep(20))).toEqual(['second']);
      });
    });
  });

  test('a follower of a lost timeline with the same number gets no read from a process that starts', async () => {
    const [primary, first, second, follower] = await site(3);
    for (const server of [second, follower]) await follow(server, undefined);
    primary.stop();
    first.promote();
    await follow(follower, first);
    await onPostgres(first.url, `${LOST_ROWS}; CHECKPOINT`);
    await caughtUp(first, follower);
    await onPostgres(follower.url, 'CHECKPOINT');
    first.stop();
    second.promote();
    const { items } = appOn([primary, first, second, follower]);
    for (let count = 0; count < 20; count++) expect(await items.count().finally(() => sleep(20))).toBe(1);
    // Not even once the primary is further on than it.
    await onPostgres(second.url, 'CREATE TABLE filler AS SELECT generate_series(1, 50000)');
    for (let count = 0; count < 30; count++) expect(await items.count().finally(() => sleep(20))).toBe(1);
  });

  test('an old primary that is back as a standby does not stand in for the new one', async () => {
    const [old, promoted] = await site();
    await follow(promoted, undefined);
    await onPostgres(old.url, LOST_ROWS);
    await swapRoles(old, promoted);
    promoted.kill();
    const { db, items } = appOn([old, promoted]);
    await expect(items.count()).rejects.toThrow(`${old.port} is a standby`);
    expect(await failureOf(db.transaction(() => items.count(), { readOnly: true }))).toBe('ConnectionError');
    await promoted.restart();
    expect(await items.count()).toBe(1);
  });

  test.each([0, 3200])('the first transaction after a pause of %i ms more is on the new primary', async (pause) => {
    const [old, promoted] = await site();
    const { db, port, readsGoTo } = appOn([old, await delayed(promoted, 30)]);
    await readsGoTo(promoted);
    await swapRoles(old, promoted);
    await sleep(pause);
    expect(await db.transaction(() => port(), { readOnly: true })).toBe(promoted.port);
  });

  test('a replica that is rebuilt while the process is idle gets reads again', async () => {
    const [primary, trial, astray, rebuilt] = await site(3);
    const proxy = await startProxy(astray.url);
    afterThisTest(proxy.stop);
    await follow(astray, undefined);
    trial.promote();
    await follow(astray, trial);
    const { port, readsGoTo, errors } = appOn([primary, proxy]);
    await eventually(async () => expect(await port().then(() => errors)).toHaveLength(1));
    proxy.target = rebuilt.url;
    // Until the pools have closed their idle connections, so that no loss of one gives the change away.
    await eventually(() => expect(proxy.links.size).toBe(0), 1500);
    await readsGoTo(rebuilt);
  });
});

test('a standby of another copy does not serve a writer while the primary is down', async () => {
  const [primary, trial, astray] = await site(2);
  await follow(astray, undefined);
  trial.promote();
  await follow(astray, trial);
  const { items, port, errors } = appOn([primary, astray]);
  await eventually(async () => expect(await port().then(() => errors)).toHaveLength(1));
  await items.patch(1, { name: 'mine' });
  await sleep(600);
  await onPostgres(trial.url, LOST_ROWS);
  await caughtUp(trial, astray);
  primary.stop();
  await sleep(300);
  expect(await failureOf(items.read(1))).toBe('ConnectionError');
});

test('a caller reads its own write after its replica has crashed and lost it', async () => {
  const [primary, replica] = await site();
  const { items, readsGoTo } = appOn([primary, replica]);
  await onPostgres(primary.url, 'CHECKPOINT');
  await caughtUp(primary, replica);
  await onPostgres(replica.url, 'CHECKPOINT');
  // It takes effect at the next start, and holds replay back at the first commit since that checkpoint.
  await onPostgres(replica.url, "ALTER SYSTEM SET recovery_min_apply_delay = '1h'");
  await newCaller(async () => {
    await items.patch(1, { name: 'new' });
    await readsGoTo(replica);
    await sleep(100);
    replica.kill();
    await replica.restart();
    expect(await onPostgres(replica.url, 'SELECT name FROM item')).toEqual([{ name: 'old' }]);
    expect((await items.read(1)).name).toBe('new');
  });
});

test('after a pause, reads go to a replica if the primary has gone silent', async () => {
  const [primary, replica] = await site();
  const proxy = await startProxy(primary.url);
  const { items, port, readsGoTo } = appOn([proxy, replica]);
  afterThisTest(proxy.stop);
  await items.create({});
  await readsGoTo(replica);
  proxy.onRequest = () => false;
  // After the first pause no server's answer is recent, and after the second only the primary's failure is.
  for (const pause of [3500, 1500]) {
    await sleep(pause);
    expect(await newCaller(port)).toBe(replica.port);
  }
});

test('a primary that has no connection left to give its position gets the reads', async () => {
  const [primary, replica] = await site();
  await onPostgres(primary.url, 'CREATE ROLE plain LOGIN IN ROLE pg_read_all_data, pg_write_all_data');
  await caughtUp(primary, replica);
  const { db, items, readsGoTo, errors } = appOn([primary, replica].map(asPlain) as any);
  await items.patch(1, { name: 'old' });
  await readsGoTo(replica);
  await pauseReplay(replica);
  await onPostgres(
    primary.url,
    `ALTER ROLE plain CONNECTION LIMIT 1;
    SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'plain' AND query LIKE '%pg_control%'`,
  );
  await newCaller(() => items.patch(1, { name: 'new' }));
  await eventually(async () =>
    expect([(await newCaller(() => items.read(1))).name, errors]).toEqual([
      'new',
      [expect.stringMatching(/gets all reads.*too many connections/)],
    ]),
  );
  expect(db.adapter.poolStats()[1]).not.toHaveProperty('lag');
});
