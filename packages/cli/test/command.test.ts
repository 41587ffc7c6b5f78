import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { apps, TSCONFIG } from '../../../test/support/command';
import { freePort } from '../../../test/support/free-port';
import { raw } from '../../../test/support/migrations';
import { TSC } from '../../../test/support/project';

const newApp = apps();

const PLAIN = `defineModel('Note', { id: [id(), column('integer')], text: [column('string')] })`;
const FROM_DECORM = '{ column, defineModel, id }';
const plainConfig = (rest = '') =>
  `const ${FROM_DECORM} = require('decorm');\nmodule.exports = { url: 'sqlite:app.db', models: [${PLAIN}], ${rest} };`;

describe('a new project', () => {
  test.each(['commonjs', 'module'])('of type %s goes from init to a table, and compiles', async (type) => {
    const app = newApp();
    app.write({
      'package.json': { type },
      'tsconfig.json': { compilerOptions: { ...TSCONFIG.compilerOptions, types: ['node'], skipLibCheck: true } },
    });
    expect(await app.ok('init')).toMatch(/tsconfig\.json[^]*experimentalDecorators/);
    await app.migrate();
    await app.ok('migrate create data --ts');
    expect(await raw(`sqlite:${app.folder}/app.db`, 'SELECT * FROM user')).toEqual([]);
    await app.node(TSC, '--noEmit');
    expect(await app.fails('init', 1)).toMatch(/decorm\.config\.ts exists already/);
  });
});

describe('the config', () => {
  const esm = `import ${FROM_DECORM} from 'decorm';\nexport default { url: await 'sqlite:app.db', models: [${PLAIN}] };`;
  test.each([
    ['decorm.config.cjs', 'module', plainConfig()],
    ['decorm.config.js', 'commonjs', plainConfig()],
    ['decorm.config.js', 'module', esm],
    ['decorm.config.mjs', 'commonjs', esm],
    ['decorm.config.ts', 'commonjs', esm],
  ])('loads from %s in a package of type %s', async (name, type, text) => {
    const app = newApp();
    app.write({ 'package.json': { type }, [name]: text });
    expect(await app.ok('schema')).toMatch(/^CREATE TABLE "note"/);
    expect(app.list()).toEqual([name, 'package.json']);
  });

  test.each(['ts', 'mjs'])(
    'in a .%s file gets models with the metadata that tsc emits, across files and aliases',
    async (extension) => {
      const app = newApp('postgres://127.0.0.1/unused');
      app.write({
        'tsconfig.json': { compilerOptions: { ...TSCONFIG.compilerOptions, paths: { '~/*': ['./src/*'] } } },
        'src/kinds.ts': `export enum Kind { Big = 'big' }\nexport type Weight = number;`,
        'src/box.ts': `import { column, hasMany, id, model } from 'decorm';
        import { Kind, Weight } from '~/kinds';
        import { Toy } from './toy.js';
        @model() export class Box {
          @id() id!: number; @column() kind!: Kind; @column() weight!: Weight; @column() sent!: Date;
          @hasMany(() => Toy) toys?: Toy[];
        }`,
        'src/toy.ts': `import { belongsTo, id, model, type Related } from 'decorm';
        import { Box } from './box';
        @model() export class Toy { @id() id!: number; @belongsTo(() => Box) box?: Related<Box>; }`,
        [`config/orm.${extension}`]: `import { Box } from '../src/box';\nimport { Toy } from '../src/toy';
        export default { url: process.env.DATABASE_URL, models: [Box, Toy] };`,
      });
      const ddl = await app.ok(`schema --config config/orm.${extension}`);
      expect(ddl).toMatch(/"kind" text,\s+"weight" double precision,\s+"sent" timestamp[^]*REFERENCES "box"/);
    },
  );

  test('may use standard decorators', async () => {
    const app = newApp('sqlite:app.db');
    app.declare(`@model() class Note { @id() @column('integer') id!: number; }`);
    app.write({ 'tsconfig.json': { compilerOptions: { target: 'ES2022' } } });
    expect(await app.ok('schema')).toMatch(/^CREATE TABLE "note"/);
  });

  test.each([
    ['is missing', {}, /no decorm\.config\.ts.*decorm init/],
    [
      'is not TypeScript',
      { 'decorm.config.ts': 'export default {\n  url: ,\n};' },
      /decorm\.config\.ts, line 2, column 8/,
    ],
    ['imports what is not there', { 'decorm.config.ts': `import './gone';` }, /Cannot find module '\.\/gone'/],
    ['throws', { 'decorm.config.cjs': `throw new Error('No postgres://ada:hunter2@db/app');` }, /ada:\*\*\*@db/],
    ['exports nothing', { 'decorm.config.mjs': '' }, /export default \{ url, models \}/],
    ['has a misspelt key', { 'decorm.config.cjs': plainConfig('migration: "x"') }, /Did you mean "migrations"/],
    ['has no URL', { 'decorm.config.cjs': plainConfig('url: undefined') }, /URL/],
    ['has an unknown URL', { 'decorm.config.cjs': plainConfig('url: "mysql://a:hunter2@b"') }, /postgres:\/\//],
    ['lists what is no model', { 'decorm.config.cjs': plainConfig('models: [undefined]') }, /model/],
  ])('that %s gets one message', async (_, files, message) => {
    const app = newApp();
    app.write(files);
    const said = await app.fails('migrate check', 2);
    expect(said).toMatch(message);
    expect(said).not.toContain('hunter2');
  });
});

describe('the command line', () => {
  test('has help for everything, and a version', async () => {
    const app = newApp();
    expect(await app.ok('--help')).toMatch(/migrate generate NAME[^]*export MODEL \[FILE\][^]*Exit codes/);
    expect(await app.ok('import --help')).toMatch(/--date-order ORDER/);
    expect(await app.ok('--version')).toMatch(/^\d+\.\d+\.\d+\n$/);
    expect(await app.run('migrate')).toMatchObject({ code: 2, stdout: expect.stringContaining('migrate status') });
  });

  test.each([
    ['migrat up', /no command "migrat"/],
    ['migrate statsu', /Did you mean "migrate status"/],
    ['migrate up --dryrun', /Did you mean "--dry-run"/],
    ['migrate down --dry-run', /has no option --dry-run/],
    ['migrate down --steps many', /whole number/],
    ['migrate generate', /takes NAME/],
    ['schema --url', /needs a value/],
    ['introspect', /--out DIR/],
    ['export Nose', /no model "Nose"\. Did you mean "Note"/],
  ])('refuses "%s"', async (line, message) => {
    const app = newApp();
    app.write({ 'decorm.config.cjs': plainConfig(), 'app.db': '' });
    expect(await app.fails(line, 2)).toMatch(message);
  });

  test('an unreachable server is named without its password, as text and as JSON', async () => {
    const port = await freePort();
    const url = `postgres://ada:hunter2@127.0.0.1:${port}/app`;
    const { code, stdout, stderr } = await newApp().run(['migrate', 'status', '--json', '--url', url]);
    expect([code, JSON.parse(stdout).error.code]).toEqual([3, 'CONNECTION']);
    expect(stderr).toContain(String(port));
    expect(stdout + stderr).not.toContain('hunter2');
  });

  test('a SQLite file that is missing is not made by a command that needs its data', async () => {
    const app = newApp();
    expect(await app.fails('introspect --url sqlite:typo.db --out models', 3)).toMatch(/no SQLite database "typo\.db"/);
    await app.fails('migrate down --url sqlite:typo.db', 3);
    await app.fails('migrate down --url sqlite:typo.db --steps 0', 2);
    expect((await app.run('migrate status --url sqlite:typo.db')).stderr).toMatch(/counts as empty/);
    expect(app.list()).toEqual([]);
  });
});

test('diagram prints entities and relations, without a database', async () => {
  const app = newApp();
  app.declare(`
    @model() class Team extends Model { @id() id!: number; @unique() @column({ description: 'A "name"' }) name!: string; }
    @model() class Player extends Model { @id() id!: number; @required() teamId!: number; @belongsTo(() => Team) team?: Team; }`);
  expect((await app.ok('diagram')).split(/\n */)).toEqual([
    'erDiagram',
    ...['Team {', 'integer id PK', `string name UK "A 'name'"`, '}'],
    ...['Player {', 'integer id PK', 'integer teamId FK', '}'],
    'Team ||--o{ Player : "team"',
    '',
  ]);
});

describe('import and export', () => {
  let app;
  beforeEach(async () => {
    app = newApp();
    app.write({ 'decorm.config.cjs': plainConfig() });
    await app.migrate();
  });

  test('go by files and by pipes, with a dry run and an upsert', async () => {
    app.write({ 'notes.tsv': 'ID\tText\n1\tone\n' });
    expect(await app.ok('import note notes.tsv --dry-run')).toMatch(/1 row can be imported/);
    expect(JSON.parse(await app.ok('import Note notes.tsv --json'))).toEqual({ rows: 1, dryRun: false, warnings: [] });
    await app.ok('import Note - --format jsonl --upsert', { input: '{"id":1,"text":"=1"}\n{"id":2}' });
    expect(await app.ok('export Note')).toBe("id,text\n1,'=1\n2,\n");
    await app.ok('export Note notes.json');
    expect(JSON.parse(app.read('notes.json'))).toEqual([
      { id: 1, text: '=1' },
      { id: 2, text: null },
    ]);
  });

  test('a malformed file gives its line and column, and stores nothing', async () => {
    app.write({ 'notes.csv': 'id,text\n1,fine\ntwo,bad\n' });
    expect(await app.fails('import Note notes.csv', 1)).toMatch(/notes\.csv, line 3, column 1 \(id\)/);
    expect(await app.fails('import Note gone.csv', 1)).toMatch(/gone\.csv/);
    expect(await app.ok('export Note')).toBe('id,text\n');
  });

  test('Ctrl-C during an import stores nothing', async () => {
    const stall = `require('decorm').onCreate(async (_c, _d, _k, { id }) => {
      if (id === 1500) console.log('halfway'), await new Promise((resolve) => setTimeout(resolve, 500));
    })`;
    app.write({
      'decorm.config.cjs': plainConfig().replace('text: [', `text: [${stall}, `),
      'notes.csv': `id\n${Array.from({ length: 3000 }, (_, i) => i + 1).join('\n')}`,
    });
    const child = spawn(process.execPath, [app.bin, 'import', 'Note', 'notes.csv'], { cwd: app.folder });
    await once(child.stdout, 'data');
    child.kill('SIGINT');
    expect(await once(child, 'exit')).toEqual([130, null]);
    expect(await app.ok('export Note')).toBe('id,text\n');
  });
});

test('the command goes past rules and tenants, opens an encrypted file, and rotates keys', async () => {
  const app = newApp();
  const configure = (names) =>
    app.write({
      'decorm.config.cjs': `const { access, Allow, column, defineModel, encrypted, id, tenant } = require('decorm');
        const fields = { id: [id(), column('integer')], site: [tenant(), column('string')], text: [encrypted(), column('string')] };
        const names = ${JSON.stringify(names)};
        module.exports = {
          url: 'sqlite:app.db',
          sqliteKey: Buffer.alloc(32, 9),
          models: [defineModel('Note', fields, { decorators: [access(Allow.none)] })],
          encryption: { keys: Object.fromEntries(names.map((name) => [name, Buffer.alloc(32, name)])), current: names[0] },
        };`,
    });
  const rows = 'id,site,text\n1,north,one\n2,south,two\n';
  configure(['a']);
  await app.migrate();
  await app.ok('import Note -', { input: rows });
  expect(app.read('app.db')).not.toMatch(/north|SQLite/);
  configure(['b']);
  expect(await app.fails('rotate-keys', 1)).toMatch(/needs the key "a"/);
  configure(['b', 'a']);
  expect(JSON.parse(await app.ok('rotate-keys --batch-size 1 --json'))).toEqual({ rows: { Note: 2 } });
  configure(['b']);
  expect(await app.ok('export Note')).toBe(rows);
});
