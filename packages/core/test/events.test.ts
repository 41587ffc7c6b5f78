import { Readable } from 'node:stream';
import {
  afterCreate,
  BaseRepository,
  belongsTo,
  Context,
  deletedAt,
  hasMany,
  manyToMany,
  Op,
  Repository,
} from 'decorm';
import { importFile } from 'decorm/files';
import { memory } from 'decorm/memory';
import { BACKENDS, emptyAdapter, synced } from '../../../test/support/backends';
import { failureOf, integer, numbered, tables, text } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';

/** Gives a function that runs a write and says what was heard of it. */
function listening(...repositories) {
  const heard = [];
  for (const rows of repositories)
    for (const event of ['created', 'updated', 'deleted'])
      rows.on(event, (model) =>
        heard.push(`${event} ${rows.class.name} ${model.id}${model.name ? ` ${model.name}` : ''}`),
      );
  return async (write) => {
    await write;
    return heard.splice(0).sort().join(', ');
  };
}

describe.each(BACKENDS)('on %s', (backend) => {
  test('every write tells of each row that it changed', async () => {
    const [items] = await tables(backend, numbered('Item', { name: text(), stock: integer() }));
    const of = listening(items);
    const file = Readable.from(['{"name":"j"}']);
    for (const [write, expected] of [
      [() => items.create({ name: 'a' }), 'created Item 1 a'],
      [() => items.createAll([{ name: 'b' }, {}]), 'created Item 2 b, created Item 3'],
      [() => items.update({ id: 1, name: 'c' }), 'updated Item 1 c'],
      [
        () =>
          items.updateAll([
            { id: 1, name: 'c' },
            { id: 2, name: 'd' },
          ]),
        'updated Item 2 d',
      ],
      [() => items.patch(1, { stock: Op.increment(1) }), 'updated Item 1 c'],
      [() => items.patch(1, { name: 'c' }), ''],
      [() => items.replace({ id: 1, name: 'e' }), 'updated Item 1 e'],
      [() => items.modify(1, () => ({ name: 'f' })), 'updated Item 1 f'],
      [
        () =>
          items.upsertAll([
            { id: 1, name: 'g' },
            { id: 4, name: 'h' },
          ]),
        'created Item 4 h, updated Item 1 g',
      ],
      [() => items.upsert({ id: 1, name: 'x' }, { onConflict: 'ignore' }), ''],
      [() => items.updateWhere({ id: Op.lt(3) }, { name: 'i' }), 'updated Item 1 i, updated Item 2 i'],
      [() => importFile(items, file, { format: 'jsonl' }), 'created Item 5 j'],
      [() => items.delete(1), 'deleted Item 1 i'],
      [() => items.deleteAll([2, 3]), 'deleted Item 2 i, deleted Item 3'],
      [() => items.deleteWhere(Op.all), 'deleted Item 4 h, deleted Item 5 j'],
    ] as any)
      expect(await of(write())).toBe(expected);
  });

  test('so do nested creates, links, cascades, restores and purges', async () => {
    const Tag = numbered('Tag', {});
    const Post = numbered('Post', {
      deletedAt: [deletedAt()],
      replies: [hasMany(() => Reply, { onDelete: 'cascade' })],
      pins: [hasMany(() => Pin, { onDelete: 'set null' })],
      tags: [manyToMany(() => Tag, { through: () => Link })],
    });
    const Reply = numbered('Reply', { post: [belongsTo(() => Post)] });
    const Pin = numbered('Pin', { post: [belongsTo(() => Post)] });
    const Link = numbered('Link', { post: [belongsTo(() => Post)], tag: [belongsTo(() => Tag)] });
    const [posts, replies, pins, links, tags] = await tables(backend, Post, Reply, Pin, Link, Tag);
    await tags.create({});
    const of = listening(posts, replies, pins, links);
    expect(await of(posts.create({ replies: [{}], pins: [{}] }))).toBe(
      'created Pin 1, created Post 1, created Reply 1',
    );
    expect([await of(posts.link(1, 'tags', 1)), await of(posts.unlink(1, 'tags', 1))]).toEqual([
      'created Link 1',
      'deleted Link 1',
    ]);
    expect(await of(posts.delete(1))).toBe('deleted Post 1, deleted Reply 1');
    expect([await of(posts.restore(1)), await of(posts.purge(1))]).toEqual([
      'updated Post 1',
      'deleted Post 1, updated Pin 1',
    ]);
  });

  test('a write that fails after its row was stored tells nobody', async () => {
    const [items] = await tables(
      backend,
      numbered(
        'Item',
        {},
        afterCreate(() => Promise.reject(new RangeError())),
      ),
    );
    expect(await listening(items)(failureOf(items.create({})))).toBe('');
  });

  test("a listener has the writer's context, an instance of its own, and no transaction", async () => {
    const [items, db] = await tables(backend, numbered('Item', { name: text() }));
    const seen = [];
    const stop = items.on('created', async (item, context) => {
      stop();
      item.name = 'changed';
      seen.push(context.get('user'), (await items.create({ name: 'follows' })).id);
    });
    const item = await Context.run({ user: 7 }, () => db.transaction(() => items.create({ name: 'a' })));
    await eventually(() => expect([item.name, seen]).toEqual(['a', [7, 2]]));
  });

  test("a listener's failure goes to onError, and one that hangs holds nobody up", async () => {
    const [Item, errors] = [numbered('Item', {}), []];
    const items = (
      await synced(emptyAdapter[backend](), [Item], { onError: (error) => errors.push(error.message) })
    ).repository(Item);
    items.on('created', () => new Promise(() => undefined));
    items.on('created', () => {
      throw new Error('thrown');
    });
    items.on('created', () => Promise.reject(new Error('rejected')));
    expect(await listening(items)(items.create({}))).toBe('created Item 1');
    await eventually(() => expect(errors).toEqual(['thrown', 'rejected']));
  });
});

test('the repositories of one Database share listeners, whatever they override', async () => {
  const Item = numbered('Item', {});
  const [[items, db], [others]] = [await tables('memory', Item), await tables('memory', Item)];
  class Forgetful extends Repository<any> {
    protected async createSuffix(result) {
      return result;
    }
  }
  const of = listening(items);
  expect([await of(new Forgetful(Item, db).create({})), await of(others.create({}))]).toEqual(['created Item 1', '']);
});

test('a store of your own has events too', async () => {
  class Store extends BaseRepository<any> {
    rows = new Map();
    async create(row) {
      return this.rows.set(row.id, row).get(row.id);
    }
    async read(key) {
      return this.rows.get(key);
    }
    async update(row) {
      return this.create(row);
    }
    async delete(key) {
      return this.read(key);
    }
  }
  const store = new Store(numbered('Item', { name: text() }));
  const of = listening(store);
  expect([
    await of(store.create({ id: 1 })),
    await of(store.update({ id: 1, name: 'a' })),
    await of(store.delete(1)),
  ]).toEqual(['created Item 1', 'updated Item 1 a', 'deleted Item 1 a']);
});

test('an unknown event, what is no function and too many listeners are refused', async () => {
  const Item = numbered('Item', {});
  const items: any = (await synced(memory(), [Item])).repository(Item);
  expect(() => items.on('create', () => 1)).toThrow(/'created', 'updated' or 'deleted'/);
  expect(() => items.on('created')).toThrow(/must be a function/);
  const stops = Array.from({ length: 10_000 }, () => items.on('created', () => 1));
  expect(() => items.on('created', () => 1)).toThrow(/10000 listeners of Item's event 'created'/);
  stops[0]();
  items.on('created', () => 1);
});
