import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { column, Database, defineModel, id } from 'decorm';
import { memory } from 'decorm/memory';
import { Migrator, sql } from 'decorm/sql';
import { afterThisTest, onPostgres, uniqueName } from '../../../test/support/backends';
import { dump, siteOn, SQL_BACKENDS } from '../../../test/support/migrations';

const script = (up, down = '') => `-- up\n${up}\n-- down\n${down}\n`;
const making = (table) => script(`CREATE TABLE ${table} (id integer);`, `DROP TABLE ${table};`);
const namesOf = (runs) => runs.map(({ name }) => name);

describe.each(SQL_BACKENDS)('on %s', (backend) => {
  let site, db, migrator;
  beforeEach(async () => {
    site = await siteOn(backend);
    ({ db, migrator } = await site.open());
  });
  const states = async () => (await migrator.status()).map(({ name, state }) => `${name} ${state}`);

  test('a file older than the last applied one runs too, and is the first to be undone', async () => {
    site.write('20250102000000_b.sql', making('b'));
    await migrator.up();
    site.write('20250101000000_a.sql', making('a'));
    expect(await states()).toEqual(['20250102000000_b applied', '20250101000000_a pending']);
    expect(namesOf(await migrator.up())).toEqual(['20250101000000_a']);
    expect(namesOf(await migrator.down({ steps: 9 }))).toEqual(['20250101000000_a', '20250102000000_b']);
    expect([await migrator.down(), await dump(site.url)]).toEqual([[], []]);
  });

  test('a failure names its line and leaves nothing of that migration, while earlier ones stay', async () => {
    site.write('1_a.sql', making('a'));
    site.write('2_b.sql', script('CREATE TABLE b (id integer);\n\nINSERT INTO nowhere VALUES (1);'));
    await expect(migrator.up()).rejects.toThrow(/2_b.sql failed at line 4: .*nowhere.* None of it took effect\.$/);
    expect(await states()).toEqual(['1_a applied', '2_b pending']);
    await expect(site.raw('SELECT * FROM b')).rejects.toThrow();
  });

  test('a dry run, a status and a failed first migration leave no table behind', async () => {
    site.write('1_a.sql', script('SELECT 1; nonsense'));
    expect(await migrator.up({ dryRun: true })).toEqual([{ name: '1_a', statements: ['SELECT 1', 'nonsense'] }]);
    await migrator.status();
    await expect(migrator.up()).rejects.toThrow(/line 2/);
    await expect(site.raw('SELECT * FROM decorm_migrations')).rejects.toThrow(/decorm_migrations/);
  });

  test('an applied file that was edited is refused, but not for its line ends or encoding', async () => {
    site.write('1_a.sql', making('a'));
    await migrator.up();
    site.write('1_a.sql', Buffer.from(`\ufeff${making('a').replaceAll('\n', '\r\n')}`, 'utf16le'));
    expect(await states()).toEqual(['1_a applied']);
    site.write('1_a.sql', making('aa'));
    site.write('2_b.sql', making('b'));
    await expect(migrator.up()).rejects.toThrow(/1_a.sql was edited.*checksum/);
    await expect(migrator.down()).rejects.toThrow(/1_a.sql was edited/);
    expect(await states()).toEqual(['1_a edited', '2_b pending']);
  });

  test('older code runs against a newer database, and cannot undo what it lacks', async () => {
    site.write('1_a.sql', making('a'));
    await migrator.up();
    rmSync(join(site.folder, '1_a.sql'));
    expect([await migrator.up(), await states()]).toEqual([[], ['1_a missing']]);
    await expect(migrator.down()).rejects.toThrow(/its file is not in/);
    await expect(new Migrator(db, { folder: join(site.folder, 'elsewhere') }).up()).rejects.toThrow(
      /there is no folder/,
    );
  });

  test('the table of format 1 is read, and a later format is refused', async () => {
    await site.raw(`
      CREATE TABLE decorm_migrations (name text NOT NULL PRIMARY KEY, position integer NOT NULL, checksum text NOT NULL, applied_at text NOT NULL, format integer NOT NULL);
      INSERT INTO decorm_migrations VALUES ('1_a', 1, '3aabd682c34948978ef6623df8d186769f035fef7a8f711a4f0ebbde1aedd673', '2025-03-04T09:30:00.000Z', 1)`);
    site.write('1_a.sql', '-- up\nSELECT 1;\n');
    expect(await migrator.status()).toEqual([
      { name: '1_a', state: 'applied', appliedAt: new Date('2025-03-04T09:30Z') },
    ]);
    await site.raw('UPDATE decorm_migrations SET format = 2');
    await expect(migrator.up()).rejects.toThrow(/has format 2.*Upgrade/);
  });

  test.each([
    ['2_b.sql', 'CREATE TABLE b (id integer);', /line 1: this statement is in no part/],
    ['2_b.sql', '-- down\n', /has no "-- up" part/],
    ['2_b.sql', '-- up\n-- up\n', /line 2: "-- up" is there twice/],
    ['2_b.sql', script('SELECT 1;\nCOMMIT;'), /line 3: a migration is one transaction already/],
    ['2_b.sql', `-- decorm:no-transacton\n${making('b')}`, /Did you mean "decorm:no-transaction"/],
    ['2_b.sql', Buffer.from("-- up\nSELECT 'é'", 'latin1'), /is not in UTF-8/],
    ['b.sql', making('b'), /b.sql would never run/],
    ['1_a.js', '', /are one migration/],
    ['2_b.js', 'exports.down = () => {};', /exports no function "up"/],
  ])('a malformed %s stops the run before any migration (%#)', async (name, text, message) => {
    site.write('1_a.sql', making('a'));
    site.write(name, text);
    await expect(migrator.up()).rejects.toThrow(message);
    expect(await dump(site.url)).toEqual([]);
  });

  test('semicolons and markers inside text, comments and bodies end nothing', async () => {
    const trigger =
      backend === 'sqlite'
        ? "CREATE TRIGGER t AFTER INSERT ON a BEGIN UPDATE a SET note = note || CASE WHEN 1 THEN '!' END; SELECT 1; END;"
        : `CREATE FUNCTION mark() RETURNS text BEGIN ATOMIC SELECT 1; SELECT CASE WHEN true THEN E'!' || left(E'\\';', 0) END; END;
           CREATE FUNCTION f() RETURNS trigger AS $body$ BEGIN NEW.note := NEW.note || mark(); RETURN NEW; END; $body$ LANGUAGE plpgsql;
           /* a /* nested; */ comment; */ CREATE TRIGGER t BEFORE INSERT ON a FOR EACH ROW EXECUTE FUNCTION f();`;
    site.write(
      '1_a.sql',
      script(
        `CREATE TABLE a ("b;" integer, note text); -- it's;\n${trigger}\nINSERT INTO a (note) VALUES ('x;\n-- down\n''')`,
      ),
    );
    await migrator.up();
    expect(await site.raw('SELECT note FROM a')).toEqual([{ note: "x;\n-- down\n'!" }]);
  });

  test('a migration without a down part cannot be undone', async () => {
    site.write('1_a.sql', '-- up\nSELECT 1');
    await migrator.up();
    await expect(migrator.down()).rejects.toThrow(/has no "-- down" part/);
  });

  test('a file can run without a transaction, once, while others wait', async () => {
    const statement = backend === 'sqlite' ? 'VACUUM' : 'CREATE INDEX CONCURRENTLY a_id ON a (id)';
    site.write('1_a.sql', making('a'));
    site.write('2_b.sql', script(statement));
    await expect(migrator.up()).rejects.toThrow(/put "-- decorm:no-transaction" on its first line/);
    site.write('2_b.sql', `-- decorm:no-transaction\n${script(`INSERT INTO a VALUES (1); ${statement}`)}`);
    const runs = await Promise.all([1, 2, 3].map(async () => (await site.open()).migrator.up()));
    expect([namesOf(runs.flat()), await site.raw('SELECT * FROM a')]).toEqual([['2_b'], [{ id: 1 }]]);
  });

  test('code runs in the transaction of its record, with repositories', async () => {
    const A = defineModel('A', { id: [id(), column('integer')] });
    site.write('1_a.sql', making('a'));
    site.write(
      '2_b.js',
      "exports.up = async (db) => { await db.repository('A').create({ id: 1 }); if (!db.mayPass) throw 'not yet'; };",
    );
    const opened = await site.open([A]);
    await expect(opened.migrator.up()).rejects.toThrow('2_b.js failed: not yet. None of it took effect.');
    opened.db.mayPass = true;
    await opened.migrator.up();
    expect(await site.raw('SELECT * FROM a')).toEqual([{ id: 1 }]);
  });

  test('the wait for the lock is bounded', async () => {
    site.write('1_a.js', '// decorm:no-transaction\nexports.up = (db) => db.hold();');
    const other = await site.open([], { lockTimeout: 0 });
    db.hold = () => expect(other.migrator.up()).rejects.toThrow(/Another process has kept 1_a waiting/);
    expect(namesOf(await migrator.up())).toEqual(['1_a']);
  });

  test('new files come after the others, even within a second', async () => {
    site.write('29990101000000_later.sql', making('a'));
    await migrator.create('add e-mail');
    await migrator.create('fill', { ts: true });
    expect(readdirSync(site.folder)).toEqual([
      '29990101000000_later.sql',
      '29990101000001_add_e-mail.sql',
      '29990101000002_fill.ts',
    ]);
  });

  test('it refuses to run inside a transaction', async () => {
    await expect(db.transaction(() => migrator.up())).rejects.toThrow(/Call it outside yours/);
  });
});

test("a migration's settings do not stay on a connection to PostgreSQL", async () => {
  const site = await siteOn('postgres');
  site.write('1_a.sql', script("SELECT set_config('search_path', '', false); SET statement_timeout = 5000;"));
  const { db, migrator } = await site.open();
  await migrator.up();
  expect(
    await db.adapter.execute(sql`SELECT name, current_setting('statement_timeout') AS timeout FROM decorm_migrations`),
  ).toEqual([{ name: '1_a', timeout: '0' }]);
});

test.each(['RESET ALL', 'RESET lock_timeout'])(
  "a migration's %s does not undo a connection's own setting",
  async (reset) => {
    const site = await siteOn('postgres');
    site.write('1_a.sql', script(`${reset};`));
    const { db, migrator } = await site.open();
    const shown = sql`SELECT pg_backend_pid() AS process, current_setting('lock_timeout') AS timeout`;
    await db.adapter.execute(sql`SET lock_timeout = '7s'`);
    const [{ process }] = await db.adapter.execute(shown);
    await migrator.up();
    expect(await db.adapter.execute(shown)).toEqual([{ process, timeout: '7s' }]);
  },
);

describe('with another role on PostgreSQL', () => {
  let site, role;
  beforeEach(async () => {
    const server = process.env.TEST_DATABASE_URL;
    role = uniqueName();
    await onPostgres(server, `CREATE ROLE ${role}`);
    afterThisTest(() => onPostgres(server, `DROP OWNED BY ${role} CASCADE; DROP ROLE ${role}`));
    site = await siteOn('postgres');
    const [{ schema }] = await site.raw('SELECT current_schema() AS schema');
    await site.raw(
      `GRANT ALL ON SCHEMA ${schema} TO ${role}; ALTER DEFAULT PRIVILEGES IN SCHEMA ${schema} GRANT ALL ON TABLES TO ${role}`,
    );
  });

  test.each([
    ['SET log_min_duration_statement = 5000; SET ROLE other', 'RESET ALL'],
    ["SET temp_buffers = '16MB'", 'RESET ALL; CREATE TEMP TABLE scratch AS SELECT 1'],
  ])('a migration applies although the server will not put "%s" back', async (own, up) => {
    site.write('1_a.sql', script(`${up};`));
    const { db, migrator } = await site.open();
    await db.adapter.execute(sql.raw(`SET lock_timeout = '7s'; ${own.replace('other', role)}`));
    expect(namesOf(await migrator.up())).toEqual(['1_a']);
    expect(await db.adapter.execute(sql`SHOW lock_timeout`)).toEqual([{ lock_timeout: '7s' }]);
  });

  test('a local role holds for deferred triggers, and no longer', async () => {
    await site.raw(`
      CREATE TABLE entry (id integer); CREATE TABLE audit (name text);
      CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO audit VALUES (current_user); RETURN NULL; END';
      CREATE CONSTRAINT TRIGGER note AFTER INSERT ON entry INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note()`);
    site.write('1_a.sql', script(`SET LOCAL ROLE ${role}; INSERT INTO entry VALUES (1);`));
    const { db, migrator } = await site.open();
    await migrator.up();
    expect(await db.adapter.execute(sql`SELECT name, current_setting('role') AS role FROM audit`)).toEqual([
      { name: role, role: 'none' },
    ]);
  });

  test("a migration's role carries over to the next", async () => {
    site.write('1_a.sql', script(`SET ROLE ${role};`));
    site.write('2_b.sql', script('CREATE TABLE made AS SELECT current_user::text AS name;'));
    await (await site.open()).migrator.up();
    expect(await site.raw('SELECT name FROM made')).toEqual([{ name: role }]);
  });
});

test('memory has no migrations, and says what it has', () => {
  expect(() => new Migrator(new Database({ adapter: memory() }))).toThrow(/call db.syncSchema\(\)/);
});
