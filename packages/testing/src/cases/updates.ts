import {
  column,
  createdAt,
  generated,
  hidden,
  id,
  max,
  Model,
  model,
  ModelDefinitionError,
  NotFoundError,
  Op,
  QueryError,
  readonly,
  UniqueViolationError,
  updatedAt,
  version,
  VersionConflictError,
} from 'decorm';
import { equal, ok, rejects } from '../assertions';
import { type Cases, pause, range, refused, unchecked } from '../case';
import { noteModel, onBothPaths } from './models';

export const updates: Cases = onBothPaths({
  async 'writes give new instances and leave their arguments alone'({ table }) {
    const notes = await table(noteModel());
    const values = Object.freeze({ title: 'a', tags: ['x'] });
    const created = await notes.create(values);
    ok(created instanceof notes.class, 'the result is an instance');
    equal(created, { id: 1, title: 'a', code: null, count: null, tags: ['x'], version: 1 });
    values.tags.push('by the caller');
    created.title = 'b';
    const updated = await notes.update(created);
    updated.tags?.push('by the caller');
    equal([created.version, updated.version, (await notes.read(1)).tags], [1, 2, ['x']]);
  },

  async 'a missing row is a NotFoundError'({ table }) {
    const notes = await table(noteModel());
    const gone = await notes.delete((await notes.create({ title: 'a' })).id);
    equal([gone.title, await notes.findById(gone.id)], ['a', undefined]);
    await rejects(notes.read(gone.id), NotFoundError);
    await rejects(notes.read(2 ** 40), NotFoundError);
    await rejects(notes.update(gone), NotFoundError);
    await rejects(notes.replace(gone), NotFoundError);
    await rejects(notes.patch(gone.id, { title: 'b' }), NotFoundError);
    await rejects(
      notes.modify(gone.id, () => undefined),
      NotFoundError,
    );
    await rejects(notes.delete(gone.id), NotFoundError);
    for (const key of [undefined, null, '1', {}]) await rejects(notes.delete(unchecked(key)), QueryError);
  },

  async 'a create with an existing key is a conflict, and numbering goes on past given keys'({ table }) {
    const notes = await table(noteModel());
    await notes.createAll([
      { id: 0, title: 'zero' },
      { id: 7, title: 'seven' },
    ]);
    equal((await rejects(notes.create({ id: 7, title: 'other' }), UniqueViolationError)).fields, ['id']);
    equal([(await notes.read(0)).title, (await notes.read(7)).title], ['zero', 'seven']);
    const more = await notes.createAll([{ title: 'a' }, { id: 20, title: 'b' }, { id: null, title: 'c' }]);
    equal(
      more.map((note) => note.id),
      [8, 20, 21],
    );
  },

  async 'of 20 concurrent updates from one version, one succeeds'({ table }) {
    const notes = await table(noteModel());
    await notes.create({ title: 'first' });
    const outcomes = await Promise.allSettled(
      range(20).map((n) => notes.update({ id: 1, version: 1, title: `by ${n}` })),
    );
    const winners = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
    equal(winners, [await notes.read(1)]);
    equal(
      outcomes.filter((outcome) => outcome.status === 'rejected' && outcome.reason instanceof VersionConflictError)
        .length,
      19,
    );
  },

  async 'every write path raises the version, so a loaded copy goes stale'({ table }) {
    const notes = await table(noteModel());
    await notes.create({ title: 'a', version: 9 });
    const writes = [
      (title: string) => notes.updateWhere({ id: 1 }, { title }),
      async (title: string) => notes.updateAll([{ ...(await notes.read(1)), title }]),
      (title: string) => notes.patch(1, { title }),
      (title: string) => notes.upsert({ id: 1, title }),
      (title: string) => notes.modify(1, (note) => (note.title = title)),
      async (title: string) => notes.replace({ ...(await notes.read(1)), title }),
    ];
    for (const [position, write] of writes.entries()) {
      const stale = await notes.read(1);
      equal(stale.version, position + 1);
      await write(`title ${position}`);
      await rejects(notes.update(stale), VersionConflictError);
      stale.count = 1;
      await rejects(notes.update(stale), VersionConflictError);
      await rejects(notes.replace(stale), VersionConflictError);
      await rejects(notes.patch(1, { count: 1, version: stale.version }), VersionConflictError);
      await rejects(notes.upsert({ id: 1, title: 'x', version: stale.version }), VersionConflictError);
    }
    await refused(notes.update({ id: 1, title: 'b' }), { version: ['required'] });
    await refused(notes.replace({ id: 1, title: 'b' }), { version: ['required'] });
    await refused(notes.updateWhere(Op.all, { version: 1 }), { version: ['readonly'] });
  },

  async 'an update that changes nothing keeps the version and the stamp'({ table }) {
    @model()
    class Page extends Model {
      @id() @column('integer') id!: number;
      @column('string') title!: string;
      @column('json') meta!: object;
      @column('integer') views!: number;
      @version() version!: number;
      @createdAt() createdAt!: Date;
      @updatedAt() updatedAt!: Date;
    }
    const pages = await table(Page);
    const page = await pages.create({ id: 1, title: 'a', meta: { x: 1, y: 2 }, views: 0, createdAt: new Date(0) });
    ok(page.createdAt.getTime() > 0, 'a stamp cannot be given');
    equal(page.updatedAt, page.createdAt);
    await pause(5);
    equal(await pages.update(page), page);
    equal(await pages.update({ ...page, meta: { y: 2, x: 1 } }), page);
    equal(await pages.upsert({ id: 1, title: 'a' }), page);
    equal(await pages.updateWhere(Op.all, { title: 'a', views: Op.increment(0) }), 1);
    equal(await pages.read(1), page);
    const changed = await pages.upsert({ id: 1, title: 'A', createdAt: new Date(0) });
    equal([changed.version, changed.createdAt], [2, page.createdAt]);
    ok(changed.updatedAt > page.updatedAt, 'a change is stamped');
  },

  async 'a number counts as changed exactly when it comes back changed'({ table }) {
    @model()
    class Reading extends Model {
      @id() @column('integer') id!: number;
      @column('decimal') exact!: string;
      @column('decimal', { array: true }) earlier!: string[];
      @column('decimal', { scale: 2 }) price!: string;
      @column('float') rough!: number;
      @version() version!: number;
    }
    const readings = await table(Reading);
    await readings.create({ id: 1, exact: '1.0', earlier: ['1.0'], price: '1.50' });
    const versionAfter = async (changes: object): Promise<number> => (await readings.patch(1, changes)).version;
    equal(await versionAfter({ exact: '1.0', earlier: ['1.0'], price: '1.5' }), 1);
    equal(await versionAfter({ exact: Op.increment('0.0'), price: Op.increment('0.0') }), 1);
    equal(await versionAfter({ exact: '1.00' }), 2);
    equal(await versionAfter({ earlier: ['1.00'] }), 3);
    equal(await versionAfter({ exact: Op.increment('0.000') }), 4);
    equal((await readings.upsert({ id: 1, exact: '1' })).version, 5);
    equal(await versionAfter({ rough: Op.increment(0) }), 6);
    equal(await versionAfter({ rough: Op.increment(1e20) }), 7);
    equal(await versionAfter({ rough: Op.increment(1) }), 7);
  },

  async 'a loaded instance writes only what was changed, inside JSON and arrays too'({ table }) {
    @model()
    class List extends Model {
      @id() @column('integer') id!: number;
      @column('string') name!: string;
      @column('json') items!: { done: boolean }[];
      @column('integer', { array: true }) marks!: number[];
      @column('timestamp') due!: Date;
    }
    const lists = await table(List);
    const list = await lists.create({ id: 1, name: 'a', items: [], marks: [], due: new Date(0) });
    await lists.patch(1, { name: 'by another' });
    list.items.push({ done: true });
    list.marks.push(3);
    list.due.setTime(5);
    await lists.update(list);
    equal(await lists.read(1), { id: 1, name: 'by another', items: [{ done: true }], marks: [3], due: new Date(5) });
    list.id = 2;
    await refused(lists.update(list), { id: ['readonly'] });
  },

  async 'an initialiser is a default for create, and never overwrites'({ table }) {
    @model()
    class Account extends Model {
      @id() @column('integer') id!: number;
      @column('string') name?: string;
      @column('string') role = 'guest';
      @column('json') flags: string[] = [];
    }
    const accounts = await table(Account);
    const { class: Instance } = accounts;
    equal(await accounts.create({ id: 1 }), { id: 1, name: null, role: 'guest', flags: [] });
    await accounts.patch(1, { role: 'admin', flags: ['x'] });
    await accounts.update(new Instance({ id: 1, name: 'a' }));
    await accounts.upsert(new Instance(new Instance({ id: 1, name: 'b' })));
    equal(await accounts.read(1), { id: 1, name: 'b', role: 'admin', flags: ['x'] });
    const demoted = new Instance({ id: 1 });
    demoted.role = 'guest';
    demoted.flags.push('y');
    equal(await accounts.update(demoted), { id: 1, name: 'b', role: 'guest', flags: ['y'] });
  },

  async 'replace resets what it leaves out, except hidden and read-only fields'({ table }) {
    @model()
    class Card extends Model {
      @id() @generated('uuid') id!: string;
      @column('string') title?: string;
      @column('string', { default: 'todo' }) lane!: string;
      @column('string') @hidden() token!: string;
      @column('string') @readonly() author!: string;
    }
    const cards = await table(Card);
    const card = await cards.create({ title: 'a', lane: 'done', token: 't', author: 'me' });
    equal(await cards.replace({ id: card.id }), { id: card.id, title: null, lane: 'todo', token: 't', author: 'me' });
    equal((await cards.update({ ...card, title: 'b' })).title, 'b');
    await refused(cards.patch(card.id, { author: 'you' }), { author: ['readonly'] });
    await refused(cards.updateWhere(Op.all, { author: 'you' }), { author: ['readonly'] });
  },

  async 'concurrent modify calls lose nothing, with and without a version'({ table }) {
    @model()
    class Counter extends Model {
      @id() @generated('increment') id!: number;
      @column('string') title!: string;
      @column('integer') count!: number | null;
    }
    for (const rows of [await table(Counter), await table<Counter>(noteModel())]) {
      await rows.create({ title: 'a', count: 0 });
      const add = async (row: Counter): Promise<void> => {
        const seen = row.count ?? 0;
        await pause(1);
        row.count = seen + 1;
      };
      await Promise.all(range(20).map(() => rows.modify(1, add)));
      equal((await rows.modify(1, (row) => ({ title: `${row.count}` }))).title, '20');
    }
  },

  async 'increments add exactly, in place, and stay within rules and range'({ table }) {
    @model()
    class Stock extends Model {
      @id() @column('integer') id!: number;
      @column('integer') small!: number;
      @column('bigint') large!: bigint;
      @column('decimal', { precision: 22, scale: 2 }) money!: string;
      @column('integer') @max(10) capped!: number;
      @column('string') name!: string;
    }
    const stock = await table(Stock);
    await stock.create({ id: 1, large: 2n ** 53n, money: '10000000000000000000.00', capped: 9 });
    await Promise.all(
      range(11).map(() =>
        stock.patch(1, { small: Op.increment(1), large: Op.increment(1n), money: Op.increment('0.01') }),
      ),
    );
    const expected = {
      id: 1,
      small: 11,
      large: 2n ** 53n + 11n,
      money: '10000000000000000000.11',
      capped: 10,
      name: null,
    };
    equal(await stock.patch(1, { capped: Op.increment(1) }), expected);
    await refused(stock.patch(1, { capped: Op.increment(1) }), { capped: ['max'] });
    await refused(stock.updateWhere(Op.all, { capped: Op.increment(1) }), { capped: ['max'] });
    await refused(stock.patch(1, { small: Op.increment(2 ** 31 - 5) }), { small: ['type'] });
    await refused(stock.patch(1, { large: Op.increment(2n ** 63n - 1n) }), { large: ['type'] });
    await refused(stock.patch(1, { money: Op.increment('99999999999999999999') }), { money: ['type'] });
    await refused(stock.patch(1, { small: Op.increment(0.5), name: Op.increment(1) }), {
      small: ['type'],
      name: ['type'],
    });
    equal(await stock.read(1), expected);
  },

  async 'a model needs a key only when an operation does'({ table }) {
    @model()
    class Event extends Model {
      @column('string') text!: string;
    }
    const events = await table(Event);
    await events.createAll([{ text: 'a' }, { text: 'a' }, {}]);
    equal(await events.deleteWhere({ text: 'a' }), 2);
    await rejects(events.read(1), ModelDefinitionError);
  },
});
