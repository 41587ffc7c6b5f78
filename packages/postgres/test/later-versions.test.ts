// What PostgreSQL has gained or changed since 15, on a server of its own.
import { belongsTo, check, column, defineModel, ForeignKeyError, id, Op, ValidationError } from 'decorm';
import { connect } from 'decorm/connect';
import { introspect, Migrator, sql } from 'decorm/sql';
import { afterThisTest, temporaryPostgres } from '../../../test/support/backends';
import { dump, siteAt } from '../../../test/support/migrations';
import { canGetPostgres } from '../../../test/support/postgres-programs';
import { startPostgres } from '../../../test/support/postgres-server';

const VERSION = 18;
const INSTALL_MILLISECONDS = 900_000;
const isSkipped = !process.env.CI && !canGetPostgres(VERSION);
if (isSkipped) process.stderr.write(`The tests of PostgreSQL ${VERSION} are skipped: it is not installed.\n`);

const integer = (options = {}) => column('integer', options);
const item = (fields) => defineModel('Item', { id: [id(), integer()], ...fields });
const Owner = defineModel('Owner', { id: [id(), integer()] });

(isSkipped ? describe.skip : describe)(`on PostgreSQL ${VERSION}`, () => {
  let server, site;
  beforeAll(async () => void (server = await startPostgres(undefined, VERSION)), INSTALL_MILLISECONDS);
  afterAll(() => server?.stop());
  beforeEach(async () => void (site = siteAt(await temporaryPostgres(server.url))));

  test('a delete that ON DELETE RESTRICT refuses names the model and field that refer to the row', async () => {
    await site.raw(`CREATE TABLE owner (id integer PRIMARY KEY); INSERT INTO owner VALUES (1);
      CREATE TABLE item (id integer PRIMARY KEY, owner_id integer REFERENCES owner ON DELETE RESTRICT);
      INSERT INTO item VALUES (1, 1)`);
    const { db } = await site.open([Owner, item({ owner: [belongsTo(() => Owner)] })]);
    const error = await db
      .repository(Owner)
      .delete(1)
      .catch((reason) => reason);
    expect(error).toBeInstanceOf(ForeignKeyError);
    expect(error).toMatchObject({ fields: ['ownerId'], message: expect.stringContaining('Item.ownerId refers to it') });
  });

  describe('a virtual column', () => {
    const doubled = { n: [integer()], twice: [integer({ dbGenerated: 'n * 2', nullable: false })] };
    beforeEach(() =>
      site.raw(`CREATE TABLE item (id integer PRIMARY KEY, n integer, twice integer GENERATED ALWAYS AS (n * 2) NOT NULL);
        INSERT INTO item VALUES (1, 4)`),
    );

    test('fits a model that computes the same, and comes back from every write', async () => {
      expect(await site.drift([item(doubled)])).toEqual([]);
      const items = (await site.open([item(doubled)])).db.repository('Item');
      const many = Array.from({ length: 200 }, (_, i) => ({ id: 10 + i, n: i }));
      expect((await items.createAll(many)).map(({ twice }) => twice)).toEqual(many.map(({ n }) => 2 * n));
      expect((await items.create({ id: 2, n: 5 })).twice).toBe(10);
      expect((await items.patch(2, { n: 6 })).twice).toBe(12);
      expect((await items.upsert({ id: 2, n: 7 })).twice).toBe(14);
    });

    test.each([
      ['becomes a plain one, with its values', { twice: [integer({ nullable: false })] }, { twice: 8 }],
      ['becomes a plain one of another type', { twice: [column('string')] }, { twice: '8' }],
      ['computes something else', { twice: [integer({ dbGenerated: 'n * 3' })] }, { twice: 12 }],
      ['reads a column that changes its type', { n: [column('float')] }, { twice: 8 }],
      ['is dropped', { twice: undefined }, {}],
    ])('%s, and is virtual again on the way down', async (_title, changes, expected) => {
      const before = await dump(site.url);
      const fields = Object.entries({ ...doubled, ...changes }).filter(([, decorators]) => decorators);
      const { migrator } = await site.evolve([item(Object.fromEntries(fields))], { allowDataLoss: true });
      expect(await site.raw('SELECT * FROM item')).toEqual([{ id: 1, n: 4, ...expected }]);
      await migrator.down();
      expect(await dump(site.url)).toEqual(before);
    });
  });

  describe('a constraint that is NOT ENFORCED', () => {
    const Item = item({ n: [integer(), check(Op.gt(0), { name: 'positive' })], owner: [belongsTo(() => Owner)] });
    const tablesWith = (checkName, keyName) =>
      site.raw(`CREATE TABLE owner (id integer PRIMARY KEY);
        CREATE TABLE item (id integer PRIMARY KEY, n integer, owner_id integer,
          CONSTRAINT ${checkName} CHECK (n > 0) NOT ENFORCED,
          CONSTRAINT ${keyName} FOREIGN KEY (owner_id) REFERENCES owner NOT ENFORCED)`);
    async function expectBothToHold(db) {
      await expect(db.repository(Item).create({ id: 1, n: 1, ownerId: 9 })).rejects.toThrow(ForeignKeyError);
      await expect(db.adapter.execute(sql`INSERT INTO item (id, n) VALUES (1, 0)`)).rejects.toThrow(ValidationError);
    }

    test.each([
      ['its own name', 'theirs', 'theirs_too'],
      ["the name of the model's", 'positive', 'item_owner_id_fkey'],
    ])('with %s is drift, which a migration mends, since it holds nothing', async (_title, checkName, keyName) => {
      await tablesWith(checkName, keyName);
      const before = await dump(site.url);
      const { db, migrator } = await site.evolve([Owner, Item]);
      await expectBothToHold(db);
      await migrator.down();
      expect(await dump(site.url)).toEqual(before);
    });

    test('does not keep syncSchema from adding one that is', async () => {
      await tablesWith('theirs', 'theirs_too');
      const { db } = await site.open([Owner, Item]);
      await db.syncSchema();
      await expectBothToHold(db);
    });

    test.each([
      ['positive', 'theirs', 'positive'],
      ['theirs', 'item_owner_id_fkey', 'item_owner_id_fkey'],
    ])('stops syncSchema where it has the name of that one: %s, %s', async (checkName, keyName, inTheWay) => {
      await tablesWith(checkName, keyName);
      const { db } = await site.open([Owner, Item]);
      await expect(db.syncSchema()).rejects.toThrow(`"${inTheWay}" is NOT ENFORCED`);
    });

    test('is left alone by models that do not ask for it, and introspection does not', async () => {
      await tablesWith('theirs', 'theirs_too');
      expect(await site.drift([Owner, item({ n: [integer()], ownerId: [integer()] })])).toEqual([]);
      const { files } = await introspect((await site.open()).db);
      const source = JSON.stringify(files);
      expect(source).not.toMatch(/@check|@belongsTo/);
      expect(source.match(/NOT ENFORCED/g)).toHaveLength(2);
    });
  });

  describe('with a transaction_timeout', () => {
    async function openWith(timeout, options = {}) {
      const url = new URL(site.url);
      url.searchParams.set('options', `${url.searchParams.get('options')} -ctransaction_timeout=${timeout}`);
      const db: any = await connect(url.href, options);
      afterThisTest(() => db.close());
      return { db, migrator: new Migrator(db, { folder: site.folder }) };
    }

    test("a migration's SET of it, as pg_dump writes one, does not stay on the connection", async () => {
      site.write('1_a.sql', '-- up\nSET transaction_timeout = 0;\n');
      const { db, migrator } = await openWith('1h');
      await migrator.up();
      const shown = await Promise.all([1, 2, 3].map(() => db.adapter.execute(sql`SHOW transaction_timeout`)));
      expect(shown.flat()).toEqual(Array(3).fill({ transaction_timeout: '1h' }));
    });

    test('a migration without a transaction keeps its lock for longer than that', async () => {
      const nap = 'SELECT pg_sleep(0.25);\n';
      site.write('1_a.sql', `-- decorm:no-transaction\n-- up\nINSERT INTO runs VALUES (1);\n${nap.repeat(16)}`);
      await site.raw('CREATE TABLE runs (n integer)');
      const both = [await openWith('3s'), await openWith('3s')];
      const runs = await Promise.allSettled(both.map(({ migrator }) => migrator.up()));
      expect(await site.raw('SELECT * FROM runs')).toEqual([{ n: 1 }]);
      expect(runs.map(({ status }) => status)).toEqual(['fulfilled', 'fulfilled']);
    });

    test('a transaction that runs past it fails with the reason and stores nothing, and the next call works', async () => {
      await site.raw('CREATE TABLE owner (id integer PRIMARY KEY)');
      const { db } = await site.open([Owner]);
      const slow = db.transaction(async () => {
        await db.repository(Owner).create({ id: 1 });
        await db.adapter.execute(sql`SET LOCAL transaction_timeout = 100; SELECT pg_sleep(60)`);
      });
      await expect(slow).rejects.toThrow(/transaction timeout/);
      expect(await db.repository(Owner).count()).toBe(0);
    });
  });
});
