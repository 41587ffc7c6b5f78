import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { column, defineModel, id, Op } from 'decorm';
import { cached } from 'decorm/layers';
import { postgres } from 'decorm/postgres';
import { Migrator, sql } from 'decorm/sql';
import { Client, Pool } from 'pg';
import {
  afterThisTest,
  onPostgres,
  synced,
  temporaryFolder,
  temporaryPostgres,
  uniqueName,
} from '../../../test/support/backends';
import { failureOf, text } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';
import { behindPgBouncer, describeWithPgBouncer } from '../../../test/support/pgbouncer';
import { startProxy } from '../../../test/support/proxy';
import { recorded, selectsOf, settled } from '../../../test/support/watching';

const Note = defineModel('Note', { id: [id(), column('string')], title: text() });
const titleOf = (note) => note?.title;

async function app(source, changes, errors = []) {
  const onError = (error) => errors.push(error.message);
  const db: any = await synced(cached(postgres(source, { changes })), [Note], { onError });
  return { db, errors, notes: db.repository(Note) };
}

async function site() {
  const [url, channel] = [await temporaryPostgres(), uniqueName()];
  const proxy = await startProxy(url);
  afterThisTest(proxy.stop);
  return { url, channel, proxy, writer: await app(url, { channel }) };
}

async function payloadsOn(url, channel) {
  const [client, payloads] = [new Client(url), []];
  await client.connect();
  afterThisTest(() => client.end());
  await client.on('notification', ({ payload }) => payloads.push(payload)).query(`LISTEN ${channel}`);
  // Notifications come in the order of their commits.
  return async () => {
    await onPostgres(url, `NOTIFY ${channel}, 'end'`);
    await eventually(() => expect(payloads.at(-1)).toBe('end'));
    return payloads.splice(0).slice(0, -1);
  };
}

test('a commit sends its tables and keys, and nothing else is ever sent', async () => {
  const { url, channel, writer } = await site();
  const [sent, { db, notes }] = [await payloadsOn(url, channel), writer];
  const failing = (key) => failureOf(db.transaction(() => notes.create({ id: key }).then(() => notes.read('none'))));
  await failing('undone');
  await notes.updateWhere(Op.all, { title: 'none' });
  await db.adapter.execute(sql`SELECT 1`);
  await db.transaction(async () => {
    await notes.create({ id: "a'\\é", title: 'private' });
    await failing('undone inside');
    await notes.create({ id: 'b' });
    expect(await sent()).toEqual([]);
  });
  await notes.updateWhere({ title: 'private' }, { title: 'secret' });
  await db.adapter.execute(sql`DELETE FROM note`);
  const from = expect.any(String);
  expect((await sent()).map((one) => JSON.parse(one))).toEqual([
    { from, table: 'note', keys: ["a'\\é", 'b'] },
    { from, table: 'note' },
    { from },
  ]);
});

test.each([
  ['many keys are split', 300, 40, 300],
  ['too many keys are left out', 1001, 4, 0],
  ['a key that is too long is left out', 1, 700, 0],
])('%s, within the limit of a payload', async (_kind, count, length, kept) => {
  const { url, channel, writer } = await site();
  const sent = await payloadsOn(url, channel);
  await writer.notes.createAll(Array.from({ length: count }, (_row, n) => ({ id: `${n}${'🌍'.repeat(length)}` })));
  const payloads = await sent();
  expect(Math.max(...payloads.map((one) => Buffer.byteLength(one)))).toBeLessThan(8000);
  expect([payloads.length > 0, payloads.flatMap((one) => JSON.parse(one).keys ?? []).length]).toEqual([true, kept]);
});

test("another's write wakes only the watchers of its rows, and its own is not heard twice", async () => {
  const { url, channel, writer } = await site();
  const pool = new Pool({ connectionString: url });
  afterThisTest(() => pool.end());
  const { db, notes } = await app(pool, { channel });
  const [a, b] = ['a', 'b'].map((key) => recorded(notes.watchOne(key), titleOf));
  await Promise.all([a.until(undefined), b.until(undefined)]);
  const selects = selectsOf(db);
  await notes.create({ id: 'b', title: 'own' });
  await b.until(undefined, 'own');
  await notes.read('b');
  await writer.notes.create({ id: 'a', title: 'theirs' });
  await a.until(undefined, 'theirs');
  await settled();
  expect(selects).toHaveLength(3);
});

test.each(['', 'not JSON', '[]', '{"table":"note"}', '{"table":"note","keys":[1]}', '{"table":"note","keys":["a"]}'])(
  'the payload %j from another program is taken for a change',
  async (payload) => {
    const { url, channel, writer } = await site();
    const note = recorded(writer.notes.watchOne('a'), titleOf);
    await note.until(undefined);
    await onPostgres(url, `INSERT INTO note VALUES ('a', 'new'); NOTIFY ${channel}, '${payload}'`);
    await note.until(undefined, 'new');
  },
);

test('a migration runs through a layer, and is heard', async () => {
  const { url, channel, writer } = await site();
  const note = recorded((await app(url, { channel })).notes.watchOne('a'), titleOf);
  await note.until(undefined);
  const folder = temporaryFolder();
  writeFileSync(join(folder, '20260101000000_fill.sql'), "-- up\nINSERT INTO note VALUES ('a', 'new');\n-- down\n");
  await new Migrator(writer.db, { folder }).up();
  await note.until(undefined, 'new');
});

test('while it cannot listen the cache is not used, and afterwards all is refreshed', async () => {
  const { url, channel, proxy, writer } = await site();
  const { notes, errors } = await app(url, { channel, url: proxy.url });
  await notes.create({ id: 'a', title: 'one' });
  const note = recorded(notes.watchOne('a'), titleOf);
  await Promise.all([note.until('one'), notes.read('a')]);
  proxy.onRequest = (_text, link) => (link.cut(), false);
  for (const link of proxy.links) link.cut();
  await eventually(() => expect(errors).toEqual([expect.stringMatching(/cannot be heard/)]));
  await writer.notes.patch('a', { title: 'two' });
  expect([(await notes.read('a')).title, await failureOf(notes.read('a', { cache: 'only' })), note.results]).toEqual([
    'two',
    'CacheMissError',
    ['one'],
  ]);
  proxy.onRequest = () => true;
  await note.until('one', 'two');
  expect([(await notes.read('a')).title, (await notes.read('a', { cache: 'only' })).title, errors.length]).toEqual([
    'two',
    'two',
    1,
  ]);
});

test('a connection that has died in silence is noticed', async () => {
  const { url, channel, proxy } = await site();
  const note = recorded((await app(url, { channel, url: proxy.url })).notes.watchOne('a'), titleOf);
  await note.until(undefined);
  const [dead] = proxy.links;
  proxy.onRequest = (_text, link) => link !== dead;
  await onPostgres(url, `INSERT INTO note VALUES ('a', 'unheard')`);
  await eventually(() => expect(note.results).toEqual([undefined, 'unheard']), 1500);
});

test('a commit whose answer is lost clears the cache', async () => {
  const { proxy } = await site();
  for (const [key, changes, word] of [
    ['a', false, 'INSERT'],
    ['b', { channel: uniqueName() }, 'COMMIT'],
  ] as any) {
    const { notes } = await app(proxy.url, changes);
    await notes.findById(key);
    proxy.onRequest = (text, link) => void (link.cutsAtAnswer ||= text.includes(word));
    await expect(notes.create({ id: key })).rejects.toMatchObject({ outcomeUnknown: true });
    proxy.onRequest = () => true;
    expect(await notes.findById(key)).toMatchObject({ id: key });
  }
});

describeWithPgBouncer('behind PgBouncer in transaction mode', () => {
  test('it says that it hears nothing, and works with a URL of the server', async () => {
    const [url, channel] = [await behindPgBouncer(), uniqueName()];
    const [deaf, hearing] = [
      await app(url, { channel }),
      await app(url, { channel, url: process.env.TEST_DATABASE_URL }),
    ];
    const note = recorded(hearing.notes.watchOne('a'), titleOf);
    await Promise.all([note.until(undefined), deaf.notes.findById('a')]);
    await hearing.notes.create({ id: 'a', title: 'one' });
    await note.until(undefined, 'one');
    expect([(await deaf.notes.read('a')).title, deaf.errors]).toEqual([
      'one',
      [expect.stringMatching(/PgBouncer, give changes: \{ url \}/)],
    ]);
    await deaf.notes.patch('a', { title: 'two' });
    await note.until(undefined, 'one', 'two');
  });
});

test.each<any>([['yes'], [{ channel: 'a"b' }], [{ url: 'db' }], [{ chanel: 'a' }]])(
  'changes: %j is refused',
  (changes) => {
    expect(() => postgres('postgres://127.0.0.1/app', { changes })).toThrow(/changes/);
  },
);
