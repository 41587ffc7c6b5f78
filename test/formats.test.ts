import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { keyValueStore, Model, UniqueViolationError, verifyHash } from 'decorm';
import { attachmentStore, importFile } from 'decorm/files';
import { ChangeSet } from 'decorm/internal';
import { cached } from 'decorm/layers';
import { memory } from 'decorm/memory';
import { postgres } from 'decorm/postgres';
import { Migrator } from 'decorm/sql';
import { sqlite } from 'decorm/sqlite';
import { readPayload } from '../packages/postgres/src/changes/payloads';
import { world } from '../packages/sync/test/world';
import { BEETLE, ENCRYPTION, KEEPER, Keeper, KEY, Specimen } from './fixtures/formats/specimen';
import { onPostgres, open, synced, temporaryFile, temporaryPostgres } from './support/backends';

// The fixtures are what version 1 of each format wrote. Never write one anew: a new version gets a file beside it.

const pathOf = (name) => join(__dirname, 'fixtures/formats', name);
const textOf = (name) => readFileSync(pathOf(name), 'utf8');

function copyOf(name) {
  const path = temporaryFile();
  copyFileSync(pathOf(name), path);
  return path;
}

const databaseOn = (adapter) =>
  open(adapter, [Specimen, Keeper], {
    encryption: ENCRYPTION,
    attachments: attachmentStore.directory(pathOf('attachments-1')),
  });

const OPENERS = {
  async 'a memory snapshot'() {
    const adapter = memory();
    const db = databaseOn(adapter);
    await adapter.restore(pathOf('memory-snapshot-1.json'));
    return db;
  },
  'a SQLite file': async () => databaseOn(sqlite(copyOf('sqlite-1.db'))),
  'an encrypted SQLite file': async () => databaseOn(sqlite(copyOf('sqlite-encrypted-1.db'), { key: KEY })),
  async 'a PostgreSQL dump'() {
    const url = await temporaryPostgres();
    await onPostgres(url, textOf('postgres-1.sql'));
    return databaseOn(postgres(url));
  },
};

const specimens = async () => (await OPENERS['a memory snapshot']()).repository(Specimen);

describe.each(Object.entries(OPENERS))('%s', (_format, opened) => {
  test('gives a value of every type, finds its row by each, and numbers on past a deleted row', async () => {
    const repository = (await opened()).repository(Specimen);
    expect(await repository.read(1)).toMatchObject(BEETLE);
    for (const field of ['name', 'reference', 'cells', 'weight', 'price', 'alive', 'foundAt', 'shownOn', 'photo'])
      expect(await repository.pluck('id', { where: { [field]: BEETLE[field] } })).toEqual([1]);
    const [stored, again] = [await repository.read(1), await repository.create(BEETLE)];
    expect(again).toMatchObject({ id: 4, fingerprint: stored.fingerprint });
  });

  test('has encrypted values, a searchable digest, a hash, an attachment and a key-value store', async () => {
    const db = await opened();
    const keeper = await db.repository(Keeper).findOneOrFail({ where: { passport: KEEPER.passport } });
    expect(keeper.bornAt).toEqual(KEEPER.bornAt);
    expect(await verifyHash(keeper, 'password', KEEPER.password)).toBe(true);
    expect([keeper.contract.name, await keeper.contract.text()]).toEqual(['contract.txt', 'Signed']);
    expect(await keyValueStore(db, 'settings').get('opening:hours')).toEqual({ from: 9 });
    await expect(db.repository(Keeper).create(KEEPER)).rejects.toThrow(UniqueViolationError);
  });
});

describe.each([
  ['sqlite-migrations-1', OPENERS['a SQLite file']],
  ['postgres-migrations-1', OPENERS['a PostgreSQL dump']],
])('the folder %s', (folder, opened) => {
  test('counts as applied, leaves no drift, and runs down and up again', async () => {
    const migrator = new Migrator(await opened(), { folder: pathOf(folder) });
    const states = async () => (await migrator.status()).map(({ state }) => state);
    expect([await states(), await migrator.check()]).toEqual([['applied'], []]);
    await migrator.down();
    expect(await states()).toEqual(['pending']);
    await migrator.up();
    expect([await states(), await migrator.check()]).toEqual([['applied'], []]);
  });
});

test('a serialized model comes back with its types, and has the hash that it had', () => {
  const beetle = Model.deserialize(textOf('serialized-1.json'));
  expect(beetle).toBeInstanceOf(Specimen);
  expect(beetle).toMatchObject(BEETLE);
  expect(beetle.hash()).toBe(textOf('model-hash-1.txt'));
});

test('a cursor goes on from its row', async () => {
  const { items } = await (await specimens()).scroll({ order: { foundAt: 'asc' }, after: textOf('cursor-1.txt') });
  expect(items.map(({ name }) => name)).toEqual(['Moss']);
});

test.each(['csv', 'tsv', 'json', 'jsonl'])('an export as %s imports as the rows that it was made of', async (kind) => {
  const repository = (await synced(memory(), [Specimen])).repository(Specimen);
  await importFile(repository, pathOf(`export-1.${kind}`));
  expect(await repository.find()).toEqual(await (await specimens()).find());
});

test("a cache goes by a store's tokens, and a write replaces the one that other releases look at", async () => {
  const stored = JSON.parse(textOf('cache-1.json'));
  const items = new Map<string, string>(Object.entries(stored));
  const store = {
    get: async (keys) => keys.map((key) => items.get(key)),
    set: async (key, text) => items.set(key, text),
  };
  const inner = memory();
  await inner.restore(pathOf('memory-snapshot-1.json'));
  const repository = open(cached(inner, { store }), [Specimen]).repository(Specimen);
  const tokens = () => [items.get('all'), items.get('table:specimen')];

  expect(await repository.read(1)).toMatchObject(BEETLE);
  expect(tokens()).toEqual([stored.all, stored['table:specimen']]);
  await repository.patch(1, { legs: 5 });
  expect(tokens()).toEqual([stored.all, expect.not.stringContaining(stored['table:specimen'])]);
  expect((await repository.read(1)).legs).toBe(5);
});

test('notifications name rows by one key or several, a table, or anything', () => {
  const payloads = textOf('notify-1.jsonl').trim().split('\n');
  expect(payloads.map((payload) => readPayload(payload).changes)).toEqual([
    new ChangeSet().add('specimen', ['1']),
    new ChangeSet().add('decorm_key_values', ['["é","settings"]']),
    new ChangeSet().add('specimen'),
    ChangeSet.ANYTHING,
  ]);
});

test("a server answers a device's pushes and pulls as it did", async () => {
  const { ask } = await world();
  // A row's stamp and a cursor go by the clock.
  const timeless = (answer) =>
    JSON.parse(JSON.stringify(answer), (key, value) => (['updatedAt', 'cursor'].includes(key) ? typeof value : value));
  for (const { route, body, answer } of JSON.parse(textOf('sync-wire-1.json')))
    expect(timeless((await ask('POST', `/-/sync/${route}`, body)).body)).toMatchObject(timeless(answer));
});
