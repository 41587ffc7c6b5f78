import {
  access,
  Allow,
  BaseRepository,
  belongsTo,
  Context,
  Database,
  defineModel,
  deletedAt,
  encrypted,
  id,
  Repository,
  tenant,
} from 'decorm';
import { memory } from 'decorm/memory';
import { afterThisTest } from '../../../test/support/backends';
import { as, failureOf, integer, numbered, tables, text, unruled } from '../../../test/support/callers';

/** It knows nothing of rules, and lets a create replace a row. */
function storeOf(fields, ...decorators): any {
  const Note = defineModel('Note', { id: integer(id()), by: integer(), title: text(), ...fields }, { decorators });
  class Store extends BaseRepository<any> {
    rows = new Map();
    async create(note) {
      return this.rows.set(note.id, { ...note }).get(note.id);
    }
    async read(key) {
      return this.rows.get(key);
    }
    async update(note) {
      return this.rows.set(note.id, { ...note }).get(note.id);
    }
    async delete(key) {
      const note = this.rows.get(key);
      this.rows.delete(key);
      return note;
    }
  }
  return new Store(Note);
}

function setDefault(db) {
  Database.setDefault(db);
  afterThisTest(() => Database.setDefault(undefined));
}

const BY_KEY = [
  (notes, key) => notes.read(key),
  (notes, key) => notes.readAll([key]),
  (notes, key) => notes.update({ id: key, title: 'changed' }),
  (notes, key) => notes.updateAll([{ id: key, title: 'changed' }]),
  (notes, key) => notes.delete(key),
  (notes, key) => notes.deleteAll([key]),
];

test.each<any>([
  ['a row rule', {}, [access(Allow.owner('by'))]],
  ['a tenant', { by: integer(tenant()) }, []],
  ['soft delete', { deletedAt: [deletedAt()] }, []],
])('%s holds in every method of a store of your own', async (kind, fields, decorators) => {
  for (const call of BY_KEY) {
    const notes = storeOf(fields, ...decorators);
    await unruled(() => notes.createAll([1, 2].map((key) => ({ id: key, by: key }))));
    if (kind === 'soft delete') await notes.delete(2);
    const before = { ...notes.rows.get(2) };
    await Context.run({ user: 1, tenant: 1 }, async () => {
      expect([await failureOf(call(notes, 2)), await failureOf(call(notes, 1)), await notes.can('read', 2)]).toEqual([
        'NotFoundError',
        'none',
        false,
      ]);
      expect(await failureOf(notes.create({ id: 2, by: 1 }))).toBe('UniqueViolationError');
    });
    expect(notes.rows.get(2)).toEqual(before);
  }
});

test('so do write rules and the rules of fields, and the store keeps the whole row', async () => {
  const notes = storeOf(
    { mark: text(access(Allow.role('teacher'))) },
    access({ read: Allow.all, write: Allow.owner('by') }),
  );
  await unruled(() => notes.create({ id: 1, by: 1, mark: 'A' }));
  await as(1, async () => {
    expect((await notes.update({ id: 1, title: 'new' })).toJSON()).toEqual({ id: 1, by: 1, title: 'new' });
    expect(await notes.read(1)).not.toHaveProperty('mark');
    for (const call of [
      () => notes.update({ id: 1, mark: 'B' }),
      () => notes.update({ id: 1, by: 2 }),
      () => notes.delete(1),
    ])
      expect(await failureOf(call)).toBe('ForbiddenError');
  });
  expect(notes.rows.get(1)).toMatchObject({ by: 1, mark: 'A' });
});

test('restore and purge go through its update and delete', async () => {
  const notes = storeOf({ deletedAt: [deletedAt()] });
  await notes.create({ id: 1 });
  await notes.delete(1);
  expect([notes.rows.get(1).deletedAt, (await notes.restore(1)).deletedAt]).toEqual([expect.any(Date), null]);
  await notes.purge(1);
  expect(notes.rows.size).toBe(0);
});

test("its rule can lead to a model in a database, and its values are encrypted under the default one's keys", async () => {
  const Team = numbered('Team', { managerId: integer() });
  const db = new Database({
    adapter: memory(),
    models: [Team],
    encryption: { keys: { k1: new Uint8Array(32) }, current: 'k1' },
  });
  await db.syncSchema();
  setDefault(db);
  await db.repository(Team).createAll([{ managerId: 1 }, { managerId: 2 }]);
  const notes = storeOf(
    { team: [belongsTo(() => Team)], pin: integer(encrypted()) },
    access(Allow.owner('team.managerId')),
  );
  await as(1, () => notes.create({ id: 1, teamId: 1, pin: 1234 }));
  expect(notes.rows.get(1).pin).toMatch(/^v1:k1:note\.pin:/);
  expect([(await as(1, () => notes.read(1))).pin, await as(2, () => failureOf(notes.read(1)))]).toEqual([
    1234,
    'NotFoundError',
  ]);
  expect(await as(1, () => failureOf(notes.update({ id: 1, teamId: 2 })))).toBe('ForbiddenError');
});

test('a Repository whose methods are overridden keeps its rules and its encryption', async () => {
  const Note = numbered(
    'Note',
    { by: integer(), pin: integer(encrypted()), deletedAt: [deletedAt()] },
    access(Allow.owner('by')),
  );
  class Logged extends Repository<any> {}
  for (const name of ['create', 'read', 'update', 'delete'])
    Logged.prototype[name] = function (...args) {
      return Repository.prototype[name].apply(this, args);
    };
  const db = new Database({
    adapter: memory(),
    models: [Note],
    encryption: { keys: { k1: new Uint8Array(32) }, current: 'k1' },
  });
  await db.syncSchema();
  const notes: any = new Logged(Note, db);
  await as(1, () => notes.create({ by: 1, pin: 1 }));
  for (const call of BY_KEY) expect(await as(2, () => failureOf(call(notes, 1)))).toBe('NotFoundError');
  await as(1, async () => {
    await notes.update({ id: 1, pin: 2 });
    await notes.delete(1);
    expect([await notes.count(), (await notes.restore(1)).pin, (await db.repository<any>(Note).read(1)).pin]).toEqual([
      0, 2, 2,
    ]);
  });
});

test("an include from another Database is held to its model's rules", async () => {
  const Author = numbered('Author', {}, access({ read: Allow.owner('id'), create: Allow.all }));
  const [authors] = await tables('memory', Author);
  const [books] = await tables('sqlite', numbered('Book', { author: [belongsTo(() => Author)] }));
  await authors.createAll([{}, {}]);
  await books.createAll([{ authorId: 1 }, { authorId: 2 }]);
  expect((await as(2, () => books.find({ include: { author: true } }))).map(({ author }) => author?.id)).toEqual([
    undefined,
    2,
  ]);
});
