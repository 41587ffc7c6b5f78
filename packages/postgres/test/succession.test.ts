import { setTimeout as sleep } from 'node:timers/promises';
import { afterThisTest, onPostgres } from '../../../test/support/backends';
import { failureOf } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';
import { caughtUp, follow } from '../../../test/support/replication';
import { appOn, asPlain, delayed, site } from './replicated-app';

const nameOn = async ({ url }) => (await onPostgres(url, 'SELECT name FROM item WHERE id = 1'))[0].name;

async function writesGoTo({ items }, server) {
  const name = `for ${server.port}`;
  await eventually(() => items.patch(1, { name }), 200);
  expect(await nameOn(server)).toBe(name);
}

const toldOfSplit = ({ port, errors }) =>
  eventually(async () =>
    expect(await port().then(() => errors)).toContainEqual(expect.stringMatching(/no standby of the primary/)),
  );

/** For long enough that each server is asked twice. */
async function keepReading({ port }) {
  for (let count = 0; count < 8; count++) await port().finally(() => sleep(100));
}

/** A dead primary, the replica that was promoted, and one that follows nobody. */
async function afterMissedFailover() {
  const [primary, first, second] = await site(2);
  await follow(second, undefined);
  primary.stop();
  first.promote();
  return [primary, first, second];
}

describe('a copy that is promoted beside a live primary', () => {
  test.each([
    ['full', 'CONNECTION LIMIT 1', false],
    ['closed to the account', 'NOLOGIN', true],
  ])('when that is %s', async (_, setting, takesOver) => {
    const [primary, copy] = await site();
    await onPostgres(primary.url, 'CREATE ROLE plain LOGIN IN ROLE pg_read_all_data, pg_write_all_data');
    await caughtUp(primary, copy);
    const app = appOn([primary, copy].map(asPlain) as any);
    copy.promote();
    await toldOfSplit(app);
    await onPostgres(
      primary.url,
      `ALTER ROLE plain ${setting}; COMMIT;
      SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'plain' AND query LIKE '%pg_control%'`,
    );
    await keepReading(app);
    await writesGoTo(app, takesOver ? copy : primary);
  });

  test('takes over when that is stopped soon after, though its timeline has the same number', async () => {
    const [primary, first, second] = await site(2);
    const app = appOn([primary, first, second]);
    await app.readsGoTo(second);
    await follow(second, undefined);
    primary.stop();
    first.promote();
    await writesGoTo(app, first);
    second.promote();
    await toldOfSplit(app);
    first.stop();
    await writesGoTo(app, second);
  });

  test('does not take over when that restarts more than a minute later', async () => {
    const [primary, copy] = await site();
    const app = appOn([primary, copy]);
    await app.readsGoTo(copy);
    copy.promote();
    await toldOfSplit(app);
    const now = performance.now.bind(performance);
    const clock = jest.spyOn(performance, 'now').mockImplementation(() => now() + 61_000);
    afterThisTest(() => clock.mockRestore());
    await keepReading(app);
    primary.kill();
    await eventually(async () => expect(await failureOf(app.items.create({}))).toBe('ConnectionError'), 50);
    await primary.restart();
    await writesGoTo(app, primary);
    expect(await onPostgres(copy.url, 'SELECT name FROM item')).toEqual([{ name: 'old' }]);
  });

  test('does not take over once it is rebuilt, though it is the last to say so', async () => {
    const [primary, copy, rebuilt] = await site(2);
    const proxy = await delayed(copy);
    const app = appOn([primary, proxy]);
    copy.promote();
    await toldOfSplit(app);
    Object.assign(proxy, { target: rebuilt.url, delay: 50 });
    copy.stop();
    primary.kill();
    await sleep(500);
    await expect(app.items.create({})).rejects.toThrow('Cannot reach PostgreSQL');
    expect(app.db.adapter.poolStats()[0].role).toBe('primary');
    await primary.restart();
    await writesGoTo(app, primary);
  });

  test('gives the writes back when it is made a standby of the old primary again', async () => {
    const [primary, copy, rebuilt] = await site(2);
    const proxy = await delayed(copy);
    const app = appOn([primary, proxy]);
    await app.readsGoTo(copy);
    primary.kill();
    copy.promote();
    await writesGoTo(app, copy);
    await primary.restart();
    proxy.target = rebuilt.url;
    copy.stop();
    await writesGoTo(app, primary);
  });
});

test('a standby that answered before any primary had is followed once it is promoted', async () => {
  const [primary, first, second] = await afterMissedFailover();
  const app = appOn([primary, await delayed(first, 100), second]);
  await writesGoTo(app, first);
  await sleep(1000);
  first.stop();
  second.promote();
  await writesGoTo(app, second);
});

test('a process that starts takes the latest timeline, whichever answers first', async () => {
  const [primary, first, second] = await afterMissedFailover();
  await follow(second, first);
  await onPostgres(first.url, "UPDATE item SET name = 'first'");
  await caughtUp(first, second);
  second.promote();
  await writesGoTo(appOn([primary, first, await delayed(second, 50)]), second);
});
