import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterRead, column, createdAt, embedded, hash, hidden, id, Model, model, version } from 'decorm';
import { access, Allow, createdBy, required } from 'decorm';
import { exportFile, importFile } from 'decorm/files';
import { sqlite } from 'decorm/sqlite';
import fc from 'fast-check';
import { BACKENDS, emptyAdapter, synced, temporaryFolder } from '../../../test/support/backends';
import { as, integer, numbered, text as textField, unruled } from '../../../test/support/callers';

const FORMATS = ['csv', 'tsv', 'json', 'jsonl'];

const repositoryOf = async (modelClass, backend = 'memory'): Promise<any> =>
  (await synced(emptyAdapter[backend](), [modelClass])).repository(modelClass);

async function textOf(repository, options = {}) {
  let text = '';
  await exportFile(repository, { write: (chunk, done) => ((text += chunk), done()) }, options);
  return text;
}

@model({ table: false })
class Card extends Model {
  @column('date') until?: string;
  @column('bigint') limit?: bigint;
  @hidden() @column('string') pin?: string;
}

@model()
class Sample extends Model {
  @id() @column('integer') id!: number;
  @column('string') text?: string;
  @column('string', { nullable: false, default: 'unsaid' }) needed!: string;
  @column('float') float?: number;
  @column('bigint') big?: bigint;
  @column('decimal', { precision: 25, scale: 3 }) amount?: string;
  @column('boolean') flag?: boolean;
  @column('timestamp') at?: Date;
  @column('date') day?: string;
  @column('uuid') uuid?: string;
  @column('bytes') bytes?: Uint8Array;
  @column('json') json?: unknown;
  @column('string', { array: true }) tags?: string[];
  @column('decimal', { array: true, precision: 25, scale: 3 }) amounts?: string[];
  @embedded(() => Card) card?: Card;
}

const pieces = [...`,;|\t\r\n "'=+-@\\é😀\ufeff\u2028a1`, '\r\n', '\\N', 'null', 'NULL', '1,234', 'id'];
const text = fc.array(fc.constantFrom(...pieces), { maxLength: 4 }).map((parts) => parts.join(''));
const instant = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
const day = instant.map((date) => date.toISOString().slice(0, 10));
const big = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
const amount = fc
  .tuple(fc.oneof(big, fc.bigInt(-9n, 9n)), fc.integer({ min: 100, max: 999 }))
  .map((parts) => parts.join('.'));
const nullable = {
  text,
  float: fc.oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }).map((one) => one + 0),
    fc.constant(1.234),
  ),
  big,
  amount,
  flag: fc.boolean(),
  at: instant,
  day,
  uuid: fc.uuid(),
  bytes: fc.uint8Array({ maxLength: 4 }),
  json: fc.oneof(
    text,
    fc.integer(),
    fc.boolean(),
    fc.array(text, { maxLength: 2 }),
    fc.record({ a: text }, { noNullPrototype: true }),
  ),
  tags: fc.array(text, { maxLength: 2 }),
  amounts: fc.array(amount, { maxLength: 2 }),
  card: fc.record({ until: day, limit: big, pin: text }),
};
const sample = fc.record({
  needed: text,
  ...Object.fromEntries(Object.entries<any>(nullable).map(([name, values]) => [name, fc.option(values, { freq: 4 })])),
});

describe.each(BACKENDS)('on %s', (backend) => {
  test.each(FORMATS)('awkward values of every type come back equal from %s', async (format) => {
    const [from, to] = [await repositoryOf(Sample, backend), await repositoryOf(Sample, backend)];
    const seed = Number(process.env.PROPERTY_SEED ?? 1);
    await from.createAll(fc.sample(sample, { seed, numRuns: 400 }).map((row, i) => ({ ...row, id: i })));
    const path = join(temporaryFolder(), `rows.${format}`);
    expect(await exportFile(from, path, { hidden: true })).toEqual({ rows: 400 });
    await importFile(to, path);
    const everything = async (repository) => (await repository.find()).map((row) => row.serialize({ hidden: true }));
    expect(await everything(to)).toEqual(await everything(from));
  });
});

test.each(FORMATS)('no rows, and rows of one empty or null cell, come back from %s', async (format) => {
  @model()
  class Line extends Model {
    @column('string') text?: string;
  }
  const [from, to] = [await repositoryOf(Line), await repositoryOf(Line)];
  const path = join(temporaryFolder(), `rows.${format}`);
  for (const values of [[], [null, '', ' ']]) {
    await from.createAll(values.map((one) => ({ text: one })));
    await exportFile(from, path, { bom: true });
    await importFile(to, path);
    expect(new Set(await to.pluck('text'))).toEqual(new Set(values));
  }
});

@model()
class User extends Model {
  @id() @column('integer') id!: number;
  @column('string') name?: string;
  @hash({ cost: 4 }) password?: string;
  @embedded(() => Card) card?: Card;
  @version() version!: number;
  @createdAt() createdAt!: Date;
}

test.each(FORMATS)('hidden fields stay out of %s unless asked for, nested ones too', async (format) => {
  const users = await repositoryOf(User);
  const { password } = await users.create({ id: 1, password: 'secret', card: { until: '2030-01-01', pin: 'four' } });
  expect(await textOf(users, { format })).toContain('2030-01-01');
  expect(await textOf(users, { format })).not.toMatch(/password|\$2|pin|four/);
  expect(await textOf(users, { format, hidden: true })).toContain(password);
});

test('a cell cannot become a formula, and a negative number stays a number', async () => {
  const users = await repositoryOf(User);
  await users.createAll(['=1+1', '+1', '-1', '@a', "'=b", ' =c', 'a;=d'].map((name, i) => ({ id: i - 7, name })));
  const cells = (await textOf(users)).split('\n').map((line) => line.split(',').slice(0, 2).join());
  expect(cells.slice(1, -1)).toEqual(["-7,'=1+1", "-6,'+1", "-5,'-1", "-4,'@a", "-3,''=b", "-2,' =c", '-1,"a;=d"']);
});

test('a filter chooses the rows, and an undefined one is refused', async () => {
  const users = await repositoryOf(User);
  await users.createAll([{ id: 1 }, { id: 2 }]);
  expect(JSON.parse(await textOf(users, { format: 'json', where: { id: 2 } }))).toMatchObject([{ id: 2 }]);
  await expect(textOf(users, { where: undefined })).rejects.toMatchObject({ name: 'QueryError' });
});

test('a failure leaves the earlier file, and nothing beside it', async () => {
  @model()
  @afterRead((_context, _data, _key, row) => (row.id === 2 ? Promise.reject(new Error('Broken')) : undefined))
  class Row extends Model {
    @id() @column('integer') id!: number;
  }
  const rows = await repositoryOf(Row);
  await rows.createAll([{ id: 1 }, { id: 2 }]);
  const folder = temporaryFolder();
  writeFileSync(join(folder, 'rows.csv'), 'earlier');
  await expect(exportFile(rows, join(folder, 'rows.csv'))).rejects.toThrow('Broken');
  expect([readdirSync(folder), readFileSync(join(folder, 'rows.csv'), 'utf8')]).toEqual([['rows.csv'], 'earlier']);
});

test('a null stays null where the model reads a fallback', async () => {
  @model()
  class Tag extends Model {
    @id() @column('integer') id!: number;
    @column('string', { fallback: 'none' }) name?: string | null;
  }
  const tags = await repositoryOf(Tag);
  await tags.createAll([{ id: 1 }, { id: 2, name: 'none' }]);
  expect(await textOf(tags)).toBe('id,name\n1,\n2,none\n');
});

test('a SQLite database is never written over, in use or not', async () => {
  const path = join(temporaryFolder(), 'app.db');
  const db = await synced(sqlite(path), [Sample]);
  await db.repository(Sample).create({ id: 1 });
  await expect(exportFile(db.repository(Sample), path, { format: 'csv' })).rejects.toThrow(/is a SQLite database/);
  await db.close();
  await expect(exportFile(await repositoryOf(Sample), path, { format: 'csv' })).rejects.toThrow(/is a SQLite database/);
  expect(await (await synced(sqlite(path), [Sample])).repository(Sample).count()).toBe(1);
});

test('nor is an encrypted one, while an earlier export of the same size is', async () => {
  const [path, earlier] = ['app.db', 'earlier.csv'].map((name) => join(temporaryFolder(), name));
  await (await synced(sqlite(path, { key: new Uint8Array(32) }), [Sample])).close();
  const samples = await repositoryOf(Sample);
  await expect(exportFile(samples, path, { format: 'csv' })).rejects.toThrow(/encrypted SQLite database/);
  writeFileSync(earlier, Buffer.from('Имя\n'.repeat(512), 'utf16le'));
  expect(await exportFile(samples, earlier)).toEqual({ rows: 0 });
});

test.each(FORMATS)('importing its own %s leaves alone what the caller may not read', async (format) => {
  const secret = access({ read: Allow.owner('id') });
  const people = await repositoryOf(numbered('Person', { note: textField(secret), pay: integer(access(Allow.none)) }));
  const rows = [
    { id: 1, note: '[restricted]', pay: 5 },
    { id: 2, note: 'private', pay: 6 },
  ];
  await unruled(() => people.createAll(rows));
  const path = join(temporaryFolder(), `people.${format}`);
  await as(1, async () => {
    await exportFile(people, path);
    await people.patch(1, { note: 'changed' });
    await importFile(people, path, { upsert: true });
  });
  expect(await unruled(() => people.find())).toEqual(rows);
});

test('rows keep their authors only in an import that has no user and no rules', async () => {
  const Post = numbered('Post', { authorId: integer(createdBy(), required()) });
  const path = join(temporaryFolder(), 'posts.csv');
  writeFileSync(path, 'id,authorId\n1,7\n2,7\n3,8\n');
  const authorsAfter = async (within) => {
    const posts = await repositoryOf(Post);
    await within(() => importFile(posts, path));
    return posts.pluck('authorId');
  };
  expect(await authorsAfter(unruled)).toEqual([7, 7, 8]);
  expect(await authorsAfter((work) => as(1, () => unruled(work)))).toEqual([1, 1, 1]);
  await expect(authorsAfter((work) => work())).rejects.toThrow(/needs a user/);
});
