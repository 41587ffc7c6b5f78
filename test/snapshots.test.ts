import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Driver from 'better-sqlite3';
import { column, defineModel, generated, id, Op, unique } from 'decorm';
import { memory } from 'decorm/memory';
import { sqlite } from 'decorm/sqlite';
import { open, synced, temporaryFile, temporaryFolder } from './support/backends';

const Account = defineModel('Account', {
  id: [id(), generated('increment')],
  name: [column('string'), unique()],
  balance: [column('bigint')],
  photo: [column('bytes')],
});
const Extra = defineModel('Extra', { id: [id(), column('integer')] });
const ADA = { name: 'Ada', balance: 2n ** 60n, photo: Uint8Array.of(0, 255) };

const ADAPTERS = {
  memory: () => memory(),
  'a SQLite file': () => sqlite(temporaryFile(), { synchronous: 'normal' }),
  'SQLite in memory': () => sqlite(':memory:'),
};

describe.each(Object.keys(ADAPTERS))('%s', (kind) => {
  let db, accounts;
  beforeEach(async () => {
    db = await synced(ADAPTERS[kind](), [Account]);
    accounts = db.repository(Account);
    await accounts.createAll([ADA, { name: 'gone' }]);
    await accounts.delete(2);
  });

  test.each(['bytes', 'a file'])(
    'comes back from %s with its rows, tables, constraints and numbering, any number of times',
    async (form) => {
      const folder = temporaryFolder();
      const snapshot = await db.adapter.snapshot(form === 'bytes' ? undefined : join(folder, 'copy'));
      for (const round of [1, 2]) {
        await accounts.patch(1, { name: `changed ${round}` });
        db.repository(Extra);
        await db.syncSchema();
        await db.adapter.restore(snapshot);
        expect([await accounts.find(), await db.hasTable(Extra)]).toEqual([[{ id: 1, ...ADA }], false]);
        expect((await accounts.create({ name: 'Bo' })).id).toBe(3);
        await expect(accounts.create({ name: 'Ada' })).rejects.toThrow(/same name/);
      }
      const other: any = open(ADAPTERS[kind](), [Account]);
      await other.adapter.restore(snapshot);
      expect([await other.repository(Account).count(), readdirSync(folder)]).toEqual([
        1,
        form === 'bytes' ? [] : ['copy'],
      ]);
    },
  );

  test('is copied as of one moment while transactions run', async () => {
    await accounts.createAll(Array.from({ length: 3000 }, (_row, n) => ({ name: String(n).padEnd(500), balance: 0n })));
    let isDone = false;
    const transfers = (async () => {
      while (!isDone) {
        await db.transaction(async () => {
          await accounts.patch(1, { balance: Op.increment(-1n) });
          await new Promise(setImmediate);
          await accounts.patch(3002, { balance: Op.increment(1n) });
        });
      }
    })();
    await new Promise(setImmediate);
    const snapshots = [await db.adapter.snapshot(), await db.adapter.snapshot(join(temporaryFolder(), 'copy'))];
    isDone = true;
    await transfers;
    for (const snapshot of snapshots) {
      await db.adapter.restore(snapshot);
      expect((await accounts.pluck('balance')).reduce((sum, one) => sum + one)).toBe(ADA.balance);
    }
  });

  test('refuses what is no snapshot, and a call inside a transaction, and stays as it was', async () => {
    const [whole, path] = [await db.adapter.snapshot(), join(temporaryFolder(), 'cut')];
    writeFileSync(path, whole.subarray(0, whole.length / 2));
    for (const bad of [new Uint8Array(), Buffer.from('{"format":"other"}'), readFileSync(path), path]) {
      await expect(db.adapter.restore(bad)).rejects.toThrow(/is no snapshot of .*Nothing was restored/);
    }
    await expect(db.adapter.restore(`${path}.missing`)).rejects.toThrow(/does not exist/);
    await expect(db.adapter.restore(undefined)).rejects.toThrow(/bytes or a path/);
    await expect(db.adapter.snapshot(join(path, 'inside'))).rejects.toThrow(/Cannot write/);
    await expect(db.transaction(() => db.adapter.restore(whole))).rejects.toThrow(/outside a transaction/);
    expect(await accounts.count()).toBe(1);
  });

  test('can go back to being empty', async () => {
    await db.adapter.restore(await open(ADAPTERS[kind]()).adapter.snapshot());
    expect(await db.hasTable(Account)).toBe(false);
  });
});

test('a snapshot of memory has the seed, and restoring does not plant it again', async () => {
  const seeded = () => open(memory({ seed: { Account: [ADA] } }), [Account]) as any;
  const db = seeded();
  await db.adapter.restore(await seeded().adapter.snapshot());
  expect(await db.repository(Account).pluck('name')).toEqual(['Ada']);
});

test('version 1 of a snapshot of memory opens, and a later one is refused', async () => {
  const columns = [{ name: 'id', field: 'id', type: 'integer', array: false, nullable: false, increment: false }];
  const schema = { model: 'Extra', name: 'extra', columns, key: ['id'], indexes: [], checks: [], foreignKeys: [] };
  const bytesOf = (version) =>
    Buffer.from(
      JSON.stringify({ format: 'decorm-memory', version, tables: [{ schema, lastNumber: '0', rows: [{ id: 7 }] }] }),
    );
  const db: any = open(memory(), [Extra]);
  await db.adapter.restore(bytesOf(1));
  expect((await db.repository(Extra).read(7)).id).toBe(7);
  await expect(db.adapter.restore(bytesOf(2))).rejects.toThrow(/has version 2.*Upgrade/);
});

test("restoring a SQLite file waits for another process's write, and that process then sees the result", async () => {
  const path = temporaryFile();
  const db: any = await synced(sqlite(path, { busyTimeout: 200 }), [Account]);
  const snapshot = await db.adapter.snapshot();
  const other = new Driver(path).exec("BEGIN IMMEDIATE; INSERT INTO account (name) VALUES ('theirs')");
  await expect(db.adapter.restore(snapshot)).rejects.toThrow(/one writer at a time/);
  setTimeout(() => other.exec('COMMIT'), 30);
  await db.adapter.restore(snapshot);
  expect(other.prepare('SELECT * FROM account').all()).toEqual([]);
  other.close();
  await expect(db.adapter.snapshot(path)).rejects.toThrow(/is the database itself/);
});
