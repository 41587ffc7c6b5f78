import { afterCreate, belongsTo, column, ConnectionError, Context, defineModel, generated, id, onCreate } from 'decorm';
import { TimeoutError, TransactionError } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { Pool } from 'pg';
import { afterThisTest, onPostgres, open, synced, temporaryPostgres, uniqueName } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';
import { node, TSX } from '../../../test/support/project';

const times = (count, make) => Promise.all(Array.from({ length: count }, (_item, n) => make(n)));
const Team = defineModel('Team', { id: [id(), generated('increment')] });

test('on a pool of 2, ten transactions that nest, query in a handler and load a relation all finish', async () => {
  const Player = defineModel('Player', {
    id: [id(), generated('increment'), afterCreate(() => db.repository(Team).count())],
    team: [belongsTo(() => Team)],
  });
  const db = await synced(postgres(await temporaryPostgres(), { poolSize: 2 }), [Team, Player]);
  const players = db.repository(Player);
  const signUp = async () => {
    const { id: key } = await db.transaction(() => players.create({ team: {} }));
    return (await players.read(key, { include: { team: true } })).team.id;
  };
  expect(new Set(await times(10, () => db.transaction(signUp))).size).toBe(10);
});

test.each(['its own', "the user's"])('a real shortage in %s pool times out and explains itself', async (whose) => {
  const url = await temporaryPostgres();
  const pool = new Pool({ connectionString: url, max: 1 });
  afterThisTest(() => pool.end());
  const adapter =
    whose === 'its own'
      ? postgres(url, { poolSize: 1, connectionTimeout: 500 })
      : postgres(pool, { connectionTimeout: 500 });
  const db = await synced(adapter, [Team]);
  const teams = db.repository(Team);
  const apart = (options = {}) => db.transaction(() => teams.count(), { propagation: 'new', ...options });
  await db.transaction(async () => {
    await teams.create({});
    await expect(apart()).rejects.toThrow(/in 500 ms. Of the pool's 1, transactions hold 1, streams 0.*raise poolSize/);
    await expect(apart({ timeout: 20 })).rejects.toThrow('timeout of 20 ms');
  });
  expect(await teams.count()).toBe(1);
});

test("on a pool of 1, each handler sees its own caller's context", async () => {
  const stamp = async (context, _data, key, post) => {
    await db.repository(Team).count();
    post[key] = `${context.get('user')} ${Context.current.get('user')}`;
  };
  const Post = defineModel('Post', { id: [id(), column('integer')], author: [column('string'), onCreate(stamp)] });
  const db = await synced(postgres(await temporaryPostgres(), { poolSize: 1 }), [Team, Post]);
  const userOf = (n) => (n % 2 ? 'ann' : 'bob');
  const posts = await times(10, (n) => Context.run({ user: userOf(n) }, () => db.repository(Post).create({ id: n })));
  expect(posts.map((post) => post.author)).toEqual(posts.map((_post, n) => `${userOf(n)} ${userOf(n)}`));
});

describe('a running statement is stopped on the server', () => {
  async function sleeper(options = {}) {
    const [url, name] = [await temporaryPostgres(), uniqueName()];
    const db = await synced(postgres(`${url}&application_name=${name}`, { poolSize: 1, ...options }), [Team]);
    const sleep = (more = {}) => db.adapter.execute(sql`SELECT pg_sleep(100)`, more);
    const sleeping = async () =>
      (
        await onPostgres(url, "SELECT FROM pg_stat_activity WHERE application_name = $1 AND wait_event = 'PgSleep'", [
          name,
        ])
      ).length;
    return { db, sleep, sleeping, teams: db.repository(Team) };
  }

  test.each(['call', 'transaction'])("by a %s's signal", async (owner) => {
    const { db, sleep, sleeping, teams } = await sleeper();
    const controller = new AbortController();
    const options = { signal: controller.signal };
    const running =
      owner === 'call' ? sleep(options) : db.transaction(() => teams.create({}).then(() => sleep()), options);
    await eventually(async () => expect(await sleeping()).toBe(1));
    controller.abort();
    await expect(running).rejects.toBe(controller.signal.reason);
    expect([await sleeping(), await teams.count()]).toEqual([0, 0]);
  });

  test("by a transaction's timeout, and by the statement timeout", async () => {
    const { db, sleep, sleeping, teams } = await sleeper({ statementTimeout: 1000 });
    await expect(db.transaction(() => sleep(), { timeout: 200 })).rejects.toThrow('timeout of 200 ms');
    await db.transaction(async () => {
      await expect(db.transaction(() => sleep())).rejects.toThrow(TimeoutError);
      await teams.create({});
    });
    expect([await sleeping(), await teams.count()]).toEqual([0, 1]);
  });

  test('by a close that has waited long enough, which also ends the wait for a connection', async () => {
    const { db, sleep, sleeping, teams } = await sleeper();
    const calls = Promise.allSettled([sleep(), teams.count()]);
    await eventually(async () => expect(await sleeping()).toBe(1));
    await db.close({ timeout: 10 });
    expect([await sleeping(), (await calls).map((call: any) => call.reason.message)]).toEqual([
      0,
      Array(2).fill(expect.stringContaining('has been closed')),
    ]);
  });

  test('and a write that wins the race with its signal resolves', async () => {
    const { teams } = await sleeper();
    let resolved = 0;
    for (let i = 0; i < 40; i++) {
      await teams.count();
      const controller = new AbortController();
      (i % 2 ? setImmediate : setTimeout)(() => controller.abort());
      await teams.create({}, { signal: controller.signal }).then(
        () => resolved++,
        (error) => expect(error).toBe(controller.signal.reason),
      );
    }
    expect(await teams.count()).toBe(resolved);
  });
});

test('the level and read-only reach the server, which holds raw SQL to them', async () => {
  const db = await synced(postgres(await temporaryPostgres()), [Team]);
  const level = () => db.adapter.execute(sql`SELECT current_setting('transaction_isolation') AS level`);
  expect(await db.transaction(level, { isolation: 'repeatable read', readOnly: true })).toEqual([
    { level: 'repeatable read' },
  ]);
  const write = () =>
    db.transaction(() => db.adapter.execute(sql`INSERT INTO team DEFAULT VALUES`), { readOnly: true });
  await expect(write()).rejects.toThrow(TransactionError);
  await db.transaction(() => expect(write()).rejects.toThrow(TransactionError));
});

test("a URL's sslmode and options, and the PG variables, act as in pg", async () => {
  const url = new URL(process.env.TEST_DATABASE_URL);
  const [{ ssl }] = await onPostgres(url.href, 'SHOW ssl');
  const withParameter = (name, value) => {
    const copy = new URL(url);
    copy.searchParams.set(name, value);
    return open(postgres(copy.href));
  };
  await withParameter('sslmode', 'disable').ping();
  if (ssl === 'off') await expect(withParameter('sslmode', 'verify-full').ping()).rejects.toThrow(ConnectionError);
  await expect(
    withParameter('options', '-c statement_timeout=50').adapter.execute(sql`SELECT pg_sleep(100)`),
  ).rejects.toThrow(TimeoutError);

  const env = {
    PGHOST: url.hostname,
    PGPORT: url.port,
    PGUSER: url.username,
    PGPASSWORD: url.password,
    PGDATABASE: url.pathname.slice(1),
    PGAPPNAME: 'from-env',
  };
  const script =
    "require('decorm/postgres').postgres().execute(require('decorm/sql').sql`SHOW application_name`).then(([row]) => console.log(row.application_name))";
  expect(await node([TSX, '--conditions=decorm-source', '-e', script], { env })).toBe('from-env\n');
});
