import { existsSync } from 'node:fs';
import { column, defineModel, id } from 'decorm';
import { connect } from 'decorm/connect';
import { afterThisTest, temporaryFile, temporaryPostgres } from '../../../test/support/backends';

const Song = defineModel('Song', { id: [id(), column('integer')] });

async function repositoryAt(url) {
  const db = await connect(url, { models: [Song] });
  afterThisTest(() => db.close());
  await db.syncSchema();
  await db.repository(Song).create({ id: 1 });
  return db.repository(Song).constructor.name;
}

test('the URL picks the backend', async () => {
  const [plain, slashed] = [temporaryFile(), temporaryFile()];
  const urls = [
    await temporaryPostgres(),
    (await temporaryPostgres()).replace(/^\w+/, 'postgresql'),
    `sqlite:${plain}`,
    `sqlite://${slashed}`,
    'sqlite::memory:',
    'memory:',
  ];
  expect((await Promise.all(urls.map(repositoryAt))).map((name) => name.replace('Repository', '')).join(' ')).toBe(
    'Postgres Postgres Sqlite Sqlite Sqlite Memory',
  );
  expect([plain, slashed].map(existsSync)).toEqual([true, true]);
});

test.each([undefined, '', 'app.db', 'sqlite:', 'memory:name', 'mysql://root:hunter2@host/db'])(
  '%p is refused without being repeated',
  async (url) => {
    const error = await connect(url).catch((thrown) => thrown);
    expect(error).toMatchObject({
      name: 'ConnectionError',
      message: expect.stringMatching(/sqlite:path, file:path.json or memory:$/),
    });
    expect(error.stack).not.toContain('hunter2');
  },
);

test('the options of postgres() and layers are passed on, and another backend ignores the first', async () => {
  const options = { postgres: { poolSize: 3 }, wrap: (adapter) => Object.assign(adapter, { isWrapped: true }) };
  const [onPostgres, inMemory]: any = await Promise.all(
    [process.env.TEST_DATABASE_URL, 'memory:'].map((url) => connect(url, options)),
  );
  expect([onPostgres.adapter.poolStats()[0].size, inMemory.adapter.isWrapped]).toEqual([3, true]);
  await onPostgres.close();
});
