import { readdirSync } from 'node:fs';
import {
  belongsTo,
  check,
  column,
  defineModel,
  encrypted,
  generated,
  id,
  index,
  MigrationError,
  Op,
  required,
  unique,
  version,
} from 'decorm';
import { connect } from 'decorm/connect';
import { schemaSql } from 'decorm/sql';
import { afterThisTest } from '../../../test/support/backends';
import { dump, siteAt, siteOn, SQL_BACKENDS, temporaryDatabase } from '../../../test/support/migrations';

const key = () => [id(), generated('increment')];
const item = (fields, options = {}) => defineModel('Item', { id: key(), ...fields }, options);
const LOSSY = { allowDataLoss: true };

describe.each(SQL_BACKENDS)('on %s', (backend) => {
  let site;
  beforeEach(async () => void (site = await siteOn(backend)));

  async function filled(fields, ...rows) {
    const { db } = await site.evolve([item(fields)]);
    await db.repository('Item').createAll(rows);
  }
  const valuesOf = async ({ db }, field) => (await db.repository('Item').find()).map((row) => row[field]);

  test('tables that syncSchema or the printed DDL made have no drift, and the same schema', async () => {
    const Owner = defineModel('Owner', {
      id: [id(), generated('uuid')],
      born: [column('timestamp'), unique({ nulls: 'equal' })],
    });
    const Item = item({
      price: [
        column('decimal', { precision: 8, scale: 2, dbDefault: "'1.50'" }),
        required(),
        check(Op.gt('0')),
        index(),
      ],
      double: [column('float', { dbGenerated: 'id * 2' })],
      state: [column('string', { values: ['a', 'b'] }), index({ where: { state: Op.like('a%') } })],
      owner: [belongsTo(() => Owner)],
    });
    const { db } = await site.open([Item, Owner]);
    const other = await siteOn(backend);
    await other.raw(schemaSql(db));
    await db.syncSchema();
    expect([await site.drift([Item, Owner]), await other.drift([Item, Owner])]).toEqual([[], []]);
    expect(await dump(other.url)).toEqual(await dump(site.url));
  });

  test.each([
    ['a shorter string', column('string', { length: 9 }), column('string', { length: 3 }), 'abc', 'abc'],
    [
      'fewer decimals',
      column('decimal', { precision: 9, scale: 3 }),
      column('decimal', { precision: 9, scale: 2 }),
      '-1.235',
      '-1.24',
    ],
    ['a float to an integer', column('float'), column('integer'), 2.75, 3],
    ['a bigint to an integer', column('bigint'), column('integer'), 7n, 7],
    ['text to a number', column('string'), column('integer'), ' 12 ', 12],
    ['text to a boolean', column('string'), column('boolean'), 'yes', true],
    ['a boolean to text', column('boolean'), column('string'), true, 'true'],
    ['a boolean to a number', column('boolean'), column('integer'), true, 1],
    ['text to JSON', column('string'), column('json'), '{"a":[1]}', { a: [1] }],
    ['JSON to text', column('json'), column('string'), 'plain', 'plain'],
    ['text to bytes', column('string'), column('bytes'), 'é', Uint8Array.of(0xc3, 0xa9)],
    ['an instant to its day', column('timestamp'), column('date'), new Date('2025-03-04T23:30Z'), '2025-03-04'],
    ['a value to a list', column('integer'), column('integer', { array: true }), 4, [4]],
    ['a list to a value', column('integer', { array: true }), column('integer'), [4, 5], 4],
  ])('%s needs leave, and then converts', async (_name, before, after, stored, converted) => {
    await filled({ value: [before] }, { value: stored }, { value: null });
    const models = [item({ value: [after] })];
    await expect(site.evolve(models)).rejects.toThrow(/can lose data[^]*change item.value from[^]*--allow-data-loss/);
    expect(readdirSync(site.folder)).toHaveLength(1);
    expect(await valuesOf(await site.evolve(models, LOSSY), 'value')).toEqual([converted, null]);
  });

  test.each([
    ['too long', column('string', { length: 3 })],
    ['no number', column('integer')],
  ])('a stored value that is %s stops the migration, and stays', async (_name, after) => {
    await filled({ value: [column('string')] }, { value: 'secret' });
    const before = await dump(site.url);
    const error = await site.evolve([item({ value: [after] })], LOSSY).catch((thrown) => thrown);
    expect(error.message).toMatch(/failed at line \d+: .*does not fit.*None of it took effect/);
    expect(error.message).not.toContain('secret');
    expect([await dump(site.url), await site.raw('SELECT value FROM item')]).toEqual([before, [{ value: 'secret' }]]);
  });

  test('a new required field fills old rows with its default, which the table does not keep', async () => {
    await filled({ note: [column('string')] }, { note: null });
    const fields = {
      note: [column('string', { default: "it's" }), required()],
      size: [column('integer', { default: 3 }), required()],
      version: [version()],
    };
    const { db } = await site.evolve([item(fields)]);
    expect(await db.repository('Item').read(1)).toMatchObject({ note: "it's", size: 3, version: 1 });
    await expect(site.raw("INSERT INTO item (note, version) VALUES ('', 1)")).rejects.toThrow(/null/i);
  });

  test('one without a default says that the table must be empty', async () => {
    await filled({}, {});
    const { migrator } = await site.open([item({ size: [column('integer'), required()] })]);
    expect((await migrator.generate('size')).differences).toEqual([
      { step: 'add column item.size', caveat: expect.stringMatching(/must be empty/) },
    ]);
    await expect(migrator.up()).rejects.toThrow(MigrationError);
  });

  test('names can move along a chain, and an old one can be used again', async () => {
    await filled({ a: [column('string'), unique()], b: [column('string')] }, { a: 'A', b: 'B' });
    const fields = {
      a: [column('string'), unique()],
      b: [column('string', { renamedFrom: 'a' }), unique()],
      c: [column('string', { renamedFrom: 'b' })],
    };
    const { db, migrator } = await site.evolve([item(fields)]);
    expect(await db.repository('Item').read(1)).toMatchObject({ a: null, b: 'A', c: 'B' });
    await migrator.down();
    expect(await site.raw('SELECT * FROM item')).toEqual([{ id: 1, a: 'A', b: 'B' }]);
  });

  test('a key can be renamed and widened while others refer to it', async () => {
    const modelsOf = (name, type, renamedFrom = undefined) => {
      const Shelf = defineModel('Shelf', { [name]: [...key(), column(type, { renamedFrom })] });
      return [Shelf, item({ shelf: [belongsTo(() => Shelf)] })];
    };
    const first = await site.evolve(modelsOf('id', 'integer'));
    await first.db.repository('Item').create({ shelf: {} });
    const { db, migrator } = await site.evolve(modelsOf('code', 'bigint', 'id'));
    expect((await db.repository('Item').findOne({ include: { shelf: true } })).shelf.code).toBe(1n);
    expect((await db.repository('Shelf').create({})).code).toBe(2n);
    await expect(db.repository('Shelf').delete(1n)).rejects.toThrow(/refers to it/);
    await migrator.down();
    expect(await site.drift(modelsOf('id', 'integer'))).toEqual([]);
  });

  test('a key can change its columns, and start to number rows after those that are there', async () => {
    const pair = [defineModel('Item', { id: [id(), column('integer')], part: [id(), column('integer')] })];
    await (await site.evolve(pair)).db.repository('Item').create({ id: 7, part: 1 });
    const { db, migrator } = await site.evolve([item({ part: [column('integer')] })]);
    expect((await db.repository('Item').create({})).id).toBe(8);
    await db.repository('Item').delete(8);
    await migrator.down();
    expect(await site.drift(pair)).toEqual([]);
  });

  test('a generated column follows its expression and its source, and keeps its index', async () => {
    const fieldsOf = (type, dbGenerated) => ({
      size: [column(type)],
      twice: [column('bigint', { dbGenerated }), index()],
    });
    await filled(fieldsOf('integer', 'size * 2'), { size: 4 });
    expect(await valuesOf(await site.evolve([item(fieldsOf('bigint', 'size * 2'))]), 'twice')).toEqual([8n]);
    expect(await valuesOf(await site.evolve([item(fieldsOf('bigint', 'size + 1'))]), 'twice')).toEqual([5n]);
    expect(await valuesOf(await site.evolve([item(fieldsOf('bigint', undefined))]), 'twice')).toEqual([5n]);
    await expect(site.evolve([item(fieldsOf('bigint', 'size * 2'))])).rejects.toThrow(/values are replaced/);
  });

  test('what no model describes is left alone', async () => {
    await site.raw(`
      CREATE TABLE other (code text PRIMARY KEY);
      CREATE TABLE item (id integer PRIMARY KEY, name VARCHAR(5) CHECK (length(name) > 1), code text REFERENCES other ON DELETE CASCADE);
      CREATE UNIQUE INDEX by_lower ON item (lower(name));
      CREATE INDEX newest ON item (id DESC);
      CREATE INDEX odd ON item (name) WHERE id % 2 = 1;
      CREATE VIEW codes AS SELECT code FROM item`);
    const before = await dump(site.url);
    const modelsOf = (length) => [
      defineModel('Item', {
        id: [id(), column('integer')],
        name: [column('string', { length })],
        code: [column('string')],
      }),
      defineModel('Codes', { other: [column('string')] }),
    ];
    expect(await site.drift(modelsOf(5))).toEqual([]);
    const { steps } = await site.evolve(modelsOf(9));
    expect(steps.filter((step) => !step.startsWith('replace'))).toEqual([
      expect.stringMatching(/^change item.name from varchar\(5\) to varchar\(9\)$/i),
    ]);
    expect((await dump(site.url)).map((line) => line.replace('(9)', '(5)'))).toEqual(before);
  });

  test('a check or index that says the same in other words is no drift, and a changed list replaces a hand-written one', async () => {
    await site.raw(`
      CREATE TABLE item (id integer PRIMARY KEY, state text CHECK (state IN ('b', 'a')), size integer NOT NULL CHECK (size BETWEEN 1 AND 9), UNIQUE (size));
      CREATE INDEX open ON item (size) WHERE state <> 'a' OR state IS NULL`);
    const modelsOf = (values) => [
      defineModel('Item', {
        id: [id(), column('integer')],
        state: [column('string', { values })],
        size: [
          column('integer'),
          required(),
          unique(),
          check(Op.between(1, 9)),
          index({ name: 'open', where: { state: Op.ne('a') } }),
        ],
      }),
    ];
    expect(await site.drift(modelsOf(['a', 'b']))).toEqual([]);
    const { db } = await site.evolve(modelsOf(['a', 'b', 'c']));
    expect((await db.repository('Item').create({ id: 1, state: 'c', size: 1 })).state).toBe('c');
  });

  test('models that share a table each add to it, and a view gets no table', async () => {
    const Item = item({ a: [column('string')] });
    const Wide = defineModel('Wide', { b: [column('string')] }, { base: Item, table: 'item' });
    const Report = defineModel('Report', { id: [id(), column('integer')] }, { view: true });
    const Note = defineModel('Note', { id: key(), report: [belongsTo(() => Report)] });
    const { db, steps } = await site.evolve([Item, Wide, Report, Note]);
    expect(steps).toEqual(['create table item', 'create table note']);
    await db.repository(Wide).create({ a: 'a', b: 'b' });
    await site.raw('CREATE VIEW report AS SELECT id FROM item');
    const reports = db.repository(Report);
    expect(await reports.count()).toBe(1);
    for (const write of [
      () => reports.create({ id: 2 }),
      () => reports.patch(1, {}),
      () => reports.deleteWhere(Op.all),
      () => reports.upsert({ id: 1 }),
    ]) {
      await expect(write()).rejects.toThrow('Report is a view, so it can only be read.');
    }
  });

  test('tables that refer to each other are made and dropped', async () => {
    const A = defineModel('A', { id: key(), b: [belongsTo(() => B)] });
    const B = defineModel('B', { id: key(), a: [belongsTo(() => A)] });
    const { db, migrator } = await site.evolve([A, B]);
    await db.repository(A).create({ b: {} });
    await db.repository(B).patch(1, { aId: 1 });
    await migrator.down();
    expect(await dump(site.url)).toEqual([]);
  });

  test('generating refuses while a migration is pending, which it would repeat', async () => {
    const { migrator } = await site.open([item({})]);
    await migrator.generate('first');
    await expect(migrator.generate('second')).rejects.toThrow(/_first.sql has not been applied/);
    await expect(migrator.generate('../up')).rejects.toThrow(/letters, digits/);
  });
});

describe('on PostgreSQL alone', () => {
  test('a native enum is made, extended in place, cut down, and dropped', async () => {
    const site = await siteOn('postgres');
    const modelsOf = (values, dbDefault = "'ok'") => [
      item({
        mood: [column('string', { dbType: 'mood', values, dbDefault }), index({ where: { mood: 'ok' } })],
        past: [column('string', { dbType: 'mood[]', array: true, values })],
      }),
    ];
    const labels = async () => (await site.raw('SELECT enum_range(NULL::mood)::text AS labels'))[0].labels;
    await (await site.evolve(modelsOf(['sad', 'ok']))).db.repository('Item').create({ past: ['ok'] });
    expect((await site.evolve(modelsOf(['sad', 'meh', 'ok']))).text).toContain(
      "ALTER TYPE mood ADD VALUE 'meh' BEFORE 'ok'",
    );
    const { db, migrator } = await site.evolve(modelsOf(['ok', 'glad'], "'glad'"));
    await db.repository('Item').create({});
    expect([await labels(), await db.repository('Item').pluck('mood')]).toEqual(['{ok,glad}', ['ok', 'glad']]);
    await db.repository('Item').delete(2);
    await migrator.down({ steps: 2 });
    expect(await labels()).toBe('{sad,ok}');
    await migrator.down();
    expect(await dump(site.url)).toEqual([]);
  });

  test('a schema is made and dropped, and naming the default one changes nothing', async () => {
    const site = siteAt(await temporaryDatabase());
    const Invoice = defineModel('Invoice', { id: key(), item: [belongsTo(() => Item)] }, { schema: 'Billing Dept' });
    const Item = item({});
    const { migrator, steps } = await site.evolve([Invoice, Item]);
    expect(steps).toEqual(['create schema Billing Dept', 'create table item', 'create table Billing Dept.invoice']);
    expect(await site.drift([item({}, { schema: 'public' })])).toEqual([]);
    await migrator.down();
    expect(await site.raw("SELECT FROM pg_namespace WHERE nspname = 'Billing Dept'")).toEqual([]);
  });

  test('a time without a zone keeps its instant, whatever the zone of the server', async () => {
    const site = await siteOn('postgres');
    await site.raw(
      "CREATE TABLE item (id serial PRIMARY KEY, at timestamp(0)); INSERT INTO item (at) VALUES ('2025-03-04 09:30')",
    );
    const { db } = await site.evolve([item({ id: [...key(), column('bigint')], at: [column('timestamp')] })]);
    expect((await db.repository('Item').read(1n)).at).toEqual(new Date('2025-03-04T09:30Z'));
    await site.raw('SELECT setval(pg_get_serial_sequence($$item$$, $$id$$), 5000000000)');
    expect((await db.repository('Item').create({})).id).toBe(5_000_000_001n);
  });

  test('a partitioned table changes with its partitions, which are no drift', async () => {
    const site = await siteOn('postgres');
    await site.raw(
      'CREATE TABLE item (id integer PRIMARY KEY) PARTITION BY RANGE (id); CREATE TABLE early PARTITION OF item DEFAULT',
    );
    const { steps } = await site.evolve([
      defineModel('Item', { id: [id(), column('integer')], name: [column('string'), index()] }),
    ]);
    expect(steps).toEqual(['add column item.name', 'add index item_name_idx on item (name)']);
    expect(await site.raw('SELECT name FROM early')).toEqual([]);
  });

  test('a type that does not exist is named', async () => {
    const site = await siteOn('postgres');
    await site.evolve([item({})]);
    await expect(site.drift([item({ a: [column('string', { dbType: 'nonsense' })] })])).rejects.toThrow(
      /Item cannot be compared.*"nonsense" does not exist/,
    );
  });
});

test.each([
  ['float', 'real'],
  ['json', 'json'],
] as const)('on PostgreSQL, a %s that was a %s would be spelt anew', async (type, dbType) => {
  const site = await siteOn('postgres');
  const models = (options) => [defineModel('Page', { id: [id(), column('integer')], value: [column(type, options)] })];
  await site.evolve(models({ dbType }));
  await expect(site.evolve(models({}))).rejects.toThrow(/spelt anew/);
});

test.each(SQL_BACKENDS)('on %s, an encrypted field stays readable and findable through a rename', async (backend) => {
  const site = await siteOn(backend);
  const keyed = async (fields) => {
    const models = [defineModel('Person', { id: [id(), column('integer')], ...fields })];
    await site.evolve(models);
    const db: any = await connect(site.url, {
      models,
      encryption: { keys: { k1: new Uint8Array(32) }, current: 'k1' },
    });
    afterThisTest(() => db.close());
    return [db.repository('Person'), db];
  };
  const secret = (options = {}) => [column('string', options), encrypted({ searchable: true }), unique()];
  const [before] = await keyed({ taxCode: secret() });
  await before.create({ id: 1, taxCode: 'a' });
  const [renamed, db] = await keyed({ number: secret({ renamedFrom: 'tax_code' }) });
  expect(await renamed.pluck('number', { where: { number: 'a' } })).toEqual(['a']);
  await expect(renamed.create({ id: 2, number: 'a' })).rejects.toThrow(/same number/);
  const [after] = await keyed({ number: secret() });
  await expect(after.read(1)).rejects.toThrow(/encrypted for "person\.tax_code"/);
  await db.rotateKeys();
  expect(await after.pluck('number', { where: { number: 'a' } })).toEqual(['a']);
});

test.each(SQL_BACKENDS)('on %s, encrypting a column of numbers counts as losing them', async (backend) => {
  const site = await siteOn(backend);
  await site.evolve([item({ pin: [column('integer')] })]);
  await expect(site.evolve([item({ pin: [column('integer'), encrypted()] })])).rejects.toThrow(/become unreadable/);
});
