import { join } from 'node:path';
import { access, Allow, column, Context, generated, id, interactors, keyValueStore, Model, model } from 'decorm';
import {
  NotFoundError,
  QueryError,
  required,
  UnsupportedError,
  ValidationError,
  version,
  VersionConflictError,
} from 'decorm';
import { jsonFile } from 'decorm/files';
import { http } from 'decorm/http';
import { memory } from 'decorm/memory';
import {
  BACKENDS,
  emptyAdapter,
  open,
  synced,
  temporaryFolder,
  temporaryPostgres,
} from '../../../test/support/backends';
import { postgres } from 'decorm/postgres';

const ADAPTERS = { ...emptyAdapter, jsonFile: async () => jsonFile(join(temporaryFolder(), 'db.json')) };

describe.each(Object.keys(ADAPTERS))('a key-value store on %s', (backend) => {
  const start = async () => {
    const db = open(await ADAPTERS[backend]());
    return { db, store: keyValueStore<any>(db, 'one') };
  };

  test('keeps any JSON, apart from other stores, with no set-up', async () => {
    const { db, store } = await start();
    for (const value of [{ a: [1, null] }, 'text', '7', 7, false, '', null]) {
      await store.set("it's", value);
      expect(await store.get("it's")).toEqual(value);
    }
    const other = keyValueStore(db, 'One');
    expect([await other.get("it's"), await other.keys(), await other.delete("it's")]).toEqual([undefined, [], false]);
    expect([await store.delete("it's"), await store.delete("it's"), await store.get("it's")]).toEqual([
      true,
      false,
      undefined,
    ]);
  });

  test('takes many at once, all or none', async () => {
    const { store } = await start();
    await store.setMany({ a: 1, b: 2 });
    await store.setMany(new Map([['__proto__', 3]]));
    await store.setMany([
      ['b', 4],
      ['b', 5],
    ]);
    await expect(store.setMany({ a: 9, z: new Date() })).rejects.toThrow(ValidationError);
    expect(await store.getMany(['b', 'none', '__proto__', 'a', 'b'])).toEqual([5, undefined, 3, 1, 5]);
    expect([await store.deleteMany(['a', 'a', 'none']), await store.deleteMany([]), await store.getMany([])]).toEqual([
      1,
      0,
      [],
    ]);
  });

  test('finds keys by a pattern, in one order', async () => {
    const { store } = await start();
    const keys = ['', '100%', 'User:1', 'a*b', 'a\\b', 'a_b', 'user:1', 'user:22', 'é', '😀'.repeat(256)];
    await store.setMany(keys.toReversed().map((key) => [key, 1]));
    const found = await Promise.all(
      [undefined, 'user:*', 'user:?', '*%', 'a_b', 'a\\*b', 'a\\\\b', '?'].map((one) => store.keys(one)),
    );
    expect(found).toEqual([keys, ['user:1', 'user:22'], ['user:1'], ['100%'], ['a_b'], ['a*b'], ['a\\b'], ['é']]);
  });

  test('joins a transaction, also one that takes its table back', async () => {
    const { db, store } = await start();
    await expect(db.transaction(() => store.set('a', 1).then(() => Promise.reject(new RangeError())))).rejects.toThrow(
      RangeError,
    );
    await Promise.all([1, 2, 3, 4, 5].map((value) => store.set('b', value)));
    expect(await store.keys()).toEqual(['b']);
  });
});

test('several processes may be the first to use a key-value store', async () => {
  const url = await temporaryPostgres();
  const stores = [1, 2, 3, 4].map(() => keyValueStore(open(postgres(url)), 'shared'));
  await Promise.all(stores.map((store, i) => store.set(`key ${i}`, i)));
  expect(await stores[0].keys()).toHaveLength(4);
});

test('a key-value store refuses what it cannot keep', async () => {
  const store = keyValueStore<any>(open(memory()), 'one');
  const calls = [
    store.get(7 as any),
    store.set('x'.repeat(1025), 1),
    store.set('\0', 1),
    store.set('a', undefined),
    store.getMany('a' as any),
    store.setMany(7 as any),
  ];
  for (const { reason } of (await Promise.allSettled(calls)) as any) expect(reason).toBeInstanceOf(QueryError);
  expect(() => keyValueStore(open(http('/api')), 'one')).toThrow(UnsupportedError);
});

@model()
@access({ read: Allow.all, write: Allow.authenticated, delete: Allow.authenticated })
class Tea extends Model {
  @id() @generated('increment') id!: number;
  @required() @column('string') name!: string;
  @version() version!: number;
}

test.each(BACKENDS)("interactors do their one thing each on %s, under the model's rules", async (backend) => {
  const {
    get,
    getAll,
    put,
    putAll,
    delete: remove,
  } = interactors((await synced(emptyAdapter[backend](), [Tea])).repository(Tea));
  const { execute } = put;
  await expect(execute({ name: 'Sencha' })).rejects.toMatchObject({ code: 'FORBIDDEN' });
  const first = await execute({ name: 'Sencha' }, new Context({ user: 1 }));
  await Context.run({ user: 1 }, async () => {
    await putAll.execute([{ ...first, name: 'Bancha' }, { name: 'Assam' }]);
    await expect(put.execute({ ...first, name: 'Stale' })).rejects.toThrow(VersionConflictError);
    await expect(putAll.execute([{ name: 'Lost' }, { name: '' }])).rejects.toThrow(ValidationError);
    expect(await getAll.execute({ order: { name: 'asc' } })).toMatchObject([{ name: 'Assam' }, { name: 'Bancha' }]);
    expect(await remove.execute(first.id)).toMatchObject({ name: 'Bancha', version: 2 });
  });
  await expect(get.execute(first.id)).rejects.toThrow(NotFoundError);
  expect(await getAll.execute()).toEqual([await get.execute(2)]);
  expect(() => interactors(Tea as any)).toThrow(/takes a Repository/);
});
