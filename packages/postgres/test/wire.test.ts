import { column, ConnectionError, defineModel, id } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { conformanceCases } from 'decorm/testing';
import fc from 'fast-check';
import manifest from '../../../package.json';
import { afterThisTest, synced, temporaryPostgres } from '../../../test/support/backends';
import { RowSieve } from '../src/protocol';

const drivers = { oldest: jest.requireActual('pg-oldest'), newest: jest.requireActual('pg') };
const Note = defineModel('Note', { id: [id(), column('integer')], text: [column('string')] });

let mockDriver = drivers.newest;
jest.mock('pg', () => ({
  get Pool() {
    return mockDriver.Pool;
  },
  get Client() {
    return jest.requireActual('pg').Client;
  },
}));

async function onUsersPool(driver, settings = {}) {
  const pool = new driver.Pool({ connectionString: await temporaryPostgres(), ...settings });
  afterThisTest(() => pool.end());
  return postgres(pool);
}

async function onOwnPool(driver) {
  const url = await temporaryPostgres();
  mockDriver = driver;
  return postgres(url);
}

test('the oldest pg that is tested is the oldest that is allowed', () => {
  expect(`^${jest.requireActual('pg-oldest/package.json').version}`).toBe(manifest.dependencies.pg);
});

describe.each([
  ["the oldest pg in Decorm's pool", () => onOwnPool(drivers.oldest)],
  ["the oldest pg in a user's pool", () => onUsersPool(drivers.oldest)],
  ["the newest pg in a user's pool", () => onUsersPool(drivers.newest)],
  ["the newest pg in a user's pool, in pipeline mode", () => onUsersPool(drivers.newest, { pipeline: true })],
])('%s', (_name, adapter) => {
  for (const { name, run } of conformanceCases({ adapter }))
    if (/^(types|constraints|transactions|merged reads):/.test(name)) test(name, run);
});

describe.each(Object.keys(drivers))('the %s pg', (version) => {
  test("leaves the rows on Decorm's pool to Decorm, keeps its statements, and passes notices by", async () => {
    const db = await synced(onOwnPool(drivers[version]), [Note]);
    await db.adapter.execute(sql`
      CREATE FUNCTION chatter() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE NOTICE ''%'', repeat(''D'', 70000); RETURN NEW; END';
      CREATE TRIGGER chatter BEFORE INSERT ON note FOR EACH ROW EXECUTE FUNCTION chatter()`);
    const sifted = jest.spyOn(RowSieve.prototype, 'push');
    afterThisTest(() => sifted.mockRestore());
    const rows = [-2_147_483_648, 0, 7].map((key) => ({ id: key, text: 'é🎵"\\'.repeat(30_000 * Math.abs(key % 2)) }));
    expect(await db.repository(Note).createAll(rows)).toEqual(rows);
    expect(await db.repository(Note).find()).toEqual(rows);
    expect(sifted).toHaveBeenCalled();
    expect(await db.adapter.execute(sql`SELECT FROM pg_prepared_statements`)).toHaveLength(2);
  });

  test.each([onOwnPool, onUsersPool])("streams without pg's own queries, and keeps no FETCH (%p)", async (on) => {
    const db = await synced(on(drivers[version], { max: 2 }), [Note]);
    const rows = [1, 2, 3, 4].map((key) => ({ id: key, text: `note ${key}` }));
    await db.repository(Note).createAll(rows);
    await db.transaction(async () => {
      const gathered = jest.spyOn(drivers[version].Query.prototype, 'handleDataRow');
      afterThisTest(() => gathered.mockRestore());
      const streamed = [];
      for await (const note of db.repository(Note).stream({ batchSize: 2 })) streamed.push(note);
      expect(streamed).toEqual(rows);
      expect(gathered).not.toHaveBeenCalled();
      const kept = sql`SELECT FROM pg_prepared_statements WHERE statement LIKE 'FETCH%'`;
      expect(await db.adapter.execute(kept)).toEqual([]);
    });
  });

  test.each([onOwnPool, onUsersPool])('repeats a kept statement only if it had not begun to run (%p)', async (on) => {
    const db = await synced(on(drivers[version], { max: 1 }), [Note]);
    await db.adapter.execute(sql`
      CREATE SEQUENCE runs;
      CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM nextval(''runs'') / NEW.id; RETURN NEW; END';
      CREATE TRIGGER tally BEFORE INSERT ON note FOR EACH ROW EXECUTE FUNCTION tally()`);
    const notes = db.repository(Note);
    await notes.create({ id: 1 });
    await expect(notes.create({ id: 0 })).rejects.toThrow('22012');
    await expect(db.transaction(() => notes.create({ id: 0 }))).rejects.toThrow('22012');
    await db.adapter.execute(sql`ALTER TABLE note ALTER text TYPE varchar(9)`);
    await db.transaction(() => notes.create({ id: 2 }));
    expect(await db.adapter.execute(sql`SELECT last_value::int FROM runs`)).toEqual([{ last_value: 4 }]);
  });

  test('ends a statement at its query_timeout, and only one that takes that long', async () => {
    const db = await synced(onUsersPool(drivers[version], { query_timeout: 300, max: 2 }), [Note]);
    const notes = db.repository(Note);
    await notes.create({ id: 1 });
    await new Promise((resolve) => setTimeout(resolve, 400));
    await db.transaction(async () => {
      await notes.patch(1, { text: 'held' });
      const waiting = db.transaction(() => notes.read(1, { lock: 'update' }), { propagation: 'new' });
      await expect(waiting).rejects.toThrow(ConnectionError);
    });
    expect((await notes.read(1)).text).toBe('held');
  });
});

test('a pool that asks for binary values is refused', () => {
  expect(() => postgres(new drivers.newest.Pool({ binary: true }))).toThrow('the option binary');
});

test('rows and other messages come through whole, however the bytes are cut', () => {
  const framed = (type, body) => {
    const header = Buffer.from(`${type}....`);
    header.writeInt32BE(body.length + 4, 1);
    return Buffer.concat([header, body]);
  };
  const fieldOf = (value) => {
    const bytes = Buffer.from(`....${value ?? ''}`);
    bytes.writeInt32BE(value === null ? -1 : bytes.length - 4);
    return bytes;
  };
  const inIntegerColumn = fc.oneof(fc.integer(), fc.constantFrom(null, '', '-', '1.5', 'NaN', '9007199254740993'));
  const message = fc.oneof(
    fc.tuple(inIntegerColumn, fc.oneof(fc.string({ unit: 'grapheme' }), fc.constantFrom(null, '12'))),
    fc.uint8Array().map((body) => framed('N', body)),
  );
  const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
  const property = fc.property(fc.array(message), cuts, (messages, lengths) => {
    const encoded = messages.map((one) =>
      Array.isArray(one) ? framed('D', Buffer.concat([Buffer.from([0, 2]), ...one.map(fieldOf)])) : one,
    );
    const [bytes, rows, passed] = [Buffer.concat(encoded), [], []];
    const sieve = new RowSieve((part) => passed.push(Buffer.from(part)));
    sieve.sink = {
      rows,
      add: (fields) => rows.push(fields),
      columns: [{ type: 'integer' }, { type: 'string' }] as any,
    };
    for (let at = 0, i = 0; at < bytes.length; i++) sieve.push(bytes.subarray(at, (at += lengths[i % lengths.length])));
    expect(rows).toEqual(messages.filter(Array.isArray));
    expect(Buffer.concat(passed)).toEqual(Buffer.concat(messages.filter(Buffer.isBuffer)));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
