import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Driver from 'better-sqlite3';
import {
  belongsTo,
  check,
  column,
  ConnectionError,
  defineModel,
  generated,
  id,
  index,
  ModelDefinitionError,
  Op,
  TimeoutError,
} from 'decorm';
import { sql } from 'decorm/sql';
import { sqlite } from 'decorm/sqlite';
import { conformanceCases } from 'decorm/testing';
import { afterThisTest, open, synced, temporaryFile, temporaryFolder } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';
import { node, TSX } from '../../../test/support/project';

const Sale = defineModel('Sale', {
  id: [id(), generated('increment')],
  price: [column('decimal', { scale: 2 }), index(), check(Op.or(Op.isNull(), Op.gt('0')))],
  at: [column('timestamp'), index()],
});

function driverOn(path) {
  const driver = new Driver(path);
  afterThisTest(() => driver.close());
  return driver;
}

test('the file is opened at first use, with WAL, foreign keys and full durability', async () => {
  const path = temporaryFile();
  const db = open(sqlite(path));
  expect(existsSync(path)).toBe(false);
  const settings = await db.adapter.execute(
    sql`SELECT * FROM pragma_journal_mode, pragma_foreign_keys, pragma_synchronous`,
  );
  expect(settings).toEqual([{ journal_mode: 'wal', foreign_keys: 1, synchronous: 2 }]);
});

test('rows outlive the Database, and other programs can write to its tables', async () => {
  const path = temporaryFile();
  await (await synced(sqlite(path), [Sale])).close();
  const insert = driverOn(path).prepare("INSERT INTO sale (price, at) VALUES (?, '2021-01-01 10:00:00')");
  insert.run('2.50');
  expect(() => insert.run('-2.50')).toThrow('CHECK');
  const at = new Date('2021-01-01T10:00:00Z');
  expect(
    await open(sqlite(path))
      .repository(Sale)
      .find({ where: { at, price: Op.lt('10') } }),
  ).toEqual([{ id: 1, price: '2.50', at }]);
});

test("a write waits for another connection's lock without blocking, up to the timeout", async () => {
  const path = temporaryFile();
  const sales = (await synced(sqlite(path), [Sale])).repository(Sale);
  const other = driverOn(path).exec('BEGIN IMMEDIATE');
  await expect(
    open(sqlite(path, { busyTimeout: 30 }))
      .repository(Sale)
      .create({}),
  ).rejects.toThrow(TimeoutError);
  setTimeout(() => other.exec('COMMIT'), 50);
  expect((await sales.createAll([{}, {}])).length).toBe(2);
});

test('a file that cannot be opened is a ConnectionError, and is left as it is', async () => {
  const notDatabase = temporaryFile();
  writeFileSync(notDatabase, 'just some text, of the length of a header or more');
  for (const path of [notDatabase, join(temporaryFolder(), 'missing', 'a.db')]) {
    const error = await open(sqlite(path), [Sale])
      .syncSchema()
      .catch((reason) => reason);
    expect([error instanceof ConnectionError, error.message]).toEqual([true, expect.stringContaining(path)]);
  }
  expect(() => sqlite(undefined)).toThrow(ModelDefinitionError);
});

test('a foreign key can come with a new column, but not onto an old one', async () => {
  const { adapter } = await synced(sqlite(':memory:'), [defineModel('Line', { oldId: [column('integer')] })]);
  const Line = defineModel('Line', { sale: [belongsTo(() => Sale)] });
  await expect(
    (await synced(adapter, [Sale, Line])).repository(Line).create({ saleId: 1 } as any),
  ).rejects.toMatchObject({ fields: ['saleId'] });
  await expect(synced(adapter, [Sale, defineModel('Line', { old: [belongsTo(() => Sale)] })])).rejects.toThrow(
    'Rebuild the table',
  );
});

describe('in :memory:', () => {
  const cases = conformanceCases({ adapter: () => sqlite(':memory:') });
  for (const { name, run } of cases.filter((one) => one.name.startsWith('transactions'))) test(name, run);
});

test('a stream in memory allows writes in its loop, and leaves no temporary table', async () => {
  const Line = defineModel('Line', { id: [id(), generated('increment')] });
  const db = await synced(sqlite(':memory:'), [Line]);
  const lines = db.repository(Line);
  await lines.createAll([{}, {}, {}]);
  for await (const line of lines.stream({ batchSize: 2 })) await lines.create({ id: line.id + 3 });
  await db.transaction(() => lines.stream({ batchSize: 1 }).next());
  expect([await lines.count(), await db.adapter.execute(sql`SELECT name FROM temp.sqlite_schema`)]).toEqual([6, []]);
});

test('a read-only transaction reads one snapshot, keeps no writer waiting, and holds raw SQL to reading', async () => {
  const Line = defineModel('Line', { id: [id(), generated('increment')] });
  const db = await synced(sqlite(temporaryFile(), { busyTimeout: 50 }), [Line]);
  const lines = db.repository(Line);
  await db.transaction(
    async () => {
      expect(await db.adapter.execute(sql`WITH all_lines AS (SELECT * FROM line) SELECT * FROM all_lines`)).toEqual([]);
      await db.transaction(() => lines.create({}), { propagation: 'new' });
      expect(await lines.count()).toBe(0);
      for (const write of [sql`DELETE FROM line`, sql`SELECT 1; DELETE FROM line`]) {
        await expect(db.transaction(() => db.adapter.execute(write))).rejects.toThrow('read-only');
      }
    },
    { readOnly: true },
  );
  expect(await lines.count()).toBe(1);
});

test('a process that writes without a break still lets another have its turns', async () => {
  const [path, Line] = [temporaryFile(), defineModel('Line', { id: [id(), generated('increment')] })];
  const db = await synced(sqlite(path), [Line]);
  const lines = db.repository(Line);
  const script = `const { Database } = require('decorm'), { sql } = require('decorm/sql');
    const db = new Database({ adapter: require('decorm/sqlite').sqlite(process.env.FILE) });
    const write = async () => {
      const [{ id }] = await db.adapter.execute(sql\`INSERT INTO line DEFAULT VALUES RETURNING id\`);
      await new Promise((resolve) => setTimeout(resolve, 40));
      return id;
    };
    const hog = async () => { while ((await db.transaction(write)) < 1e6); };
    Promise.all([hog(), hog()]);`;
  const hogging = node([TSX, '--conditions=decorm-source', '-e', script], { env: { FILE: path } });
  try {
    await eventually(async () => expect(await lines.count()).toBeGreaterThan(0));
    for (let turn = 0; turn < 3; turn++) {
      const { id: ours } = await lines.create({});
      await eventually(async () => expect(await lines.count()).toBeGreaterThan(ours));
    }
  } finally {
    await lines.create({ id: 1e6 }).finally(() => hogging);
  }
});
