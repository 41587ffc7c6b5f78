import { afterCreate, column, defineModel, generated, id, ModelDefinitionError, onCreate, Op } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { afterThisTest, onPostgres, open, synced, temporaryPostgres } from '../../../test/support/backends';
import { behindPgBouncer, describeWithPgBouncer } from '../../../test/support/pgbouncer';
import { startProxy } from '../../../test/support/proxy';

const Item = defineModel('Item', {
  id: [id(), column('integer')],
  name: [column('string')],
  at: [column('timestamp')],
});
const Other = defineModel('Other', { id: [id(), generated('increment')] });
const NOON = new Date('2024-06-01T12:00:00Z');
const NAME = '0190f2a4-0000-7000-8000-000000000000';

const keptBy = async (db) =>
  (await db.adapter.execute(sql`SELECT statement FROM pg_prepared_statements`)).map((row) => row.statement);

async function onOneConnection(options = {}) {
  const url = await temporaryPostgres();
  await onPostgres(url, 'CREATE TABLE item (id integer PRIMARY KEY, name varchar(40), at timestamp)');
  const db = await synced(postgres(url, { poolSize: 1, ...options }), [Item, Other]);
  const items = db.repository(Item);
  let key = 0;
  /** One statement of each kind, each of which must see what the others wrote. */
  const useEveryWay = async () => {
    const row = { id: (key += 3), name: NAME, at: NOON };
    const more = [1, 2].map((step) => ({ ...row, id: key + step }));
    expect(await items.create(row)).toEqual(row);
    expect(await items.createAll(more)).toEqual(more);
    expect(await items.updateWhere({ id: key }, { at: NOON })).toBe(1);
    expect(await items.read(key)).toEqual(row);
    expect(await items.patch(key, { name: NAME })).toEqual(row);
    expect(await items.count({ at: NOON, name: NAME })).toBe(key);
    expect(await items.find({ where: { at: NOON, id: key }, select: ['id'] })).toEqual([{ id: key }]);
  };
  for (let i = 0; i < 7; i++) await useEveryWay();
  return { url, db, items, useEveryWay };
}

describe.each([
  ['a wider column', 'ALTER TABLE item ALTER name TYPE text, ALTER id TYPE bigint'],
  ['a column of another kind', 'ALTER TABLE item ALTER name TYPE uuid USING name::uuid'],
  ['a timestamp that gains a zone', "ALTER TABLE item ALTER at TYPE timestamptz USING at AT TIME ZONE 'UTC'"],
  [
    'a table made anew',
    'CREATE TABLE copy AS SELECT at, name::text, id FROM item; DROP TABLE item; ALTER TABLE copy RENAME TO item',
  ],
])('with statements prepared, the next query works after %s', (_change, change) => {
  test('outside a transaction', async () => {
    const { url, db, useEveryWay } = await onOneConnection();
    expect((await keptBy(db)).length).toBeGreaterThan(3);
    await onPostgres(url, change);
    await useEveryWay();
  });

  test("as a transaction's first statement, and the transaction is still one", async () => {
    const { url, db, items, useEveryWay } = await onOneConnection();
    await onPostgres(url, change);
    const failing = db.transaction(() => useEveryWay().then(() => Promise.reject(new RangeError())));
    await expect(failing).rejects.toThrow(RangeError);
    expect(await items.count()).toBe(21);
  });

  test('that comes in the middle of a transaction', async () => {
    const { url, db, useEveryWay } = await onOneConnection();
    await db.transaction(async () => {
      await db.repository(Other).create({});
      await onPostgres(url, change);
      for (let i = 0; i < 3; i++) await useEveryWay();
    });
    expect(await db.repository(Other).count()).toBe(1);
  });

  test('that the transaction makes itself', async () => {
    const { db, useEveryWay } = await onOneConnection();
    await db.transaction(async () => {
      for (let i = 0; i < 3; i++) await useEveryWay();
      await db.adapter.execute(sql.raw(change));
      for (let i = 0; i < 3; i++) await useEveryWay();
    });
  });

  test('that comes once a savepoint has given up its locks', async () => {
    const { url, db, items } = await onOneConnection();
    const readThrice = async () => [await items.read(3), await items.read(4), await items.read(5)];
    await db.transaction(async () => {
      await expect(db.transaction(() => readThrice().then(() => Promise.reject(new RangeError())))).rejects.toThrow();
      await onPostgres(url, change);
      expect((await readThrice()).map((item) => item.at)).toEqual([NOON, NOON, NOON]);
    });
  });
});

test.each([
  [
    'an enum that is replaced',
    "CREATE TYPE old AS ENUM ('1')",
    'string',
    '2',
    "CREATE TYPE new AS ENUM ('1', '2')",
    'DROP TYPE old',
  ],
  [
    'a domain that is left',
    'CREATE DOMAIN old AS int CHECK (VALUE > 0)',
    'integer',
    -1,
    'CREATE DOMAIN new AS int',
    '',
  ],
  [
    'a real that becomes an integer',
    'CREATE DOMAIN old AS real',
    'integer',
    2 ** 24 + 1,
    'CREATE DOMAIN new AS int',
    '',
  ],
] as const)('a value does not go through %s', async (_change, before, type, value, after, last) => {
  const url = await temporaryPostgres();
  await onPostgres(url, `${before}; CREATE TABLE cell (id integer PRIMARY KEY, value old)`);
  const Cell = defineModel('Cell', { id: [id(), column('integer')], value: [column(type)] });
  const cells = open(postgres(url, { poolSize: 1 })).repository(Cell);
  const write = async (key, given) => {
    await cells.create({ id: key, value: given });
    await cells.updateWhere({ id: 1 }, { value: given });
    return cells.count({ value: given });
  };
  await write(1, type === 'string' ? '1' : 1);
  await onPostgres(url, `${after}; ALTER TABLE cell ALTER value TYPE new USING value::text::new; ${last}`);
  expect(await write(2, value)).toBe(2);
});

test.each([
  ['drops', 'RETURN NULL', { message: expect.stringContaining('A trigger or rule') }],
  ['refuses', "RAISE ''no''", { index: 1 }],
])('a batch of which a trigger %s one row leaves nothing', async (_what, action, error) => {
  const db = await synced(postgres(await temporaryPostgres()), [Item]);
  await db.adapter.execute(
    sql.raw(`CREATE FUNCTION sift() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN ${action}; END';
      CREATE TRIGGER sift BEFORE INSERT ON item FOR EACH ROW WHEN (NEW.id = 2) EXECUTE FUNCTION sift()`),
  );
  await expect(db.repository(Item).createAll([{ id: 1 }, { id: 2 }, { id: 3 }])).rejects.toMatchObject(error);
  expect(await db.repository(Item).count()).toBe(0);
});

test('statements that the server was told to forget are prepared again', async () => {
  const { db, useEveryWay } = await onOneConnection();
  await db.adapter.execute(sql`DEALLOCATE ALL`);
  await useEveryWay();
  expect((await keptBy(db)).length).toBeGreaterThan(3);
});

test('a connection keeps at most 200 statements, and those in use among them', async () => {
  const { db, items } = await onOneConnection();
  for (let shape = 0; shape < 260; shape++) {
    const bits = [...shape.toString(2)].map((bit) => ({ id: bit === '1' ? Op.gt(0) : Op.lt(99) }));
    expect(await items.count(Op.and(...bits))).toBe(21);
    await items.read(3);
  }
  const kept = await db.adapter.execute(sql`SELECT generic_plans + custom_plans AS runs FROM pg_prepared_statements`);
  expect([kept.length, Math.max(...kept.map((row: any) => Number(row.runs)))]).toEqual([200, 267]);
});

test('prepare: false keeps none', async () => {
  expect(await keptBy((await onOneConnection({ prepare: false })).db)).toEqual([]);
  expect(() => postgres(undefined, { prepare: 'no' as any })).toThrow(ModelDefinitionError);
});

describeWithPgBouncer('behind PgBouncer', () => {
  test('statements are not prepared, with no option, and run on whichever session is free', async () => {
    const db = await synced(postgres(await behindPgBouncer()), [Item]);
    const items = db.repository(Item);
    const use = async (key) => {
      await items.create({ id: key });
      await db.transaction(async () => [await items.read(key), await items.read(key), await items.read(key)]);
      return keptBy(db);
    };
    expect((await Promise.all([...Array(40).keys()].map(use))).flat()).toEqual([]);
  });
});

describe('round trips', () => {
  async function watched(models) {
    const proxy = await startProxy(await temporaryPostgres());
    afterThisTest(proxy.stop);
    const db = await synced(postgres(proxy.url, { poolSize: 1 }), models);
    await db.repository(models[0]).count();
    const sent = [];
    proxy.onRequest = (text) => void sent.push(text.match(/BEGIN|COMMIT|SAVEPOINT/g)?.join() ?? 'statement');
    return { db, sent };
  }

  test('a create is one, with a handler before it too, unless that handler uses the database', async () => {
    let work: () => unknown = () => undefined;
    const Tidy = defineModel('Tidy', { id: [id(), generated('increment'), onCreate(() => work())] });
    const { db, sent } = await watched([Tidy, Other]);
    await db.repository(Tidy).create({});
    expect(sent.splice(0)).toEqual(['statement']);
    work = () => db.repository(Other).create({});
    await db.repository(Tidy).create({});
    expect(sent).toEqual(['BEGIN', 'statement', 'COMMIT']);
  });

  test('a handler after it keeps the transaction', async () => {
    const Audited = defineModel('Audited', { id: [id(), generated('increment'), afterCreate(() => undefined)] });
    const { db, sent } = await watched([Audited]);
    await db.repository(Audited).create({});
    expect(sent).toEqual(['BEGIN', 'COMMIT']);
  });
});

test('a batch of long values is cut into statements, and is still all or nothing', async () => {
  const db = await synced(postgres(await temporaryPostgres()), [Item]);
  const rowsOf = (keys) => keys.map((key) => ({ id: key, name: String(key).repeat(6_000_000) }));
  const statements = jest.spyOn<any, any>(db.adapter, 'run');
  await expect(db.repository(Item).createAll(rowsOf([1, 2, 3, 4, 1]))).rejects.toMatchObject({ index: 4 });
  expect([statements.mock.calls.length, await db.repository(Item).count()]).toEqual([3, 0]);
});
