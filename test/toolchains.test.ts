import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { transformSync } from '@swc/core';
import { buildSync } from 'esbuild';
import { temporaryPostgres } from './support/backends';
import { TSC, TSX, userProject } from './support/project';

const project = userProject();
const program = readFileSync(join(__dirname, 'fixtures/any-toolchain.ts'), 'utf8');

const tsconfig = (options) => ({
  compilerOptions: {
    strict: true,
    target: 'ES2022',
    module: 'Node16',
    types: ['node'],
    skipLibCheck: true,
    ...options,
  },
});
const dialect = (legacy, useDefineForClassFields) => ({
  experimentalDecorators: legacy,
  emitDecoratorMetadata: legacy,
  useDefineForClassFields,
});

const runWith = {
  tsc: (folder, env) => project.node([TSC], { folder }).then(() => project.node(['main.js'], { folder, env })),
  tsx: (folder, env) => project.node([TSX, 'main.ts'], { folder, env }),
  swc(folder, env, legacy, useDefineForClassFields) {
    const transform = legacy
      ? { legacyDecorator: true, decoratorMetadata: true }
      : { decoratorVersion: '2022-03' as const };
    const jsc = {
      target: 'es2022',
      parser: { syntax: 'typescript', decorators: true },
      transform: { ...transform, useDefineForClassFields },
    };
    project.write({
      [`${folder}/main.js`]: transformSync(program, { jsc, module: { type: 'commonjs' }, swcrc: false } as any).code,
    });
    return project.node(['main.js'], { folder, env });
  },
  'a minified bundle'(folder, env) {
    const absWorkingDir = join(project.folder, folder);
    const external = ['better-sqlite3', 'pg-native'];
    buildSync({
      absWorkingDir,
      entryPoints: ['main.ts'],
      bundle: true,
      minify: true,
      platform: 'node',
      target: 'node20',
      external,
      outfile: 'main.js',
    });
    return project.node(['main.js'], { folder, env });
  },
};

const EXPECTED = {
  order: ['parent', 'class', 'a', 'b', 'method of a@example.com', 'c'],
  keys: expect.not.arrayContaining(['password', 'boss']),
  verifies: true,
  updated: { id: 1, version: 2, email: 'c@example.com', role: 'owner', home: { city: 'Oslo' }, bossId: null },
  invalid: {
    email: { required: 'email is required' },
    password: { minlength: 'password must have at least 8 characters' },
    'home.city': { required: 'city is required' },
  },
  transaction: ['RangeError: undone', 1],
  constructed: { role: 'root', level: 2 },
  parentFields: ['id', 'version', 'email', 'password', 'role', 'home', 'bossId'],
  vague: [
    { note: { required: 'note is required' } },
    expect.stringMatching(/^ModelDefinitionError: Vague\.note .*@column\('string'\)/),
  ],
};

describe.each(Object.keys(runWith))('under %s', (toolchain) => {
  test.each([
    ['legacy', true],
    ['legacy', false],
    ['standard', true],
    ['standard', false],
  ])('%s decorators with useDefineForClassFields %s behave the same on every backend', async (kind, useDefine) => {
    const folder = `${toolchain}-${kind}-${useDefine}`.replaceAll(' ', '-');
    project.write({
      [`${folder}/main.ts`]: program,
      [`${folder}/tsconfig.json`]: tsconfig(dialect(kind === 'legacy', useDefine)),
    });
    const output = await runWith[toolchain](
      folder,
      { DATABASE_URL: await temporaryPostgres() },
      kind === 'legacy',
      useDefine,
    );
    expect(JSON.parse(output)).toEqual([EXPECTED, EXPECTED, EXPECTED]);
  });
});

test('two ES modules whose models refer to each other load in either order', async () => {
  const moduleOf = (name, other) => `
    import { belongsTo, id, Model, model, type Related } from 'decorm';
    import { ${other} } from './${other}.js';
    @model() export class ${name} extends Model { @id() id!: number; @belongsTo(() => ${other}) other?: Related<${other}>; }`;
  const mainOf = (first, second) => `
    import { ${first} } from './${first}.js';
    import { ${second} } from './${second}.js';
    import { Database } from 'decorm';
    import { sqlite } from 'decorm/sqlite';
    const db = new Database({ adapter: sqlite(':memory:'), models: [${first}, ${second}] });
    await db.syncSchema();
    console.log(String(await db.repository(${first}).create({ id: 1 })));`;
  project.write({
    'cycle/package.json': { type: 'module' },
    'cycle/tsconfig.json': tsconfig(dialect(true, true)),
    'cycle/Hen.ts': moduleOf('Hen', 'Egg'),
    'cycle/Egg.ts': moduleOf('Egg', 'Hen'),
    'cycle/hen-first.ts': mainOf('Hen', 'Egg'),
    'cycle/egg-first.ts': mainOf('Egg', 'Hen'),
  });
  await project.node([TSC], { folder: 'cycle' });
  expect(await project.node(['cycle/hen-first.js'])).toBe('Hen {"id":1,"otherId":null}\n');
  expect(await project.node(['cycle/egg-first.js'])).toBe('Egg {"id":1,"otherId":null}\n');
});

test('import and require share one registry, and a module evaluated twice fires its handlers once', async () => {
  project.write({
    'reload/note.cjs': `
      const { column, defineModel, onCreate } = require('decorm');
      module.exports = defineModel('Note', { text: [column('string'), onCreate((context, data, key, note) => (note.text += '!'))] });`,
    'reload/main.mjs': `
      import { createRequire } from 'node:module';
      import { Database, Model } from 'decorm';
      import { memory } from 'decorm/memory';
      const require = createRequire(import.meta.url);
      const first = require('./note.cjs');
      delete require.cache[require.resolve('./note.cjs')];
      const second = require('./note.cjs');
      const db = new Database({ adapter: memory(), models: [first, second] });
      await db.syncSchema();
      for (const Note of [first, second]) await db.repository(Note).create({ text: 'a' });
      console.log(first !== second, Model.get('Note') === second, JSON.stringify(await db.repository('Note').find()));`,
  });
  expect(await project.node(['reload/main.mjs'])).toBe('true true [{"text":"a!"},{"text":"a!"}]\n');
});

test('instants and days come back the same in every time zone', async () => {
  project.write({
    'zones/main.js': `
      const { column, Database, defineModel, generated, id } = require('decorm');
      const Person = defineModel('Person', { id: [id(), generated('increment')], birthday: [column('date')], seen: [column('timestamp')] });
      (async () => {
        for (const adapter of [require('decorm/memory').memory(), require('decorm/sqlite').sqlite('zones.db'), require('decorm/postgres').postgres(process.env.DATABASE_URL)]) {
          const db = new Database({ adapter, models: [Person] });
          await db.syncSchema();
          await db.repository(Person).create({ birthday: '1990-01-01', seen: new Date('2024-03-10T10:30:00.123Z') });
          for (const { birthday, seen } of await db.repository(Person).find()) console.log(birthday, seen.toISOString());
          await db.close();
        }
      })();`,
  });
  const DATABASE_URL = await temporaryPostgres();
  for (const [earlier, TZ] of ['Pacific/Kiritimati', 'America/Los_Angeles', 'Asia/Kolkata', 'UTC'].entries()) {
    // Each run also reads the rows that the other zones wrote.
    expect(await project.node(['zones/main.js'], { env: { TZ, DATABASE_URL } })).toBe(
      '1990-01-01 2024-03-10T10:30:00.123Z\n'.repeat(3 + 2 * earlier),
    );
  }
});

function bundle(entry) {
  const options = { bundle: true, minify: true, metafile: true, write: false, tsconfigRaw: {} } as const;
  return buildSync({ absWorkingDir: project.folder, entryPoints: [entry], platform: 'browser', ...options });
}

test('core, memory and the layers bundle for a browser, and run with none of the globals of Node', async () => {
  project.write({
    'browser/main.js': `
      import { Exclude } from 'class-transformer';
      import { column, Database, defineModel, generated, hash, id, onCreate, verifyHash } from 'decorm';
      import { cached } from 'decorm/layers';
      import { memory } from 'decorm/memory';
      const User = defineModel('User', {
        id: [id(), generated('uuid')],
        photo: [column('bytes')],
        notes: [column('string'), Exclude()],
        name: [column('string'), onCreate((context, data, key, user) => (user.name = context.operation))],
        password: [hash({ cost: 4 })],
      });
      const db = new Database({ adapter: cached(memory({ seed: { User: [{ photo: new Uint8Array([255]), notes: 'a', password: 'secret' }] } })), models: [User] });
      globalThis.result = db.repository(User).findOne().then(async (user) => JSON.stringify([user, await verifyHash(user, 'password', 'secret')]));`,
  });
  const { outputFiles } = bundle('browser/main.js');
  const page: any = { crypto, performance, AbortController, TextEncoder, atob, btoa, setTimeout, clearTimeout };
  runInNewContext(outputFiles[0].text, page);
  expect(JSON.parse(await page.result)).toEqual([{ id: expect.any(String), photo: '/w==', name: 'create' }, true]);
});

test("a client's bundle has nothing of Node, of the server or of unused rules, and still enforces those it uses", async () => {
  project.write({
    'client/main.js': `
      import { IsPositive } from 'class-validator';
      import { column, Database, defineModel, email, id } from 'decorm';
      import { indexedDb } from 'decorm/browser';
      import { http } from 'decorm/http';
      import { synced } from 'decorm/sync';
      const User = defineModel('User', { id: [id(), column('integer'), IsPositive()], email: [email()] });
      globalThis.offline = () => synced({ local: indexedDb('app'), remote: http('/api') });
      const users = new Database({ adapter: http('/api') }).repository(User);
      globalThis.result = users.create({ id: -1, email: 'no' }).catch((error) => JSON.stringify(error.errors));`,
  });
  const { outputFiles, metafile } = bundle('client/main.js');
  const inputs = Object.entries(Object.values(metafile.outputs)[0].inputs).filter(([, one]) => one.bytesInOutput > 0);
  const unwanted = /libphonenumber|bcryptjs|http\/src\/server|\(disabled\)|decorm\/dist\/.*\.js$/;
  expect(inputs.map(([path]) => path).filter((path) => unwanted.test(path))).toEqual([]);
  const page: any = { crypto, performance, AbortController, TextEncoder, URL, setTimeout, clearTimeout };
  runInNewContext(outputFiles[0].text, page);
  expect(JSON.parse(await page.result)).toEqual({
    id: { isPositive: expect.any(String) },
    email: { email: expect.any(String) },
  });
});

test('data sources bundle for a browser, and say what needs Node', async () => {
  project.write({
    'sources/main.js': `
      import { column, defineModel } from 'decorm';
      import { source } from 'decorm/files';
      const items = new Map();
      const storage = { getItem: (key) => items.get(key), setItem: (key, text) => items.set(key, text), removeItem() {} };
      const Settings = defineModel('Settings', { theme: [column('string', { default: 'light' })] });
      const settings = source.storage(storage, 'settings').yaml().model(Settings);
      const refusal = Promise.resolve().then(() => source.file('a')).catch(({ code }) => code);
      globalThis.result = settings.set({}).then(async () => JSON.stringify([await settings.get(), [...items], await refusal]));`,
  });
  const page: any = { crypto, performance, TextEncoder, TextDecoder, setTimeout, clearTimeout };
  runInNewContext(bundle('sources/main.js').outputFiles[0].text, page);
  expect(JSON.parse(await page.result)).toEqual([{ theme: 'light' }, [['settings', 'theme: light\n']], 'UNSUPPORTED']);
});
