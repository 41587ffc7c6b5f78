import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { apps, TSCONFIG } from '../../../test/support/command';
import { dump, raw, SQL_BACKENDS, temporaryUrl } from '../../../test/support/migrations';

const newApp = apps();
const item = (fields) => `@model() class Item extends Model { @id() @generated() id!: number; ${fields} }`;

describe.each(SQL_BACKENDS)('on %s', (backend) => {
  let app, url;
  beforeEach(async () => {
    url = await temporaryUrl(backend);
    app = newApp(url);
  });

  test('a filled column is widened in place', async () => {
    app.declare(item(`@column({ length: 5 }) code!: string; @column('integer') size!: number;`));
    await app.migrate();
    await raw(url, `INSERT INTO item (code, size) VALUES ('abcde', 2147483647)`);
    app.declare(item(`@column({ length: 50 }) code!: string; @column('bigint') size!: bigint;`));
    expect(await app.migrate()).not.toMatch(/DROP COLUMN|ADD COLUMN/);
    await app.ok('import Item -', { input: `code,size\n${'x'.repeat(50)},9007199254740993\n` });
    expect(await app.ok('export Item')).toBe(
      `id,code,size\n1,abcde,2147483647\n2,${'x'.repeat(50)},9007199254740993\n`,
    );
  });

  test("the config's changeLog gets its tables, records an import, and is given no models", async () => {
    app.declare(item(`@column() name!: string;`));
    app.write({ 'decorm.config.ts': app.read('decorm.config.ts').replace('models:', 'changeLog: [Item], models:') });
    await app.migrate();
    await app.ok('import Item -', { input: 'name\nTea\n' });
    expect(await raw(url, 'SELECT row_key FROM decorm_changes WHERE row_key IS NOT NULL')).toEqual([
      { row_key: '[1]' },
    ]);
    await app.ok('introspect --out found');
    expect(app.list('found').join()).toMatch(/^index\.ts,item\.ts$/i);
  });

  test('a renamed field stops generation and asks, and with renamedFrom its data moves', async () => {
    app.declare(item(`@column() name!: string;`));
    await app.migrate();
    await raw(url, `INSERT INTO item (name) VALUES ('kept')`);
    app.declare(item(`@column() title!: string;`));
    expect(await app.fails('migrate generate rename', 1)).toMatch(/renamedFrom[^]*--allow-data-loss/);
    expect(app.list('migrations')).toHaveLength(1);

    app.declare(item(`@column({ renamedFrom: 'name' }) title!: string;`));
    await app.migrate();
    expect(await raw(url, 'SELECT title FROM item')).toEqual([{ title: 'kept' }]);
    await app.ok('migrate down');
    expect(await raw(url, 'SELECT name FROM item')).toEqual([{ name: 'kept' }]);
  });

  test('generating again writes nothing, with enums, defaults, checks and partial indexes', async () => {
    app.declare(`
      @model()
      @check(Op.or({ state: 'new' }, { price: Op.gt('0') }))
      @unique(['code'], { where: { state: Op.ne('gone') } })
      class Item extends Model {
        @id() id!: number;
        @column({ values: ['new', "it's old", 'gone'], dbDefault: "'new'" }) state!: string;
        @column('decimal', { precision: 8, scale: 2, dbDefault: '1.50' }) price!: string;
        @column('timestamp', { dbDefault: 'CURRENT_TIMESTAMP' }) seenAt!: Date;
        @column({ default: 'none' }) @index({ where: { price: Op.between('1', '2') } }) code!: string;
      }`);
    expect((await app.run('migrate check')).code).toBe(1);
    expect(await app.migrate()).toMatch(/^-- up\n[^]*CHECK[^]*WHERE[^]*^-- down\n/m);
    expect(await app.ok('migrate generate again')).toMatch(/nothing was written/);
    expect(app.list('migrations')).toEqual([expect.stringMatching(/^\d{14}_step\.sql$/)]);
    expect(await app.ok('migrate check')).toMatch(/No drift/);
  });

  test('three processes that migrate at once run each migration once', async () => {
    const slow = `module.exports = {
      async up(db) {
        await new Promise((resolve) => setTimeout(resolve, 700));
        await db.adapter.execute(require('decorm/sql').sql\`INSERT INTO run VALUES (2)\`);
      } };`;
    app.write({
      'migrations/1_table.sql': '-- up\nCREATE TABLE run (n integer); INSERT INTO run VALUES (1);',
      'migrations/2_slow.cjs': slow,
      'migrations/3_last.sql': '-- up\nINSERT INTO run VALUES (3);',
    });
    const outputs = await Promise.all([1, 2, 3].map(() => app.ok(['migrate', 'up', '--url', url])));
    expect(
      outputs
        .join('')
        .match(/Applied .*/g)
        .sort(),
    ).toEqual(['Applied 1_table', 'Applied 2_slow', 'Applied 3_last']);
    expect(await raw(url, 'SELECT n FROM run ORDER BY n')).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }]);
  });

  test('every row survives a change to a table that others refer to', async () => {
    const family = (name) => `${item(name)}
      @model() class Part extends Model { @id() id!: number; @belongsTo(() => Item, { onDelete: 'cascade' }) item?: Item; }`;
    app.declare(family('@column() name!: string;'));
    await app.migrate();
    await raw(
      url,
      `CREATE TABLE note (item_id integer REFERENCES item (id) ON DELETE CASCADE);
      CREATE TABLE tag (item_id integer REFERENCES item (id) ON DELETE SET NULL);
      INSERT INTO item VALUES (1, 'a'), (2, 'b'); INSERT INTO part VALUES (1, 1), (2, 2);
      INSERT INTO note VALUES (1); INSERT INTO tag VALUES (2);`,
    );
    const everything = () =>
      Promise.all(['item', 'part', 'note', 'tag'].map((one) => raw(url, `SELECT * FROM ${one}`)));
    const before = await everything();
    app.declare(family('@required() @check(Op.ne("")) name!: string;'));
    await app.migrate();
    expect(await everything()).toEqual(before);
    await expect(raw(url, 'INSERT INTO part VALUES (3, 9)')).rejects.toThrow(/foreign key/i);
  });

  test('a failing migration names its line and leaves the database as it was', async () => {
    app.write({ 'migrations/1_bad.sql': '-- up\nCREATE TABLE one (n integer);\nINSERT INTO nowhere VALUES (1);' });
    expect(await app.fails(['migrate', 'up', '--url', url], 1)).toMatch(/1_bad.*line 3.*nowhere/s);
    expect(await dump(url)).toEqual([]);
  });

  test('a dry run and the status change nothing, and an edited file is refused', async () => {
    app.write({
      'decorm.config.cjs': `module.exports = { url: process.env.DATABASE_URL, models: [], migrations: 'db' };`,
      'db/1_one.sql': '-- up\nCREATE TABLE one (n integer);\n-- down\nDROP TABLE one;',
    });
    expect(await app.ok('migrate up --dry-run')).toMatch(/CREATE TABLE one.*1 migration would run/s);
    expect(JSON.parse(await app.ok('migrate status --json')).migrations).toMatchObject([
      { name: '1_one', state: 'pending' },
    ]);
    expect(JSON.parse(await app.ok('migrate up --json', { cwd: 'db' })).migrations).toMatchObject([{ name: '1_one' }]);
    app.write({ 'db/1_one.sql': '-- up\nCREATE TABLE one (m integer);' });
    expect(await app.fails('migrate up', 1)).toMatch(/1_one.*edited/s);
    expect(await app.run('migrate status')).toMatchObject({ code: 1, stdout: expect.stringMatching(/^edited +1_one/) });
  });

  test("a TypeScript migration changes data through the config's own models", async () => {
    app.write({
      'tsconfig.json': TSCONFIG,
      'models.ts': `import { column, generated, id, Model, model } from 'decorm';\n${item('@column() name!: string;').replace('class', 'export class')}`,
    });
    app.write({
      'decorm.config.ts': `import { Item } from './models';\nexport default { url: process.env.DATABASE_URL, models: [Item] };`,
    });
    await app.migrate();
    const { path } = JSON.parse(await app.ok('migrate create seed --ts --json'));
    const body = `{ await db.repository(Item).create({ name: 'first' }); }`;
    app.write({ [path]: `import { Item } from '../models';\n${app.read(path).replace('{}', body)}` });
    await app.ok('migrate up');
    expect(await raw(url, 'SELECT name FROM item')).toEqual([{ name: 'first' }]);
  });
});

test('a lossy step on SQLite leaves a snapshot of what it dropped', async () => {
  const app = newApp('sqlite:app.db');
  app.declare(item('@column() name!: string;'));
  await app.migrate();
  await app.ok('import Item -', { input: 'name\nonly here\n' });
  app.declare(item(''));
  await app.ok('migrate generate drop --allow-data-loss');
  const [, snapshot] = / is in (.*)/.exec(await app.ok('migrate up'));
  const path = existsSync(snapshot) ? snapshot : join(app.folder, snapshot);
  expect(await raw(`sqlite:${path}`, 'SELECT name FROM item')).toEqual([{ name: 'only here' }]);
});
