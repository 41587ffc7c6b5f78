// A read by key gives what it would alone, whichever others share its statement.
import { randomBytes } from 'node:crypto';
import { access, Allow, column, Context, defineModel, encrypted, id, tenant } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { BACKENDS, open, synced, temporaryPostgres } from '../../../test/support/backends';
import { integer, numbered, tables, text, unruled } from '../../../test/support/callers';

const UUID = 'abcdef00-0000-4000-8000-00000000000a';
const OTHER_UUID = 'abcdef00-0000-4000-8000-00000000000b';

const outcomeOf = (read) =>
  read.then(
    (model) => model?.id,
    (error) => error.name,
  );
const together = (repository, keys) => Promise.all(keys.map((key) => outcomeOf(repository.findById(key))));

async function existing(dbType, stored, type: any = 'string') {
  const db = open(postgres(await temporaryPostgres()));
  await db.adapter.execute(sql`
    CREATE TYPE mood AS ENUM ('calm', 'cross');
    CREATE DOMAIN capitals AS text CHECK (VALUE ~ '^[A-Z]+$');
    CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    CREATE TABLE entry (id ${sql.raw(dbType)} PRIMARY KEY, part integer DEFAULT 1)`);
  for (const key of stored) await db.adapter.execute(sql`INSERT INTO entry VALUES (${key})`);
  const keyed = (name, part): any =>
    db.repository(defineModel(name, { id: [id(), column(type)], part }, { table: 'entry' }));
  return { db, entries: keyed('Entry', integer()), parts: keyed('Part', integer(id())) };
}

function statementsOf(db) {
  const statements = [];
  db.on('query', (event) => statements.push(event));
  return statements;
}

describe.each([
  { dbType: 'char(3)', stored: ['a', 'bbb'], keys: ['a', 'bbb', 'a  ', 'c'], found: ['a  ', 'bbb', 'a  ', undefined] },
  { dbType: 'char(3)', stored: ['a', 'b'], keys: ['b', 'c', 'a'], found: ['b  ', undefined, 'a  '] },
  { dbType: 'text COLLATE caseless', stored: ['Ab'], keys: ['ab', 'Ab', 'c'], found: ['Ab', 'Ab', undefined] },
  { dbType: 'capitals', stored: ['EU'], keys: ['eu', 'EU'], found: [undefined, 'EU'] },
  {
    dbType: 'text COLLATE caseless',
    type: 'uuid',
    stored: [UUID.toUpperCase(), OTHER_UUID],
    keys: [UUID, OTHER_UUID],
    found: [UUID.toUpperCase(), OTHER_UUID],
  },
])('the keys $keys in a column of $dbType', ({ dbType, type, stored, keys, found }) => {
  test('find what they find alone, also as part of a key', async () => {
    const { entries, parts } = await existing(dbType, stored, type);
    for (const [i, key] of keys.entries()) expect(await together(entries, [key])).toEqual([found[i]]);
    expect(await together(entries, keys)).toEqual(found);
    const pairs = keys.map((key) => ({ id: key, part: 1 }));
    expect(await together(parts, pairs)).toEqual(found);
  });

  test('are all read before a write that their transaction asks for later', async () => {
    const { db, entries } = await existing(dbType, stored, type);
    const results = await db.transaction(() =>
      Promise.all([together(entries, keys), entries.deleteWhere({ part: 1 })]),
    );
    expect(results).toEqual([found, stored.length]);
  });

  test('find the same in readAll', async () => {
    const { entries } = await existing(dbType, stored, type);
    const models = await entries.readAll(keys.filter((_key, i) => found[i]));
    expect(models.map((model) => model.id)).toEqual(found.filter(Boolean));
  });
});

test('many keys that are spelt otherwise leave most of the pool to others', async () => {
  const keys = Array.from({ length: 50 }, (_key, i) => String(i));
  const { db, entries } = await existing('char(3)', keys);
  expect(await together(entries, keys)).toEqual(keys.map((key) => key.padEnd(3)));
  expect((db.adapter as any).poolStats()[0].open).toBeLessThanOrEqual(4);
});

test('a key that the server refuses fails alone', async () => {
  const { entries } = await existing('mood', ['calm']);
  expect(await together(entries, ['calm', 'giddy', 'cross'])).toEqual(['calm', 'QueryError', undefined]);
});

test('a row that cannot be decrypted fails only its reader', async () => {
  const Note = numbered('Note', { secret: text(encrypted()) });
  const encryption = { keys: { only: randomBytes(32) }, current: 'only' };
  const db = await synced(postgres(await temporaryPostgres()), [Note], { encryption });
  await db.repository(Note).createAll([{ secret: 'a' }, { secret: 'b' }]);
  await db.adapter.execute(sql`UPDATE note SET secret = 'damaged' WHERE id = 2`);
  expect(await together(db.repository(Note), [1, 2, 3])).toEqual([1, 'EncryptionError', undefined]);
});

test.each([
  { type: 'integer', keyAt: Number, statements: 1 },
  { type: 'string', keyAt: String, statements: 2 },
])('a hundred $type keys of which most are missing take $statements', async ({ type, keyAt, statements }) => {
  const { db, entries } = await existing(type === 'string' ? 'text' : type, [keyAt(7)], type);
  const sent = statementsOf(db);
  const keys = Array.from({ length: 100 }, (_key, i) => keyAt(i));
  expect(await together(entries, keys)).toEqual(keys.map((key, i) => (i === 7 ? key : undefined)));
  expect(sent).toHaveLength(statements);
});

describe.each(BACKENDS)('on %s, as on every backend,', (backend) => {
  const readsUnder = (repository, values, change) =>
    Promise.all(values.map((value) => (change(value), outcomeOf(repository.findById(1)))));

  test('a read does not see the row that its transaction goes on to create', async () => {
    const [tags, db] = await tables(backend, defineModel('Tag', { id: text(id()) }));
    await tags.create({ id: 'a' });
    const [found] = await db.transaction(() => Promise.all([together(tags, ['a', 'b']), tags.create({ id: 'b' })]));
    expect(found).toEqual(['a', undefined]);
  });

  test("a caller's refusal is its own", async () => {
    const [notes] = await tables(backend, numbered('Note', { company: text(tenant()) }));
    await Context.run({ tenant: 'acme' }, () => notes.create({}));
    const reads = [notes.findById(1), unruled(() => notes.findById(1))];
    expect(await Promise.all(reads.map(outcomeOf))).toEqual(['ForbiddenError', 1]);
    const found = await Context.run({}, () =>
      readsUnder(notes, [undefined, 'acme', 'bolt'], (name) => Context.current.set('tenant', name)),
    );
    expect(found).toEqual(['ForbiddenError', 1, undefined]);
  });

  test('a rule reads the context as it was at the call', async () => {
    const read = Allow.where((context) => ({ region: context.get('region') }));
    const [shops] = await tables(backend, numbered('Shop', { region: text() }, access({ read })));
    await unruled(() => shops.create({ region: 'eu' }));
    const found = await Context.run({ user: 1 }, () =>
      readsUnder(shops, ['us', 'eu'], (region) => Context.current.set('region', region)),
    );
    expect(found).toEqual([undefined, 1]);
  });

  test('a rule reads the user as it was at the call', async () => {
    const [notes] = await tables(
      backend,
      numbered('Note', { ownerId: integer() }, access({ read: Allow.owner('ownerId') })),
    );
    await unruled(() => notes.create({ ownerId: 2 }));
    const user = { id: 0 };
    expect(await Context.run({ user }, () => readsUnder(notes, [1, 2], (key) => (user.id = key)))).toEqual([
      undefined,
      1,
    ]);
  });
});
