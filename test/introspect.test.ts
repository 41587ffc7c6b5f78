import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeWithChinook } from './support/chinook';
import { apps, TSCONFIG } from './support/command';
import { dump, raw, SQL_BACKENDS, temporaryDatabase, temporaryUrl } from './support/migrations';
import { TSC } from './support/project';

const newApp = apps();

/** Prints every row of every model, with each of its relations loaded. */
const READER = `import { describeModel } from 'decorm';
  import { connect } from 'decorm/connect';
  import { models } from './models';
  declare const process: { env: Record<string, string> };
  async function main() {
    const db = await connect(process.env.DATABASE_URL, { models });
    const tables: Record<string, unknown> = {};
    for (const { name, relations } of models.map((one) => describeModel(one))) {
      tables[name] = await db.repository(name).find();
      for (const relation in relations) await db.repository(name).find({ include: { [relation]: true }, limit: 3 } as never);
    }
    console.log(JSON.stringify(tables, (_, value) => (typeof value === 'bigint' ? String(value) : value)));
    await db.close();
  }
  void main();`;

/** Introspects, compiles strictly, reads everything and checks for drift. */
async function adopt(url, script) {
  await raw(url, script);
  const app = newApp(url);
  const { warnings } = JSON.parse(await app.ok(['introspect', '--out', 'models', '--url', url, '--json']));
  app.write({
    'tsconfig.json': {
      compilerOptions: { ...TSCONFIG.compilerOptions, outDir: 'out', noUnusedLocals: true, skipLibCheck: true },
      files: ['read.ts'],
    },
    'decorm.config.ts': `import { models } from './models';\nexport default { url: process.env.DATABASE_URL, models };`,
    'read.ts': READER,
  });
  await app.node(TSC);
  const tables = JSON.parse(await app.node('out/read.js'));
  expect(await app.ok('migrate check')).toMatch(/No drift/);
  return { app, warnings, tables, source: (name) => app.read(`models/${name}.ts`) };
}

describeWithChinook('Chinook', () => {
  test.each(SQL_BACKENDS)('on %s gives models that compile, read every row and have no drift', async (backend) => {
    const script = readFileSync(join(process.env.CHINOOK_DIR, `${backend}.sql`), 'utf8');
    const { app, tables, source, warnings } = await adopt(await temporaryUrl(backend), `BEGIN; ${script}; COMMIT`);
    expect([warnings, Object.keys(tables).length, Object.values(tables).flat().length]).toEqual([[], 11, 15_607]);
    expect(tables.Invoice[0]).toMatchObject({ invoiceId: 1, total: '1.98', invoiceDate: '2021-01-01T00:00:00.000Z' });
    expect(source('playlist')).toContain(
      '@manyToMany(() => Track, { through: () => PlaylistTrack }) tracks?: Track[];',
    );
    expect(source('album')).toContain('@belongsTo(() => Artist) artist?: Related<Artist>;');
    expect(await app.fails('introspect --out models', 1)).toMatch(/exists already.*--force/);
  });
});

const ON_BOTH = `
  CREATE TABLE "order lines" ("order no" integer, "2nd" integer, "hash" text, "class" text, "it's ""odd""" text, "größe" integer, PRIMARY KEY ("order no", "2nd"));
  CREATE TABLE shipment (id integer PRIMARY KEY, a integer, b integer, FOREIGN KEY (b, a) REFERENCES "order lines" ("2nd", "order no"));
  CREATE TABLE log (message text NOT NULL);
  CREATE TABLE people (id integer PRIMARY KEY, parent_id integer REFERENCES people (id) ON DELETE SET NULL,
    email varchar(40) UNIQUE, age integer CHECK (age >= 0), size text CHECK (size IN ('s', 'm')), months integer GENERATED ALWAYS AS (age * 12) STORED);
  CREATE TABLE follows (follower_id integer REFERENCES people (id), followed_id integer REFERENCES people (id), PRIMARY KEY (follower_id, followed_id));
  CREATE TABLE passport (person_id integer PRIMARY KEY REFERENCES people (id) ON DELETE CASCADE, email varchar(40) REFERENCES people (email));
  CREATE TABLE model (id integer PRIMARY KEY, "constructor" text);
  CREATE TABLE unusable ("__proto__" text);
  CREATE INDEX by_lower_email ON people (lower(email));
  CREATE INDEX grown ON people (email) WHERE age > 17;
  CREATE VIEW adults AS SELECT id, email FROM people WHERE age > 17;
  INSERT INTO "order lines" VALUES (1, 2, 'h', 'c', 'o', 3);
  INSERT INTO shipment VALUES (1, 1, 2);
  INSERT INTO log VALUES (''), ('');
  INSERT INTO people (id, parent_id, email, age) VALUES (1, NULL, 'a', 40), (2, 1, 'b', 4);
  INSERT INTO follows VALUES (2, 1);
  INSERT INTO passport VALUES (1, 'a');
  INSERT INTO model VALUES (1, 'c');`;

describe.each(SQL_BACKENDS)('on %s', (backend) => {
  test('odd names, composite and missing keys, self-references, views and generated columns', async () => {
    const { app, tables, source, warnings } = await adopt(await temporaryUrl(backend), ON_BOTH);
    expect(tables).toMatchObject({
      OrderLine: [{ orderNo: 1, column2nd: 2, hashValue: 'h', class: 'c', itSOdd: 'o', größe: 3 }],
      Log: [{ message: '' }, { message: '' }],
      Person: [{ months: 480 }, { parentId: 1 }],
      Adult: [{ id: 1, email: 'a' }],
      ModelRow: [{ constructorValue: 'c' }],
    });
    expect(warnings).toEqual([
      expect.stringMatching(/^"unusable" is left out/),
      expect.stringMatching(/^Log has no key/),
    ]);
    expect(source('person')).toMatch(/\/\/ .*lower\([^]*size\?: 's' \| 'm' \| null[^]*children\?: Person\[\]/);
    expect(source('person')).toMatch(/@manyToMany.* followers\?: Person\[\]/s);
    expect(source('passport')).not.toContain('@generated');
    app.write({ 'adults.csv': 'id,email\n9,z' });
    expect(await app.fails('import Adult adults.csv', 1)).toMatch(/view/);
  });

  test('a database that Decorm made gives models that make the same one', async () => {
    const [first, second] = [await temporaryUrl(backend), await temporaryUrl(backend)];
    const origin = newApp(first);
    origin.declare(`
      @model() @unique(['name', 'kind'], { where: { isOpen: true } }) @check(Op.or({ isOpen: false }, { price: Op.gt('0') }))
      class Shop extends Model {
        @id() @generated() id!: number; @required() @column({ length: 9 }) name!: string;
        @column({ values: ['a', 'b'], dbDefault: "'a'" }) kind!: string; @column() isOpen!: boolean;
        @column('decimal', { precision: 9, scale: 2 }) price!: string; @column('bigint') visits!: bigint;
        @column('json') extra!: object; @column('bytes') logo!: Uint8Array; @column('date') since!: string;
        @column() rating!: number; @createdAt() createdAt!: Date; @version() version!: number;
      }
      @model() class Till extends Model { @id() @column('uuid') id!: string; @belongsTo(() => Shop) shop?: Shop; }`);
    const { app } = await adopt(first, await origin.ok('schema'));
    await raw(second, await app.ok('schema'));
    expect(await dump(second)).toEqual(await dump(first));
  });
});

test("PostgreSQL's schemas, enums, domains, arrays, partitions and types without a name", async () => {
  const url = await temporaryDatabase();
  const { app, tables, source } = await adopt(
    url,
    `CREATE SCHEMA archive;
    CREATE TYPE mood AS ENUM ('sad', 'it''s ok');
    CREATE DOMAIN price AS numeric(8, 2) CHECK (VALUE >= 0);
    CREATE TYPE pair AS (a integer, b text);
    CREATE TABLE thing (id bigserial PRIMARY KEY, mood mood NOT NULL DEFAULT 'sad', moods mood[], cost price, tags text[] DEFAULT '{}',
      address inet, spell interval, spot point, words tsvector, span int4range, pair pair, at time, cash money, small smallint,
      rough real, code char(3), free numeric, local timestamp, doc json, serial integer GENERATED ALWAYS AS IDENTITY);
    COMMENT ON TABLE thing IS 'Ends */ a comment';
    CREATE TABLE archive.thing (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), thing_id bigint REFERENCES thing);
    CREATE TABLE reading (day date, n integer, PRIMARY KEY (day, n)) PARTITION BY RANGE (day);
    CREATE TABLE reading_2025 PARTITION OF reading FOR VALUES FROM ('2025-01-01') TO ('2026-01-01');
    CREATE MATERIALIZED VIEW totals AS SELECT count(*) AS total FROM thing;
    INSERT INTO reading VALUES ('2025-03-04', 1);
    INSERT INTO thing VALUES (7, 'it''s ok', '{sad}', 1.5, '{a,"b c"}', '10.0.0.0/8', '1 day 02:00', '(1,2)', 'a b', '[1,5)', '(1,x)',
      '09:30', 2.5, 1, 0.5, 'ab', 1.250, '2025-03-04 09:30', '{"a": 1}');`,
  );
  expect(Object.keys(tables)).toEqual(['ArchiveThing', 'Reading', 'Thing', 'Total']);
  expect(tables.Reading).toEqual([{ day: '2025-03-04', n: 1 }]);
  expect(tables.Thing).toMatchObject([
    {
      id: '7',
      mood: "it's ok",
      moods: ['sad'],
      cost: '1.50',
      address: '10.0.0.0/8',
      spot: '(1,2)',
      span: '[1,5)',
      pair: '(1,x)',
    },
  ]);
  expect(source('thing')).toMatch(/dbType: 'inet'/);

  const everything = `SELECT (to_jsonb(thing) - 'serial')::text AS row FROM thing`;
  const before = await raw(url, everything);
  await app.ok('export Thing things.csv');
  await raw(url, 'DELETE FROM thing');
  await app.ok('import Thing things.csv');
  expect(await raw(url, everything)).toEqual(before);
});

test("SQLite's loose types, row ids and virtual tables", async () => {
  const { tables } = await adopt(
    await temporaryUrl('sqlite'),
    `CREATE TABLE loose (id INTEGER PRIMARY KEY AUTOINCREMENT, anything, flag BOOLEAN DEFAULT 0, made DATETIME DEFAULT CURRENT_TIMESTAMP,
      big INTEGER, amount NUMERIC, data BLOB, name TEXT COLLATE NOCASE);
    CREATE TABLE tight (code TEXT PRIMARY KEY, loose INT REFERENCES loose) WITHOUT ROWID, STRICT;
    CREATE VIRTUAL TABLE search USING fts5(body);
    INSERT INTO loose VALUES (1, 'text', 1, '2025-03-04 09:30:00', 9007199254740993, 1.5, x'00', 'A');
    INSERT INTO tight VALUES ('a', 1);`,
  );
  expect(Object.keys(tables)).toEqual(['Loose', 'Search', 'Tight']);
  expect(tables.Loose).toMatchObject([
    { anything: 'text', flag: true, made: '2025-03-04T09:30:00.000Z', big: '9007199254740993' },
  ]);
});

test('a SQLite time that is kept as a number gets a default that is one too', async () => {
  const { source } = await adopt(
    await temporaryUrl('sqlite'),
    `CREATE TABLE visit (id INTEGER PRIMARY KEY, made DATETIME NOT NULL DEFAULT CURRENT_TIMESTAMP, seen DATETIME DEFAULT CURRENT_TIMESTAMP,
      grade grade CHECK (grade IN ('a', 'b')));
    INSERT INTO visit VALUES (1, 1741080600000, 1741080600, 'a');`,
  );
  expect(source('visit')).toMatch(/default: \(\) => Date\.now\(\)[^]*made![^]*Date\.now\(\) \/ 1000[^]*seen/);
});
