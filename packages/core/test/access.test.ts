import {
  access,
  afterCommit,
  afterRead,
  afterUpdate,
  Agg,
  Allow,
  belongsTo,
  column,
  Context,
  createdBy,
  Database,
} from 'decorm';
import {
  defineModel,
  embedded,
  ForbiddenError,
  hash,
  hasMany,
  id,
  manyToMany,
  model,
  ModelDefinitionError,
} from 'decorm';
import { onCreate, onUpdate, Op, required, unique, updatedBy, version } from 'decorm';
import { memory } from 'decorm/memory';
import { BACKENDS } from '../../../test/support/backends';
import { as, failureOf, integer, numbered, tables, text, unruled, withRoles } from '../../../test/support/callers';

const FORBIDDEN = 'ForbiddenError';
const post = (rules, fields = {}, ...more) =>
  numbered('Post', { authorId: integer(), title: text(), ...fields }, access(rules), ...more);

describe.each(BACKENDS)('on %s', (backend) => {
  async function postsOf(...args: Parameters<typeof post>) {
    const [posts] = await tables(backend, post(...args));
    await unruled(() => posts.createAll([1, 2].map((authorId) => ({ authorId, title: `by ${authorId}` }))));
    return posts;
  }

  describe('the rules of a class', () => {
    test('deny an operation that they leave out, and let no other stand in for it', async () => {
      const posts = await postsOf({ read: Allow.all, update: Allow.authenticated });
      await as(1, async () => {
        const calls = [
          () => posts.create({}),
          () => posts.upsert({ id: 7 }),
          () => posts.delete(1),
          () => posts.deleteWhere(Op.all),
        ];
        for (const call of calls) expect(await failureOf(call)).toBe(FORBIDDEN);
        expect((await posts.upsert({ id: 1, title: 'new' })).title).toBe('new');
      });
      expect([await failureOf(posts.patch(1, { title: 'x' })), await posts.count()]).toEqual([FORBIDDEN, 2]);
    });

    test('judge the row before the change as well as after it', async () => {
      const posts = await postsOf({ read: Allow.all, write: Allow.owner('authorId') });
      expect(await as(1, () => failureOf(posts.patch(2, { authorId: 1 })))).toBe(FORBIDDEN);
      expect(await as(1, () => failureOf(posts.patch(2, {})))).toBe(FORBIDDEN);
    });

    test('refuse the whole of a bulk write for one row, and name it', async () => {
      const posts = await postsOf({ read: Allow.all, write: Allow.owner('authorId'), delete: Allow.owner('authorId') });
      await as(1, async () => {
        await expect(posts.updateAll([1, 2].map((id) => ({ id, title: 'x' })))).rejects.toMatchObject({
          name: FORBIDDEN,
          index: 1,
        });
        await expect(posts.createAll([{ authorId: 1 }, { authorId: 2 }])).rejects.toMatchObject({ index: 1 });
        expect([
          await failureOf(posts.updateWhere(Op.all, { title: 'x' })),
          await failureOf(posts.deleteWhere(Op.all)),
        ]).toEqual([FORBIDDEN, FORBIDDEN]);
      });
      expect(await posts.pluck('title')).toEqual(['by 1', 'by 2']);
    });

    test('see what handlers and stamps have set, and come before validation', async () => {
      const steal = onUpdate(
        (_context, _data, _key, row: any) => void (row.title === 'steal' && (row.by = row.authorId = 2)),
      );
      const [posts] = await tables(
        backend,
        post(
          Allow.allOf(Allow.owner('by'), Allow.owner('authorId')),
          { by: integer(createdBy()), title: text(required()) },
          steal,
        ),
      );
      await as(1, async () => {
        expect((await posts.create({ authorId: 1, title: 'a', by: 2 })).by).toBe(1);
        expect(await failureOf(posts.patch(1, { title: 'steal' }))).toBe(FORBIDDEN);
        expect([
          await failureOf(posts.create({ authorId: 2 })),
          await failureOf(posts.create({ authorId: 1 })),
        ]).toEqual([FORBIDDEN, 'ValidationError']);
      });
    });

    test('see what the database fills in', async () => {
      const fields = { state: [column('string', { dbDefault: "'live'" })] };
      const [posts] = await tables(
        backend,
        post({ read: Allow.all, create: Allow.where(() => ({ state: Op.ne('live') })) }, fields),
      );
      expect([
        await failureOf(posts.create({})),
        await posts.count(),
        (await posts.create({ state: 'draft' })).state,
      ]).toEqual([FORBIDDEN, 0, 'draft']);
    });

    test('ask Allow.if once, with both models, and pass its message on', async () => {
      const asked = [];
      const rule = Allow.if(async (context, row, old) => {
        asked.push([context.get('user'), row.title, old?.title]);
        return { allowed: row.title !== 'rude', message: 'Be kind.' };
      });
      const posts = await postsOf({ read: Allow.all, write: Allow.anyOf(Allow.role('admin'), rule), delete: rule });
      await as(1, async () => {
        await posts.patch(1, { title: 'kind' });
        await expect(posts.create({ title: 'rude' })).rejects.toEqual(new ForbiddenError('Be kind.'));
        await posts.delete(2);
      });
      await as(withRoles('admin'), () => posts.patch(1, { title: 'rude' }));
      expect(asked).toEqual([
        [1, 'kind', 'by 1'],
        [1, 'rude', undefined],
        [1, 'by 2', undefined],
      ]);
    });

    test("follow relations, and hold nested creates and cascades to the child's", async () => {
      const Team = numbered('Team', { managerId: integer(), posts: [hasMany(() => Post)] });
      const Post = post(
        { read: Allow.all, write: Allow.owner('team.managerId'), delete: Allow.owner('authorId') },
        { team: [belongsTo(() => Team, { onDelete: 'cascade' })] },
      );
      const [teams, posts] = await tables(backend, Team, Post);
      await as(1, async () => {
        const ours = await teams.create({ managerId: 1, posts: [{ authorId: 1 }, { authorId: 2 }] });
        expect(await failureOf(teams.create({ managerId: 2, posts: [{}] }))).toBe(FORBIDDEN);
        const theirs = await teams.create({ managerId: 2 });
        expect(await failureOf(posts.patch(1, { teamId: theirs.id }))).toBe(FORBIDDEN);
        expect([await failureOf(teams.delete(ours.id)), await posts.count(), await teams.count()]).toEqual([
          FORBIDDEN,
          2,
          2,
        ]);
        await posts.patch(2, { authorId: 1 });
        await teams.delete(ours.id);
        expect(await posts.count()).toBe(0);
      });
    });

    test("let a link be made by who may update its owner, and hold it to the link model's", async () => {
      const Tag = numbered('Tag', {});
      const Tagging = defineModel(
        'Tagging',
        { postId: integer(id()), tagId: integer(id()) },
        { decorators: [access({ read: Allow.all, create: Allow.all })] },
      );
      const [posts, tags] = await tables(
        backend,
        post(
          { read: Allow.all, write: Allow.owner('authorId') },
          { tags: [manyToMany(() => Tag, { through: () => Tagging })] },
        ),
        Tag,
        Tagging,
      );
      await tags.create({});
      await as(1, () => posts.create({ authorId: 1 }));
      expect(await as(2, () => failureOf(posts.link(1, 'tags', 1)))).toBe(FORBIDDEN);
      expect(await as(1, () => posts.link(1, 'tags', 1))).toBe(1);
      expect(await as(1, () => failureOf(posts.unlink(1, 'tags', 1)))).toBe(FORBIDDEN);
    });

    test('keep apart the reads of users who ask at once, and follow a Context that is passed or changed', async () => {
      const posts = await postsOf(Allow.owner('authorId'));
      const asks = [1, 2].flatMap((user) => [1, 2].map((key) => posts.findById(key, new Context({ user }))));
      expect((await Promise.all(asks)).map((found) => found?.id)).toEqual([1, undefined, undefined, 2]);
      const context = new Context({ user: 1 });
      const both = await Context.run(context, () => [posts.findById(1), (context.set('user', 2), posts.findById(1))]);
      expect((await Promise.all(both)).map((found) => found?.id)).toEqual([1, undefined]);
    });

    test('hold for a stream that is read outside the context that opened it', async () => {
      const posts = await postsOf(Allow.owner('authorId'));
      const [stream, seen] = [as(1, () => posts.stream({ batchSize: 1 })), []];
      await unruled(async () => {
        for await (const one of stream) seen.push(one.id);
      });
      expect(seen).toEqual([1]);
    });

    test('come back after withoutAccessRules, which reaches into transactions and no other flow', async () => {
      const [posts, db] = await tables(backend, post(Allow.none));
      const inside = unruled(() => db.transaction(() => posts.create({}).then(() => posts.count())));
      expect([await posts.count(), await inside, await posts.count()]).toEqual([0, 1, 0]);
    });
  });

  describe('the rules of a field', () => {
    const hr = withRoles('hr');
    const salary = (rules: any = Allow.role('hr'), ...more) => ({ salary: integer(access(rules), ...more) });
    async function staffOf(fields, ...decorators) {
      const [staff] = await tables(backend, numbered('Person', { name: text(), ...fields }, ...decorators));
      await unruled(() => staff.create({ name: 'Ann', salary: 100 }));
      return staff;
    }

    test('leave it absent in every form of the model, and keep it through a round trip', async () => {
      const staff = await staffOf({ ...salary(), version: [version()] });
      const ann = await staff.read(1);
      expect([
        'salary' in ann,
        JSON.stringify([ann, ann.serialize(), String(ann), ann.toJSON()]).includes('100'),
      ]).toEqual([false, false]);
      await staff.update(Object.assign(ann, { name: 'Anne' }));
      await staff.replace({ id: 1, name: 'Annie', version: 2 });
      expect((await staff.find({ select: ['salary'] }))[0]).not.toHaveProperty('salary');
      expect(await as(hr, () => staff.read(1))).toMatchObject({ name: 'Annie', salary: 100 });
    });

    test('give no way to guess it', async () => {
      const staff = await staffOf(salary(undefined, unique()));
      for (const call of [
        () => staff.patch(1, { salary: 100 }),
        () => staff.patch(1, { salary: Op.increment(0) }),
        () => staff.upsert({ salary: 100 }, { on: 'salary', onConflict: 'ignore' }),
        () => staff.aggregate({ compute: { most: Agg.max('salary') } }),
        () => staff.scroll({ order: { salary: 'asc' } }),
      ])
        expect(await failureOf(call)).toBe(FORBIDDEN);
    });

    test('let a caller send back what it has read, and leave defaults and handlers free', async () => {
      const raise = onUpdate((_context, _data, _key, row: any) => void (row.name === 'Boss' && row.salary++));
      const staff = await staffOf(
        { salary: [column('integer', { default: 5 }), access({ write: Allow.role('hr') })] },
        raise,
      );
      expect((await staff.replace({ id: 1, name: 'Anne', salary: 100 })).name).toBe('Anne');
      expect([(await staff.create({})).salary, (await staff.patch(1, { name: 'Boss' })).salary]).toEqual([5, 101]);
      for (const call of [
        () => staff.create({ salary: 5 }),
        () => staff.create({ salary: null }),
        () => staff.replace({ id: 1 }),
      ])
        expect(await failureOf(call)).toBe(FORBIDDEN);
    });

    test('show handlers the whole row', async () => {
      const seen = [];
      const see = (_context, _data, _key, row) => void seen.push(row.salary);
      const staff = await staffOf(salary(), afterRead(see), afterUpdate(see), afterCommit(see));
      seen.length = 0;
      expect([(await staff.read(1)).salary, (await staff.patch(1, { name: 'Anne' })).salary, seen]).toEqual([
        undefined,
        undefined,
        [100, 100, 100],
      ]);
    });

    test('on a foreign key close its relation, and on a hash its writing', async () => {
      const Person = numbered('Person', {
        boss: [belongsTo(() => Person)],
        bossId: integer(access(Allow.role('hr'))),
        staff: [hasMany(() => Person)],
        pin: [hash({ cost: 4 }), column('string'), access({ write: Allow.owner('id') })],
      });
      const [staff] = await tables(backend, Person);
      await unruled(() => staff.createAll([{}, { bossId: 1 }]));
      for (const query of [
        { include: { boss: true } },
        { withCount: ['staff'] },
        { where: { staff: Op.some() } },
        { order: { 'boss.id': 'asc' } },
      ]) {
        expect([await failureOf(staff.find(query)), await as(hr, () => failureOf(staff.find(query)))]).toEqual([
          FORBIDDEN,
          'none',
        ]);
      }
      expect(
        await as(1, async () => [
          await failureOf(staff.patch(1, { pin: 'x' })),
          await failureOf(staff.patch(2, { pin: 'x' })),
        ]),
      ).toEqual(['none', FORBIDDEN]);
    });
  });

  test('can() answers as the call would, and neither writes nor runs handlers', async () => {
    let calls = 0;
    const rules = { read: Allow.authenticated, write: Allow.owner('authorId'), delete: Allow.role('admin') };
    const posts = await postsOf(
      rules,
      { rank: integer(access({ write: Allow.none })) },
      onCreate(() => calls++),
      onUpdate(() => calls++),
    );
    await as(1, async () => {
      const given = Object.assign(await posts.read(1), { authorId: 2 });
      const questions = [
        [true, 'read'],
        [true, 'read', 2],
        [false, 'read', 3],
        [true, 'update'],
        [true, 'update', 1],
        [false, 'update', 2],
        [false, 'update', given],
        [false, 'update', { id: 1, rank: 1 }],
        [true, 'create', { authorId: 1 }],
        [false, 'create', { authorId: 2 }],
        [false, 'delete'],
        [false, 'delete', 1],
      ];
      for (const [answer, ...question] of questions)
        expect([question, await posts.can(...question)]).toEqual([question, answer]);
      await expect(posts.can('write')).rejects.toThrow(/takes one of/);
      await expect(posts.can('update', undefined)).rejects.toThrow(/key/);
    });
    expect([
      await posts.can('read'),
      await posts.can('delete', new Context({ user: withRoles('admin') })),
      calls,
    ]).toEqual([false, true, 2]);
  });

  test('@createdBy and @updatedBy stamp the user on every path, and only when a row changes', async () => {
    const [notes] = await tables(
      backend,
      numbered('Note', { title: text(), by: integer(createdBy()), lastBy: integer(updatedBy()) }),
    );
    expect(await notes.create({ by: 5 })).toMatchObject({ by: null, lastBy: null });
    await as({ id: 1 }, () => notes.create({}));
    const writes = [
      (title) => notes.patch(2, { title, by: 9 }),
      (title) => notes.updateWhere({ id: 2 }, { title }),
      (title) => notes.upsert({ id: 2, title }),
      (title) => notes.updateAll([{ id: 2, title }]),
    ];
    for (const [user, write] of writes.entries()) {
      await as(user + 10, () => write(`title ${user}`));
      await as(3, () => write(`title ${user}`));
      expect(await notes.read(2)).toMatchObject({ by: 1, lastBy: user + 10 });
    }
    expect(await as('ann', () => failureOf(notes.create({})))).toBe(FORBIDDEN);
  });
});

describe('what is malformed denies', () => {
  async function postsOf(rules) {
    const [posts] = await tables('memory', post(rules));
    await unruled(() => posts.create({ authorId: null }));
    return posts;
  }

  test.each([
    [{}],
    [{ id: null }],
    [''],
    [NaN],
    [true],
    [[1]],
    [{ id: Op.all }],
    [{ id: 1, roles: 'administrator' }],
    [Promise.resolve(1)],
  ])('the user %p', async (user) => {
    const posts = await postsOf(Allow.anyOf(Allow.authenticated, Allow.role('admin')));
    expect(
      await as(user, async () => [
        await failureOf(posts.find()),
        await failureOf(posts.create({})),
        await posts.can('read'),
      ]),
    ).toEqual([FORBIDDEN, FORBIDDEN, false]);
  });

  test('no user owns a row that has no owner', async () => {
    const posts = await postsOf(Allow.owner('authorId'));
    expect([await posts.find(), await as(null, () => posts.find()), await failureOf(posts.create({}))]).toEqual([
      [],
      [],
      FORBIDDEN,
    ]);
    await expect(as('1', () => posts.find())).rejects.toThrow(/user's id does not fit Post\.authorId/);
  });

  test.each<any>([
    ['is undefined', () => undefined],
    ['has an undefined value', (context) => ({ authorId: context.get('team') })],
    ['has one inside Op.not', () => Op.not({ authorId: undefined })],
    ['is empty', () => ({})],
    ['is empty inside Op.and', () => Op.and({}, {})],
    ['is true', () => true],
    ['is a promise', async () => Op.all],
    ['names no field', () => ({ nope: 1 })],
    ['throws', (context) => ({ authorId: context.get('user').id })],
  ])('a filter that %s', async (_fault, filter) => {
    const posts = await postsOf(Allow.where(filter));
    await expect(posts.find()).rejects.toThrow(/may not read Post\. The rule could not be applied/);
    expect(await failureOf(posts.create({}))).toBe(FORBIDDEN);
    const either = await postsOf(Allow.anyOf(Allow.where(filter), Allow.role('admin')));
    expect(await as(withRoles('admin'), () => either.count())).toBe(1);
  });

  test.each<any>([
    [() => 1],
    [() => 'yes'],
    [() => undefined],
    [() => ({ allowed: 'true' })],
    [() => Promise.reject(new Error('down'))],
  ])('Allow.if(%s)', async (test) => {
    expect(await failureOf((await postsOf({ create: Allow.if(test) })).create({}))).toBe(FORBIDDEN);
  });
});

describe('declaring rules', () => {
  test('a subclass inherits them, and replaces only the operations that it names', async () => {
    const Post = post(
      { read: Allow.owner('authorId'), create: Allow.all },
      { secret: text(access({ read: Allow.none })) },
    );
    @model()
    @access({ delete: Allow.all })
    class Draft extends Post {}
    const [drafts] = await tables('memory', Draft);
    await drafts.createAll([{ authorId: 1, secret: 's' }, { authorId: 2 }]);
    expect(await as(1, async () => JSON.stringify([await drafts.delete(1), await drafts.find()]))).toBe(
      '[{"id":1,"authorId":1,"title":null},[]]',
    );
  });

  test.each([
    ['owner', (path) => Allow.owner(`${path}.id`)],
    ['where', (path) => Allow.where(() => ({ [path]: Op.has() }))],
  ])('rules that lead to each other by %s are a circle', async (_kind, rule) => {
    const Hen = numbered('Hen', { egg: [belongsTo(() => Egg)] }, access(rule('egg')));
    const Egg = numbered('Egg', { hen: [belongsTo(() => Hen)] }, access(rule('hen')));
    const error = await tables('memory', Hen, Egg)
      .then(([hens]) => as(1, () => hens.find()))
      .catch((one) => one);
    expect([error.name, error.message]).toEqual([
      'ModelDefinitionError',
      expect.stringMatching(/Hen → Egg → Hen|Egg → Hen → Egg/),
    ]);
  });

  test.each<any>([
    [
      /Allow\.if cannot rule reads/,
      () =>
        access(
          Allow.anyOf(
            Allow.all,
            Allow.if(() => true),
          ),
        ),
    ],
    [/rules that Allow made/, () => access({ read: undefined })],
    [/rules that Allow made/, () => access({ read: true } as any)],
    [/"reed"/, () => access({ reed: Allow.all } as any)],
    [/@access/, () => access(undefined)],
    [/one or more/, () => Allow.allOf()],
    [/takes a string/, () => Allow.role(undefined)],
    [/leads nowhere.*authorId/, () => post(Allow.owner('autorId'))],
    [/cannot have a delete rule/, () => post(Allow.all, { a: text(access({ delete: Allow.all })) })],
    [/needed to write its row/, () => post(Allow.all, { v: [version(), access(Allow.all)] })],
    [
      /embedded in another model/,
      () =>
        post(Allow.all, {
          card: [embedded(() => defineModel('Card', { pin: text(access(Allow.none)) }, { table: false }))],
        }),
    ],
  ])('a mistake is explained: %s', async (message, declare) => {
    const declaring = (async () => new Database({ adapter: memory(), models: [declare()] }).syncSchema())();
    await expect(declaring).rejects.toThrow(message);
    await expect(declaring).rejects.toThrow(ModelDefinitionError);
  });

  test('a seed is written past them', async () => {
    const Post = post({ read: Allow.all });
    expect(
      await new Database({ adapter: memory({ seed: { Post: [{}] } }), models: [Post] }).repository(Post).count(),
    ).toBe(1);
  });
});

describe.each(BACKENDS)('on %s, the stamps of an update', (backend) => {
  test.each([
    ['Allow.if', Allow.if((_context, note: any) => !note.isApproved || note.editorId !== note.authorId)],
    ['a filter', Allow.where(() => Op.or({ isApproved: false }, { editorId: Op.ne(1) }))],
  ])('are seen by %s', async (_kind, update) => {
    const fields = { authorId: integer(createdBy()), editorId: integer(updatedBy()), title: text() };
    const rules = access({ read: Allow.all, create: Allow.all, update });
    const [notes] = await tables(backend, numbered('Note', { ...fields, isApproved: [column('boolean')] }, rules));
    await as(1, () => notes.createAll([{ isApproved: false }, { isApproved: false }]));
    await as(2, () => notes.patch(1, { title: 'Edited' }));
    expect(await as(1, () => failureOf(notes.patch(1, { isApproved: true })))).toBe(FORBIDDEN);
    expect(await as(2, () => notes.patch(2, { isApproved: true }))).toMatchObject({ isApproved: true, editorId: 2 });
  });

  test('count for can()', async () => {
    const [notes] = await tables(backend, numbered('Note', { editorId: integer(updatedBy(), required()) }));
    await as(1, () => notes.create({}));
    expect([await notes.can('update', 1), await as(1, () => notes.can('update', 1))]).toEqual([false, true]);
  });
});
