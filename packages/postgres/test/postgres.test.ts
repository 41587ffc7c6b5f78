import { inspect } from 'node:util';
import { belongsTo, column, ConnectionError, defineModel, generated, id, Op, unique, version } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { Pool, types } from 'pg';
import { afterThisTest, onPostgres, open, synced, temporaryPostgres, uniqueName } from '../../../test/support/backends';
import { numbered, tables } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';
import { freePort } from '../../../test/support/free-port';

const Event = defineModel('Event', {
  id: [id(), generated('increment')],
  big: [column('bigint')],
  at: [column('timestamp')],
});

test("a user's own pool is used and left open, and pg's type parsers are neither changed nor relied on", async () => {
  const pool = new Pool({ connectionString: await temporaryPostgres(), max: 1 });
  afterThisTest(() => pool.end());
  const { INT8 } = types.builtins;
  const original = types.getTypeParser(INT8);
  types.setTypeParser(INT8, Number);
  afterThisTest(() => types.setTypeParser(INT8, original));

  const db = await synced(postgres(pool), [Event]);
  expect((await db.repository(Event).create({ big: 2n ** 53n + 1n, at: new Date(0) })).big).toBe(2n ** 53n + 1n);
  await db.close();
  expect((await pool.query('SELECT id, big, at FROM event')).rows).toEqual([{ id: 1, big: 2 ** 53, at: new Date(0) }]);
});

test('a server that cannot be reached is a ConnectionError without the password', async () => {
  const wrongDatabase = Object.assign(new URL(process.env.TEST_DATABASE_URL), {
    pathname: '/no_such_database',
    password: 'hunter2',
  });
  const urls = [
    `postgres://app:hunter2@127.0.0.1:${await freePort()}/app`,
    wrongDatabase.href,
    'postgres://app:hunter2/#@127.0.0.1',
    'password=hunter2',
  ];
  for (const url of urls) {
    const error = await (async () => open(postgres(url), [Event]).syncSchema())().catch((reason) => reason);
    expect(error).toBeInstanceOf(ConnectionError);
    expect(inspect(error, { depth: 9, showHidden: true })).not.toContain('hunter2');
  }
  expect(inspect(open(postgres(urls[0])), { depth: 9 })).not.toContain('hunter2');
});

test('several processes can sync at once, into a schema and with circular references', async () => {
  const url = await temporaryPostgres();
  const schema = uniqueName();
  afterThisTest(() => onPostgres(url, `DROP SCHEMA ${schema} CASCADE`));
  const Team = defineModel('Team', { id: [id(), generated('increment')], lead: [belongsTo(() => Member)] }, { schema });
  const Member = defineModel(
    'Member',
    { id: [id(), generated('increment')], name: [column('string'), unique()], team: [belongsTo(() => Team)] },
    { schema },
  );
  const [db] = await Promise.all([1, 2, 3].map(() => synced(postgres(url), [Team, Member])));
  await db.repository(Team).create({ id: 5 });
  expect((await db.repository(Team).create({})).id).toBe(6);
  expect(
    await onPostgres(
      url,
      "SELECT count(*)::int FROM pg_constraint WHERE connamespace = $1::regnamespace AND contype = 'f'",
      [schema],
    ),
  ).toEqual([{ count: 2 }]);
});

test('existing columns work in their own types: enums, json, and timestamps without a zone', async () => {
  const db = open(postgres(await temporaryPostgres()));
  await db.adapter.execute(sql`
    CREATE TYPE mood AS ENUM ('calm', 'cross');
    CREATE TABLE line (mood mood, n smallint, at timestamp, data json, place point, version int, PRIMARY KEY (mood, n))`);
  const lines = db.repository(
    defineModel('Line', {
      mood: [id(), column('string')],
      n: [id(), column('integer')],
      at: [column('timestamp')],
      data: [column('json')],
      place: [column('string', { dbType: 'point' })],
      version: [version()],
    }),
  );
  const created = await lines.createAll(['calm', 'cross'].map((mood) => ({ mood, n: 1 })));
  const values = { at: new Date('2024-06-01T12:00:00Z'), data: { a: 1 }, place: '(1,2)' };
  await lines.updateAll(created.map((line) => ({ ...line, ...values })));
  expect(await lines.patch({ mood: 'calm', n: 1 }, values)).toEqual({ mood: 'calm', n: 1, ...values, version: 2 });
  expect(await lines.count({ mood: Op.in(['calm', 'cross']), at: values.at, data: { a: 1 }, n: Op.lt(100_000) })).toBe(
    2,
  );
  expect(await db.adapter.execute(sql`SELECT DISTINCT at::text FROM line`)).toEqual([{ at: '2024-06-01 12:00:00' }]);
});

describe('a stream', () => {
  async function eventsOnPoolOf(max) {
    const pool = new Pool({ connectionString: await temporaryPostgres(), max });
    afterThisTest(() => pool.end());
    const db = await synced(postgres(pool), [Event]);
    const events = db.repository(Event);
    await events.createAll(Array.from({ length: 5 }, () => ({})));
    return { pool, db, events };
  }

  test('fetches from a cursor, and gives its connection back however the loop ends', async () => {
    const { pool, db, events } = await eventsOnPoolOf(2);
    const statements = jest.spyOn<any, any>(db.adapter, 'run');
    const inUse = () => pool.totalCount - pool.idleCount;
    for await (const event of events.stream({ batchSize: 2 })) {
      expect(inUse()).toBe(1);
      if (event.id === 3) break;
    }
    expect(statements.mock.calls.map(([{ text }]) => /^\w+( \d+)?/.exec(text)[0])).toEqual([
      'DECLARE',
      'FETCH 2',
      'FETCH 2',
    ]);
    expect(inUse()).toBe(0);
    const throwing = async () => {
      for await (const event of events.stream({ batchSize: 2 })) throw new RangeError(event.id);
    };
    await expect(throwing()).rejects.toThrow(RangeError);
    expect(inUse()).toBe(0);

    const controller = new AbortController();
    const paused = events.stream({ batchSize: 2, signal: controller.signal });
    await paused.next();
    controller.abort(new RangeError());
    await eventually(() => expect(inUse()).toBe(0));
    await expect(paused.next()).rejects.toThrow(RangeError);
  });

  test('leaves the only connection to the calls inside its loop', async () => {
    const { events } = await eventsOnPoolOf(1);
    const seen = [];
    for await (const event of events.stream({ batchSize: 2, order: { id: 'desc' } })) {
      seen.push(event.id);
      await events.create({});
      if (event.id === 5) await events.delete(2);
    }
    expect(seen).toEqual([5, 4, 3, 1]);
  });
});

test.each(['numeric(10, 2)', 'double precision'])(
  'a decimal that a column of %s stores as it was raises no version',
  async (dbType) => {
    const [items] = await tables(
      'postgres',
      numbered('Item', { price: [column('decimal', { dbType })], version: [version()] }),
    );
    await items.create({ price: '1.5' });
    for (const price of ['1.5', '1.500', Op.increment('0.000')])
      expect((await items.patch(1, { price })).version).toBe(1);
    expect((await items.patch(1, { price: null })).version).toBe(2);
  },
);
