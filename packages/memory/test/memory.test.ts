import {
  belongsTo,
  column,
  defineModel,
  generated,
  hash,
  hasMany,
  id,
  Op,
  required,
  TimeoutError,
  unique,
  UnsupportedError,
  ValidationError,
  verifyHash,
} from 'decorm';
import { memory } from 'decorm/memory';
import { afterThisTest, open, synced } from '../../../test/support/backends';
import { Table } from '../src/table';

const User = defineModel('User', { id: [id(), generated('increment')], password: [required(), hash({ cost: 4 })] });
const Post = defineModel('Post', { id: [id(), generated('increment')], author: [belongsTo(() => User)] });

describe('a seed', () => {
  test('is there for the first calls, parents first and through the rules', async () => {
    const db = open(memory({ seed: { Post: [{ authorId: 1 }], User: [{ password: 'secret' }] } }), [Post, User]);
    const [user, posts] = await Promise.all([
      db.repository(User).read(1),
      db.transaction(() => db.repository(Post).find()),
    ]);
    expect([await verifyHash(user, 'password', 'secret'), posts]).toEqual([true, [{ id: 1, authorId: 1 }]]);
  });

  test('that is wrong fails the calls', async () => {
    await expect(
      open(memory({ seed: { User: [{}] } }), [User])
        .repository(User)
        .count(),
    ).rejects.toThrow(ValidationError);
    await expect(
      open(memory({ seed: { Usr: [] } }), [User])
        .repository(User)
        .count(),
    ).rejects.toThrow('Did you mean "User"?');
  });
});

test('clear empties a table', async () => {
  const posts = (await synced(memory(), [User, Post])).repository(Post);
  await posts.createAll([{}, {}]);
  expect([await posts.clear(), await posts.count()]).toEqual([2, 0]);
});

test('a write waits for a transaction only so long, and a read not at all', async () => {
  const db = await synced(memory({ busyTimeout: 20 }), [User, Post]);
  const posts = db.repository(Post);
  let finish;
  const holding = db.transaction(() => posts.create({}).then(() => new Promise((resolve) => (finish = resolve))));
  await new Promise((resolve) => setTimeout(resolve));
  await expect(posts.create({})).rejects.toThrow(TimeoutError);
  expect(await posts.count()).toBe(0);
  finish();
  await holding;
  expect((await posts.create({})).id).toBe(2);
});

test.each([{ dbGenerated: '1 + 1' }, { dbDefault: '1 + 1' }])(
  'SQL that it cannot evaluate is refused: %j',
  async (options) => {
    const Sum = defineModel('Sum', { value: [column('integer', options)] });
    await expect((await synced(memory(), [Sum])).repository(Sum).create({})).rejects.toThrow(UnsupportedError);
  },
);

test('keys, unique fields and foreign keys are looked up by index', async () => {
  const Shelf = defineModel('Shelf', { id: [id(), column('integer')], books: [hasMany(() => Book)] });
  const Book = defineModel('Book', {
    id: [id(), column('integer')],
    isbn: [unique(), column('string')],
    shelf: [belongsTo(() => Shelf)],
  });
  const db = await synced(memory(), [Shelf, Book]);
  const [shelves, books] = [db.repository(Shelf), db.repository(Book)];
  await shelves.createAll(Array.from({ length: 100 }, (_item, n) => ({ id: n, books: [{ id: n, isbn: `n${n}` }] })));

  let rowsLookedAt = 0;
  const { find } = Table.prototype;
  const spy = jest.spyOn(Table.prototype, 'find').mockImplementation(function (where, test, committedOnly) {
    return find.call(this, where, (row) => ++rowsLookedAt > 0 && test(row), committedOnly);
  });
  afterThisTest(() => spy.mockRestore());
  for (const [call, rows] of [
    [() => books.readAll([1, 2]), 2],
    [() => books.find({ where: { isbn: Op.in(['n1', 'n2']) } }), 2],
    [() => shelves.read(1, { include: { books: true } }), 2],
    [() => shelves.count({ id: 1, books: Op.some() }), 1],
    [() => books.count({ isbn: Op.like('n1') }), 100],
  ]) {
    rowsLookedAt = 0;
    await call();
    expect(rowsLookedAt).toBe(rows);
  }
});
