import { belongsTo, Context, defineModel, hasMany, id, manyToMany, Op, referencesMany, tenant, unique } from 'decorm';
import { BACKENDS } from '../../../test/support/backends';
import { failureOf, integer, numbered, tables, text, unruled } from '../../../test/support/callers';

const at = (name, work) => Context.run({ tenant: name }, work) as any;
const owned = (name, fields = {}) => numbered(name, { company: text(tenant()), name: text(), ...fields });

describe.each(BACKENDS)('on %s', (backend) => {
  test.each([[undefined], [null], [''], [7], [{ id: 'acme' }], [['acme']], [Op.all]])(
    'a tenant of %p reaches nothing',
    async (given) => {
      const [notes] = await tables(backend, owned('Note'));
      await at('acme', () => notes.create({}));
      const calls = [
        () => notes.find(),
        () => notes.read(1),
        () => notes.create({ company: 'acme' }),
        () => notes.updateWhere(Op.all, { name: 'x' }),
        () => notes.deleteWhere(Op.all),
        () => notes.upsert({ id: 1 }),
      ];
      for (const call of calls) expect(await at(given, () => failureOf(call))).toBe('ForbiddenError');
    },
  );

  test('the tenant cannot be chosen or changed', async () => {
    const [notes] = await tables(backend, owned('Note'));
    await at('acme', async () => {
      expect(await failureOf(notes.create({ company: 'bolt' }))).toBe('ForbiddenError');
      await notes.create({ company: 'acme' });
      for (const call of [
        () => notes.patch(1, { company: 'bolt' }),
        () => notes.updateWhere(Op.all, { company: 'bolt' }),
        () => notes.upsert({ id: 1, company: 'bolt' }),
        () => unruled(() => notes.patch(1, { company: 'bolt' })),
      ])
        expect(await failureOf(call)).toMatch(/^(Validation|Forbidden)Error/);
      expect((await notes.replace({ id: 1, name: 'x' })).company).toBe('acme');
    });
  });

  test('withoutAccessRules keeps a tenant that is set, and without one reaches all', async () => {
    const [notes] = await tables(backend, owned('Note'));
    await unruled(async () => {
      await notes.createAll([{ company: 'acme' }, { company: 'bolt' }]);
      expect([await notes.count(), await at('acme', () => notes.count()), await failureOf(notes.create({}))]).toEqual([
        2,
        1,
        'ValidationError',
      ]);
    });
  });

  test("an upsert finds only its own tenant's row, and acrossTenants makes a value unique among all", async () => {
    const [notes] = await tables(
      backend,
      owned('Note', { name: text(unique()), host: text(unique({ acrossTenants: true })), count: integer() }),
    );
    for (const name of ['acme', 'bolt', 'acme'])
      await at(name, () => notes.upsert({ name: 'a', host: name, count: Op.increment(1) }, { on: 'name' }));
    expect(await unruled(() => notes.pluck('count'))).toEqual([2, 1]);
    expect(await at('bolt', () => failureOf(notes.upsert({ host: 'acme' }, { on: 'host' })))).toBe(
      'UniqueViolationError',
    );
  });

  test('no kind of reference leads into another tenant, with rules or without', async () => {
    const Tag = owned('Tag', { notes: [hasMany(() => Note, { foreignKey: 'plainId' })] });
    const Link = defineModel('Link', { noteId: integer(id()), tagId: integer(id()) });
    const Note = owned('Note', {
      plainId: integer(),
      tag: [belongsTo(() => Tag)],
      subject: [belongsTo(() => [Tag, Note])],
      picks: [referencesMany(() => Tag)],
      tags: [manyToMany(() => Tag, { through: () => Link })],
    });
    const [tags, notes, links] = await tables(backend, Tag, Note, Link);
    await unruled(() => tags.createAll([{ company: 'acme' }, { company: 'bolt' }]));
    await at('acme', () => notes.create({}));
    const referring = (key) => [
      { tagId: key },
      { plainId: key },
      { subjectType: 'Tag', subjectId: key },
      { picksIds: [1, key] },
    ];
    for (const around of [(work) => at('acme', work), unruled]) {
      for (const [key, outcome] of [
        [2, 'ForeignKeyError'],
        [1, 'none'],
      ]) {
        for (const values of referring(key)) {
          for (const call of [
            () => notes.create({ company: 'acme', ...values }),
            () => notes.patch(1, values),
            () => notes.updateWhere({ id: 1 }, values),
            () => notes.upsert({ id: 1, ...values }),
          ])
            expect([values, await around(() => failureOf(call))]).toEqual([values, outcome]);
        }
      }
    }
    await at('acme', async () => {
      for (const call of [
        () => notes.link(1, 'tags', 2),
        () => links.create({ noteId: 1, tagId: 2 }),
        () => notes.create({ tags: [{ id: 2 }] }),
      ])
        expect(await failureOf(call)).toMatch(/^(ForeignKey|UniqueViolation)Error/);
    });
    expect(await links.count()).toBe(0);
  });

  test("deleting a shared row does not cascade into another tenant's", async () => {
    const Plan = numbered('Plan', {});
    const [plans, notes] = await tables(
      backend,
      Plan,
      owned('Note', { plan: [belongsTo(() => Plan, { onDelete: 'cascade' })] }),
    );
    await plans.create({});
    await at('bolt', () => notes.create({ planId: 1 }));
    expect([await at('acme', () => failureOf(plans.delete(1))), await failureOf(plans.delete(1))]).toEqual([
      'ForbiddenError',
      'ForbiddenError',
    ]);
    await unruled(() => plans.delete(1));
    expect(await unruled(() => notes.count())).toBe(0);
  });

  test('the tenant may be part of the key', async () => {
    const [notes] = await tables(
      backend,
      defineModel('Note', { company: text(id(), tenant()), code: text(id()), name: text() }),
    );
    for (const name of ['acme', 'bolt']) await at(name, () => notes.upsert({ code: 'a', name }));
    await at('acme', async () => {
      expect((await notes.read({ company: 'acme', code: 'a' })).name).toBe('acme');
      expect(await notes.findById({ company: 'bolt', code: 'a' })).toBeUndefined();
    });
  });
});
