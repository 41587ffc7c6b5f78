import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { column, ConnectionError, defineModel, id, ModelDefinitionError, UnsupportedError } from 'decorm';
import { connect } from 'decorm/connect';
import { Migrator } from 'decorm/sql';
import { sqlite } from 'decorm/sqlite';
import { afterThisTest, open, synced, temporaryFile, temporaryFolder } from '../../../test/support/backends';

const SECRET = 'a-secret-of-the-house';
const BYTES = new Uint8Array(32).fill(7);
const Note = defineModel('Note', { id: [id(), column('integer')], text: [column('string')] });

const notesAt = (path, options): any => open(sqlite(path, options), [Note]).repository(Note);
const exposed = (path) =>
  readdirSync(dirname(path)).filter((name) => readFileSync(join(dirname(path), name)).includes(SECRET));

async function filled(options) {
  const path = temporaryFile();
  const db: any = await synced(sqlite(path, options), [Note]);
  await db.repository(Note).create({ id: 1, text: SECRET });
  return { db, path };
}

test.each([["it's; a phrase"], [BYTES]])(
  'neither the file nor its log shows a value, and the key opens it',
  async (key) => {
    const { db, path } = await filled({ key });
    expect(exposed(path)).toEqual([]);
    // Reading during a transaction takes a second connection.
    await db.transaction(async () => {
      await db.repository(Note).create({ id: 2 });
      expect(await db.transaction(() => db.repository(Note).count(), { propagation: 'none' })).toBe(1);
    });
    await db.close();
    expect([exposed(path), await notesAt(path, { key }).pluck('text')]).toEqual([[], [SECRET, null]]);
  },
);

test('a wrong, missing or needless key is refused, and the file is left as it is', async () => {
  const [locked, plain] = [await filled({ key: BYTES }), await filled({})];
  await Promise.all([locked.db.close(), plain.db.close()]);
  expect(exposed(plain.path)).toEqual(['test.db']);
  for (const [{ path }, options] of [
    [locked, { key: 'guess' }],
    [locked, {}],
    [plain, { key: 'guess' }],
  ] as const) {
    const before = readFileSync(path);
    const error = await notesAt(path, options)
      .create({ id: 2 })
      .catch((one) => one);
    expect(error).toBeInstanceOf(ConnectionError);
    expect(error.message).toMatch(/made with that key/);
    expect([error.message.includes('guess'), readFileSync(path).equals(before)]).toEqual([false, true]);
  }
});

test.each([undefined, null, '', new Uint8Array(16), 5])('a key of %p never means a plain file', async (key: any) => {
  expect(() => sqlite(temporaryFile(), { key })).toThrow(ModelDefinitionError);
  await expect(connect(`sqlite:${temporaryFile()}`, { sqliteKey: key })).rejects.toThrow(ModelDefinitionError);
});

test('snapshots are under the same key, and are put back by hand', async () => {
  const { db, path } = await filled({ key: BYTES });
  writeFileSync(`${path}.bytes`, await db.adapter.snapshot());
  await db.adapter.snapshot(`${path}.file`);
  expect(exposed(path)).toEqual([]);
  for (const copy of ['bytes', 'file'])
    expect(await notesAt(`${path}.${copy}`, { key: BYTES }).pluck('text')).toEqual([SECRET]);
  await expect(db.adapter.restore(`${path}.file`)).rejects.toThrow(UnsupportedError);
});

test('migrations run under the key, and so does the copy before a lossy one', async () => {
  const { path } = await filled({ key: BYTES });
  const models = [defineModel('Note', { id: [id(), column('string')] })];
  const db = await connect(`sqlite:${path}`, { models, sqliteKey: BYTES });
  afterThisTest(() => db.close());
  const folder = temporaryFolder();
  const migrator = new Migrator(db, { folder });
  await migrator.generate('drop', { allowDataLoss: true });
  writeFileSync(join(folder, '99999999999999_tidy.sql'), '-- decorm:no-transaction\n-- up\nVACUUM;');
  const [{ snapshot }] = await migrator.up();
  expect([exposed(path), await migrator.check()]).toEqual([[], []]);
  expect(await notesAt(snapshot, { key: BYTES }).pluck('text')).toEqual([SECRET]);
});
