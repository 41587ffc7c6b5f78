import {
  access,
  afterDelete,
  afterUpdate,
  Allow,
  belongsTo,
  defineModel,
  deletedAt,
  hasMany,
  id,
  manyToMany,
} from 'decorm';
import { onDelete, Op, parseQuery, updatedBy, version } from 'decorm';
import { BACKENDS } from '../../../test/support/backends';
import { as, failureOf, integer, numbered, tables, text, unruled } from '../../../test/support/callers';

const soft = (name, fields = {}, ...decorators) =>
  numbered(name, { deletedAt: [deletedAt()], ...fields }, ...decorators);
const under = (parent, onDelete: any = 'cascade') => [belongsTo(parent, { onDelete })];
const stored = (rows) => rows.count(Op.all, { deleted: 'include' });

describe.each(BACKENDS)('on %s', (backend) => {
  test('a delete stamps the row and runs delete handlers; a restore is an update; a purge removes it', async () => {
    const events = [];
    const note = (event) => () => void events.push(event);
    const [posts] = await tables(
      backend,
      soft(
        'Post',
        { version: [version()], by: integer(updatedBy()) },
        onDelete(note('on')),
        afterDelete(note('deleted')),
        afterUpdate(note('updated')),
      ),
    );
    await posts.create({ deletedAt: new Date() });
    expect(await as(4, () => posts.delete(1))).toMatchObject({ deletedAt: expect.any(Date), version: 2, by: 4 });
    expect([
      await failureOf(posts.delete(1)),
      await failureOf(posts.create({ id: 1 })),
      await posts.can('restore', 1),
    ]).toEqual(['NotFoundError', 'UniqueViolationError', true]);
    expect([await posts.restore(1), await posts.restore(1)]).toMatchObject([
      { deletedAt: null, version: 3 },
      { version: 3 },
    ]);
    expect((await posts.patch(1, { deletedAt: new Date() })).deletedAt).toBeNull();
    events.pop();
    await posts.purge(1);
    expect([events, await stored(posts), await failureOf(posts.restore(1))]).toEqual([
      ['on', 'deleted', 'updated', 'on', 'deleted'],
      0,
      'NotFoundError',
    ]);
  });

  test('each read takes `deleted`, which holds for that model alone', async () => {
    const Post = soft('Post', { parent: under(() => Post), children: [hasMany(() => Post)] });
    const [posts] = await tables(backend, Post);
    await posts.createAll([{}, { parentId: 1 }, {}]);
    await posts.deleteWhere({ id: 1 });
    const only = { deleted: 'only' };
    const streamed = [];
    for await (const one of posts.stream({ ...only, batchSize: 1 })) streamed.push(one);
    const lists = [
      streamed,
      await posts.find(only),
      await posts.findByIds([1, 2, 3], only),
      await posts.readAll([1, 2], only),
      (await posts.paginate(only)).items,
      (await posts.scroll(only)).items,
      await posts.query().deleted('only').find(),
      await posts.aggregate({ ...only, groupBy: ['id'] }),
    ];
    for (const list of lists) expect(list.map((one) => one.id)).toEqual([1, 2]);
    expect([
      await posts.query().deleted('only').count(),
      (await posts.paginate({ ...only, size: 1 })).total,
      await posts.pluck('id', { ...only, distinct: true }),
    ]).toEqual([2, 2, [1, 2]]);
    expect((await posts.read(2, { ...only, include: { parent: true } })).parent).toBeNull();
    expect((await posts.read(2, { ...only, include: { parent: only } })).parent.id).toBe(1);
    for (const call of [
      () => posts.find({ deleted: true }),
      () => posts.updateWhere(Op.all, {}, only),
      () => posts.patch(1, {}, only),
      () => posts.find(parseQuery(Post, only)),
    ])
      expect(await failureOf(call)).toBe('QueryError');
    expect(await posts.find(parseQuery(Post, only, { deleted: true }))).toHaveLength(2);
  });

  test('what refers to a deleted row: restrict refuses, a hard child goes, and null and links wait for the purge', async () => {
    const Post = soft('Post', { tags: [manyToMany(() => Tag, { through: () => Link })] });
    const [Tag, Link] = [numbered('Tag', {}), defineModel('Link', { postId: integer(id()), tagId: integer(id()) })];
    const models = [
      soft('Lock', { post: under(() => Post, 'restrict') }),
      numbered('Hit', { post: under(() => Post) }),
      numbered('Pin', { post: under(() => Post, 'set null') }),
    ];
    const [posts, tags, links, locks, hits, pins] = await tables(backend, Post, Tag, Link, ...models);
    await posts.create({});
    await posts.link(1, 'tags', await tags.create({}));
    for (const rows of [locks, hits, pins]) await rows.create({ postId: 1 });
    expect(await failureOf(posts.delete(1))).toBe('ForeignKeyError');
    await locks.delete(1);
    await posts.delete(1);
    expect([await hits.count(), await pins.pluck('postId'), await links.count()]).toEqual([0, [1], 1]);
    for (const call of [() => hits.create({ postId: 1 }), () => locks.restore(1), () => posts.purge(1)])
      expect(await failureOf(call)).toBe('ForeignKeyError');
    expect((await posts.restore(1, { withCount: ['tags'] })).tagsCount).toBe(1);
    await locks.purge(1);
    await posts.purge(1);
    expect([await pins.pluck('postId'), await links.count()]).toEqual([[null], 0]);
  });

  test('deletes in one millisecond are told apart, and a purge takes deleted children too', async () => {
    const Post = soft('Post');
    const [posts, replies] = await tables(backend, Post, soft('Reply', { post: under(() => Post) }));
    await posts.create({});
    await replies.createAll([{ postId: 1 }, { postId: 1 }]);
    const clock = jest.spyOn(Date, 'now').mockReturnValue(1_700_000_000_000);
    await replies
      .delete(1)
      .then(() => posts.delete(1))
      .finally(() => clock.mockRestore());
    await posts.restore(1);
    expect(await replies.pluck('id')).toEqual([2]);
    await posts.purge(1);
    expect(await stored(replies)).toBe(0);
  });

  test('a row with two deleted parents comes back with the second', async () => {
    const Post = soft('Post');
    const [posts, pairs] = await tables(
      backend,
      Post,
      soft('Pair', { left: under(() => Post), right: under(() => Post) }),
    );
    await posts.createAll([{}, {}]);
    await pairs.create({ leftId: 1, rightId: 2 });
    await posts.deleteAll([1, 2]);
    expect([
      await posts.restore(1).then(() => pairs.count()),
      await posts.restore(2).then(() => pairs.count()),
    ]).toEqual([0, 1]);
  });

  test('a restore that fails below brings nothing back, and a soft delete never purges', async () => {
    const Post = soft('Post');
    const Page = numbered('Page', { post: under(() => Post) });
    const rules = access({ read: Allow.all, create: Allow.all, delete: Allow.owner('by') });
    const [posts, replies, pages, notes] = await tables(
      backend,
      Post,
      soft('Reply', { post: under(() => Post), by: integer() }, rules),
      Page,
      soft('Note', { page: under(() => Page) }),
    );
    await posts.createAll([{}, {}]);
    await replies.create({ postId: 1, by: 1 });
    await as(1, () => posts.delete(1));
    expect([await as(2, () => failureOf(posts.restore(1))), await posts.count()]).toEqual(['ForbiddenError', 1]);
    await as(1, () => posts.restore(1));
    await notes.create({ pageId: (await pages.create({ postId: 2 })).id });
    await expect(posts.delete(2)).rejects.toThrow(/would remove rows of Note for good/);
  });

  test('a rule that leads through the parent lets its owner delete and restore both', async () => {
    const Post = soft('Post', { by: integer() }, access(Allow.owner('by')));
    const [posts, replies] = await tables(
      backend,
      Post,
      soft('Reply', { post: under(() => Post) }, access(Allow.owner('post.by'))),
    );
    await as(1, async () => {
      await posts.create({ by: 1 });
      await replies.create({ postId: 1 });
      await posts.delete(1);
      await posts.restore(1);
      expect(await replies.count()).toBe(1);
      await posts.delete(1);
      await posts.purge(1);
    });
    expect(await unruled(() => stored(replies))).toBe(0);
  });

  test('a link that was deleted softly can be made again', async () => {
    const Link = defineModel('Link', { postId: integer(id()), tagId: integer(id()), deletedAt: [deletedAt()] });
    const Tag = numbered('Tag', { name: text() });
    const [posts, tags] = await tables(
      backend,
      numbered('Post', { tags: [manyToMany(() => Tag, { through: () => Link })] }),
      Tag,
      Link,
    );
    await Promise.all([posts.create({}), tags.create({})]);
    const counts = [];
    for (const method of ['link', 'unlink', 'link'])
      counts.push([await posts[method](1, 'tags', 1), (await posts.read(1, { withCount: ['tags'] })).tagsCount]);
    expect(counts).toEqual([
      [1, 1],
      [1, 0],
      [1, 1],
    ]);
  });

  test('no live child is left under a parent that is deleted at the same time', async () => {
    const Post = soft('Post');
    const [posts, replies] = await tables(backend, Post, soft('Reply', { post: under(() => Post) }));
    const all = await posts.createAll(Array(30).fill({}));
    await Promise.allSettled(
      all.flatMap(({ id }) =>
        id % 2
          ? [posts.delete(id), replies.create({ postId: id })]
          : [replies.create({ postId: id }), posts.delete(id)],
      ),
    );
    expect([await posts.count(), await replies.count()]).toEqual([0, 0]);
  });
});

test('a model without @deletedAt() says so', async () => {
  const [tags] = await tables('memory', numbered('Tag', {}));
  await expect(tags.restore(1)).rejects.toThrow(/Tag has no @deletedAt/);
  await expect(tags.find({ deleted: 'include' })).rejects.toThrow(/Tag has no @deletedAt/);
});

describe.each(BACKENDS)('on %s, a rule that leads through rows which the delete takes', (backend) => {
  test.each([
    ['an owner', () => Allow.owner('members.userId')],
    ['a filter', () => Allow.where((context) => ({ members: Op.some({ userId: context.get('user') }) }))],
  ])('still lets %s see, restore and purge, but nobody who left before', async (_kind, rule) => {
    const Team = soft('Team', { members: [hasMany(() => Member, { onDelete: 'cascade' })] }, access(rule()));
    const Member = soft('Member', { team: [belongsTo(() => Team)], userId: integer() });
    const Note = soft('Note', { team: under(() => Team) }, access(Allow.owner('team.members.userId')));
    const [teams, members, notes] = await tables(backend, Team, Member, Note);
    await unruled(() => teams.create({ members: [{ userId: 1 }, { userId: 2 }] }));
    await unruled(() => notes.create({ teamId: 1 }));
    await members.delete(2);
    await as(1, () => teams.delete(1));

    const trash = async () => [await stored(teams), await stored(notes), await teams.can('restore', 1)];
    expect([await as(1, trash), await as(2, trash)]).toEqual([
      [1, 1, true],
      [0, 0, false],
    ]);
    await as(1, async () => {
      await teams.restore(1);
      expect(await notes.count()).toBe(1);
      await teams.delete(1);
      await teams.purge(1);
    });
    expect(await unruled(() => stored(notes))).toBe(0);
  });

  test('holds by a dotted path too', async () => {
    const Project = soft('Project', { ownerId: integer() });
    const mine = Allow.where((context) => ({ 'project.ownerId': context.get('user') }));
    const [projects, notes] = await tables(
      backend,
      Project,
      soft('Note', { project: under(() => Project) }, access(mine)),
    );
    await as(1, () => notes.create({ project: { ownerId: 1 } }));
    await as(1, () => projects.delete(1));
    expect([await as(1, () => stored(notes)), await as(2, () => stored(notes))]).toEqual([1, 0]);
  });

  test('does not keep the links of a deleted row from being purged', async () => {
    const Tag = numbered('Tag', {});
    const Project = soft('Project', { ownerId: integer(), tags: [manyToMany(() => Tag, { through: () => Link })] });
    const ends = { project: under(() => Project), tag: [belongsTo(() => Tag)] };
    const Link = numbered('Link', ends, access(Allow.owner('project.ownerId')));
    const [projects, links] = await tables(backend, Project, Link, Tag);
    await as(1, () => projects.create({ ownerId: 1, tags: [{}] }));
    expect(await as(2, () => failureOf(projects.purge(1)))).toBe('ForbiddenError');
    await as(1, () => projects.delete(1).then(() => projects.purge(1)));
    expect(await unruled(() => links.count())).toBe(0);
  });
});

describe.each(['repeatable read', 'serializable'])('on postgres at %s', (isolation) => {
  test.each(['cascade', 'restrict'])(
    'a child that is newer than the snapshot is not left behind by %s',
    async (action) => {
      const Parent = soft('Parent');
      const [parents, children, db] = await tables(
        'postgres',
        Parent,
        soft('Child', { parent: under(() => Parent, action) }),
      );
      await parents.createAll([{}, {}]);
      await children.create({ parentId: 1 });
      let attempts = 0;
      const deleting = db.transaction(
        async () => {
          await children.patch(1, { parentId: 2 });
          if (attempts++ === 0) await db.transaction(() => children.create({ parentId: 1 }), { propagation: 'none' });
          await parents.delete(1);
        },
        { isolation, retries: 1 },
      );
      expect(await failureOf(deleting)).toBe(action === 'cascade' ? 'none' : 'ForeignKeyError');
      expect([attempts, await parents.count(), await children.count()]).toEqual(
        action === 'cascade' ? [2, 1, 1] : [2, 2, 2],
      );
    },
  );
});
