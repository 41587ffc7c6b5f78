import {
  belongsTo,
  column,
  defineModel,
  generated,
  hash,
  id,
  required,
  TimeoutError,
  UnsupportedError,
  ValidationError,
  verifyHash,
} from 'decorm';
import { memory } from 'decorm/memory';
import { open, synced } from '../../../test/support/backends';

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
