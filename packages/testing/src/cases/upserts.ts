import {
  column,
  generated,
  id,
  lowercase,
  Model,
  model,
  onCreate,
  onUpdate,
  Op,
  QueryError,
  required,
  unique,
} from 'decorm';
import { equal, rejects } from '../assertions';
import { type Cases, range, refused } from '../case';
import { noteModel, onBothPaths } from './models';

export const upserts: Cases = {
  ...onBothPaths({
    async 'ten at once of one new key make one row'({ db, table }) {
      @model()
      class Setting extends Model {
        @id() @column('string') name!: string;
        @column('integer') value!: number;
      }
      const [settings, notes] = [await table(Setting), await table(noteModel())];
      await Promise.all(range(10).map((value) => settings.upsert({ name: 'a', value })));
      await Promise.all(range(10).map(() => settings.upsert({ name: 'b', value: Op.increment(1) })));
      await Promise.all(range(10).map((count) => notes.upsert({ id: 1, title: 'a', code: 'c', count })));
      await Promise.all(
        range(10).map(() => db.transaction(() => notes.upsert({ title: 'b', code: 'd' }, { on: 'code' }))),
      );
      equal([await settings.count(), (await settings.read('b')).value, await notes.count()], [2, 10, 2]);
      equal((await notes.read(1)).version, 10);
    },

    async 'each row is a create or a patch, with that operation’s rules'({ table }) {
      @model()
      class Product extends Model {
        @id() @generated('uuid') id!: string;
        @unique() @lowercase() sku!: string;
        @required() @column('string') name!: string;
        @column('integer', { default: 5 }) stock!: number;
      }
      const products = await table(Product);
      const first = await products.upsert({ sku: 'A', name: 'first', stock: 1 }, { on: 'sku' });
      equal(await products.upsert({ sku: 'a', name: 'second' }, { on: 'sku' }), { ...first, name: 'second' });
      equal(await products.upsert({ sku: 'A', stock: 2 }, { on: ['sku'] }), { ...first, name: 'second', stock: 2 });
      await refused(products.upsert({ sku: 'b', stock: 2 }, { on: 'sku' }), { name: ['required'] });
      const list = await products.upsertAll(
        [
          { sku: 'b', name: 'new' },
          { sku: 'a', name: 'third' },
          { sku: 'B', stock: 9 },
        ],
        { on: 'sku' },
      );
      equal(
        list.map(({ sku, name, stock }) => [sku, name, stock]),
        [
          ['b', 'new', 5],
          ['a', 'third', 2],
          ['b', 'new', 9],
        ],
      );
      const plain = await products.upsertAll(
        [
          { sku: 'c', name: 'c' },
          { sku: 'a', name: 'a' },
        ],
        { on: 'sku' },
      );
      equal(
        plain.map(({ sku, stock }) => [sku, stock]),
        [
          ['c', 5],
          ['a', 2],
        ],
      );
      await rejects(products.upsert({ name: 'x' }, { on: 'name' }), QueryError);
    },
  }),

  async 'a conflict can be ignored, which gives the stored row'({ table }) {
    const notes = await table(noteModel());
    const stored = await notes.create({ title: 'kept', code: 'a' });
    const results = await notes.upsertAll(
      [
        { title: 'lost', code: 'a' },
        { title: 'new', code: 'b' },
      ],
      { on: 'code', onConflict: 'ignore' },
    );
    equal(results, [stored, await notes.read(2)]);
  },

  async 'upserting a stored row uses up no numbers'({ table }) {
    const notes = await table(noteModel());
    for (const count of range(3)) await notes.upsert({ title: 'a', code: 'a', count }, { on: 'code' });
    equal((await notes.create({ title: 'b' })).id, 2);
  },

  async 'the handlers of the operation that happened leave their work, also in a race'({ table }) {
    const log = await table(noteModel());
    @model()
    @onCreate(() => log.create({ title: 'create' }))
    @onUpdate(() => log.create({ title: 'update' }))
    class Visit extends Model {
      @id() @column('string') page!: string;
      @column('integer') count!: number;
    }
    const visits = await table(Visit);
    await Promise.all(range(8).map(() => visits.upsert({ page: '/', count: Op.increment(1) })));
    equal(
      [await log.count({ title: 'create' }), await log.count({ title: 'update' }), (await visits.read('/')).count],
      [1, 7, 8],
    );
  },
};
