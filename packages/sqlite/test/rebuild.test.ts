import { readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { column, defineModel, generated, id, required } from 'decorm';
import { sql } from 'decorm/sql';
import { dump, siteOn } from '../../../test/support/migrations';

const SCHEMA = `
  CREATE TABLE [Shelf] (
    Id INTEGER PRIMARY KEY AUTOINCREMENT, -- never reused
    \`Label\` VARCHAR(5) COLLATE NOCASE CONSTRAINT filled CHECK (label <> 'x, y'),
    note TEXT DEFAULT "none");
  CREATE TABLE book (id INTEGER PRIMARY KEY, shelf_id INTEGER REFERENCES shelf ON DELETE CASCADE);
  CREATE TABLE log (entry TEXT);
  CREATE INDEX by_length ON shelf (length(label));
  CREATE VIEW labels AS SELECT label FROM shelf;
  CREATE TRIGGER shelved AFTER INSERT ON shelf BEGIN INSERT INTO log VALUES (new.label); END;
  CREATE TRIGGER unshelved AFTER DELETE ON shelf BEGIN INSERT INTO log VALUES ('gone'); END;
  INSERT INTO shelf (label) VALUES ('one'), ('two');
  DELETE FROM shelf WHERE id = 2;
  INSERT INTO book VALUES (1, 1)`;

const note = [column('string', { dbDefault: "'none'" })];
const shelf = (fields) => [defineModel('Shelf', { id: [id(), generated('increment')], ...fields })];
const widened = () => shelf({ label: [column('string', { length: 9 })], note });
const snapshotsOf = ({ url }) => readdirSync(dirname(url.slice(7))).filter((name) => name.includes('.snapshot'));

let site;
beforeEach(async () => {
  site = await siteOn('sqlite');
  await site.raw(SCHEMA);
});

test('a rebuild keeps rows, numbering, collations, checks, indexes, triggers and views, under a new name too', async () => {
  const before = await dump(site.url);
  const { db, migrator } = await site.evolve(
    shelf({ title: [column('string', { length: 9, renamedFrom: 'label' })], note }),
  );
  expect((await db.repository('Shelf').create({ title: 'three' })).id).toBe(3);
  expect((await site.raw('SELECT entry FROM log')).map(({ entry }) => entry)).toEqual(['one', 'two', 'gone', 'three']);
  expect(await site.raw("SELECT * FROM labels WHERE title = 'ONE'")).toEqual([{ title: 'one' }]);
  await expect(db.repository('Shelf').create({ title: 'x, y' })).rejects.toThrow(/filled/);
  expect(await site.raw('SELECT * FROM book')).toEqual([{ id: 1, shelf_id: 1 }]);
  expect(await db.adapter.execute(sql`SELECT * FROM pragma_foreign_keys, pragma_legacy_alter_table`)).toEqual([
    { foreign_keys: 1, legacy_alter_table: 0 },
  ]);
  expect(snapshotsOf(site)).toEqual([]);
  await migrator.down();
  const loosely = (lines) => lines.map((line) => line.toLowerCase().replace(/["']/g, '')).sort();
  expect(loosely(await dump(site.url))).toEqual(loosely(before));
});

test('it keeps an index or trigger that only this database has, and refuses to lose such a column', async () => {
  const { migrator } = await site.open(widened());
  await migrator.generate('widen');
  await site.raw(
    "ALTER TABLE shelf ADD COLUMN late TEXT DEFAULT 'kept'; CREATE INDEX extra ON shelf (note DESC); CREATE TRIGGER more AFTER UPDATE ON shelf BEGIN SELECT 1; END",
  );
  await expect(migrator.up()).rejects.toThrow(/rebuilds "Shelf" without the column "late"/);
  expect(await site.raw('SELECT late FROM shelf')).toEqual([{ late: 'kept' }]);
  await site.raw('ALTER TABLE shelf DROP COLUMN late');
  await migrator.up();
  expect(await site.raw("SELECT name FROM sqlite_schema WHERE name IN ('extra', 'more')")).toHaveLength(2);
});

test('a migration that would break a view or orphan a row is undone, and foreign keys are on again', async () => {
  const { db, migrator } = await site.open(shelf({ note: [...note, required()] }));
  const { path } = await migrator.generate('drop', { allowDataLoss: true });
  await expect(migrator.up()).rejects.toThrow(/would break a view or trigger \(error in view labels/);
  site.write(path.slice(site.folder.length), '-- up\nDELETE FROM shelf');
  await expect(migrator.up()).rejects.toThrow(/would leave rows of "book" that refer to no row of "shelf"/);
  await expect(db.adapter.execute(sql`INSERT INTO book VALUES (2, 99)`)).rejects.toThrow(/FOREIGN KEY/);
  expect([await site.raw('SELECT * FROM labels'), snapshotsOf(site)]).toEqual([[{ Label: 'one' }], []]);
});

test('orphans that were there before do not stop it', async () => {
  await site.raw('BEGIN; COMMIT; PRAGMA foreign_keys = OFF; INSERT INTO book VALUES (2, 99)');
  expect((await site.evolve(widened())).run).toBeDefined();
});

test('a lossy migration first takes a snapshot, which brings the data back', async () => {
  const { db, migrator, run } = await site.evolve(shelf({ label: [column('string', { length: 5 })] }), {
    allowDataLoss: true,
  });
  expect(snapshotsOf(site)).toEqual([expect.stringMatching(/^test\.db\.\d{14}\.before-up-\d{14}_step\.snapshot$/)]);
  await db.adapter.restore(run.snapshot);
  expect([await site.raw('SELECT note FROM shelf'), (await migrator.status())[0].state]).toEqual([
    [{ note: 'none' }],
    'pending',
  ]);
});

const key = [id(), column('string')];

test('a rebuild keeps the hidden row numbers, by which a full-text index finds rows', async () => {
  await site.raw(`CREATE TABLE page (code TEXT PRIMARY KEY NOT NULL, body VARCHAR(5));
    INSERT INTO page (rowid, code, body) VALUES (4, 'b', 'tea'), (9, 'a', 'milk');
    CREATE VIRTUAL TABLE search USING fts5(body, content=page); INSERT INTO search (search) VALUES ('rebuild')`);
  await site.evolve([defineModel('Page', { code: key, body: [column('string')] })]);
  expect(await site.raw("SELECT body FROM search('milk')")).toEqual([{ body: 'milk' }]);
});

test.each([
  ['UPDATE page SET seen = 1'],
  ["INSERT INTO page (code, seen) VALUES ('a', 1)"],
  ["INSERT INTO page VALUES ('a', 1)"],
])('a column stays while a trigger writes it: %s', async (action) => {
  await site.raw(`CREATE TABLE page (code TEXT PRIMARY KEY NOT NULL, seen INTEGER);
    CREATE TRIGGER see AFTER INSERT ON book BEGIN ${action}; END`);
  const evolving = site.evolve([defineModel('Page', { code: key })], { allowDataLoss: true });
  await expect(evolving).rejects.toThrow(/would break a view or trigger/);
  await site.raw('INSERT INTO book VALUES (2, 1)');
});

test("the name of a PostgreSQL enum does not turn '01' into a number", async () => {
  const grade = [column('string', { dbType: 'grade', values: ['01', '02'] })];
  const { db } = await site.evolve([defineModel('Page', { code: key, grade })]);
  expect((await db.repository('Page').create({ code: 'a', grade: '01' })).grade).toBe('01');
});

test('a type that SQLite keeps as a float counts as a loss for long decimals', async () => {
  const page = (options) => [
    defineModel('Page', { code: key, sum: [column('decimal', { precision: 30, scale: 2, ...options })] }),
  ];
  await site.evolve(page({}));
  await expect(site.evolve(page({ dbType: 'decimal(30, 2)' }))).rejects.toThrow(/may be rounded/);
});

test('a STRICT table is given only the types that it can have', async () => {
  await site.raw('CREATE TABLE page (code TEXT PRIMARY KEY NOT NULL) STRICT');
  const page = (options) => [defineModel('Page', { code: key, seen: [column('boolean', options)] })];
  await expect(site.evolve(page({}))).rejects.toThrow(/STRICT table.*dbType/);
  const { db } = await site.evolve(page({ dbType: 'INTEGER' }));
  expect((await db.repository('Page').create({ code: 'a', seen: true })).seen).toBe(true);
});
