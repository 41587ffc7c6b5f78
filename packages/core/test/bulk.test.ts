// Batches take shortcuts for keys that come in order and for rows that are alike. No order or mix may show it.
import { AsyncResource } from 'node:async_hooks';
import { column, defineModel, id, NotFoundError, Op, version } from 'decorm';
import { sql } from 'decorm/sql';
import fc from 'fast-check';
import { BACKENDS, emptyAdapter, synced } from '../../../test/support/backends';

const Item = defineModel('Item', {
  id: [id(), column('integer')],
  label: [column('string')],
  amount: [column('integer')],
  note: [column('string')],
});

const KEYS = [-17, 0, 1, 2, 15, 16, 2 ** 31 - 1];
const blank = (key) => ({ id: key, label: null, amount: null, note: null });

const change = fc.record(
  {
    id: fc.constantFrom(...KEYS),
    label: fc.constantFrom('a', 'b', null),
    amount: fc.nat(2),
    note: fc.constantFrom('x', 'y'),
  },
  { requiredKeys: ['id'], noNullPrototype: true },
);
const batch = fc
  .tuple(fc.array(change, { maxLength: 8 }), fc.boolean())
  .map(([changes, isSorted]) => (isSorted ? changes.toSorted((left, right) => left.id - right.id) : changes));

describe.each(BACKENDS)('on %s', (backend) => {
  const itemsOf = async () => (await synced(emptyAdapter[backend](), [Item])).repository(Item);
  const refill = async (items, keys) => {
    await items.deleteWhere(Op.all);
    await items.createAll(keys.map(blank));
  };
  const stored = (items) => items.find({ order: { id: 'asc' } });

  test.each([
    ['updateAll', KEYS],
    ['upsertAll', KEYS.slice(2, 5)],
  ])('%s gives what one call for each row would', async (method, existing) => {
    const items = await itemsOf();
    const property = fc.asyncProperty(batch, async (changes) => {
      await refill(items, existing);
      const rows = new Map(existing.map((key) => [key, blank(key)]));
      const results = changes.map((one) =>
        rows.set(one.id, { ...blank(one.id), ...rows.get(one.id), ...one }).get(one.id),
      );
      expect(await items[method](changes)).toEqual(results);
      expect(await stored(items)).toEqual([...rows.values()].sort((left, right) => left.id - right.id));
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });

  test('deleteAll answers in the order of its keys, and names the first that comes again', async () => {
    const items = await itemsOf();
    const property = fc.asyncProperty(batch, async (changes) => {
      await refill(items, KEYS);
      const keys = changes.map((one) => one.id);
      const index = keys.findIndex((key, position) => keys.indexOf(key) < position);
      const outcome = await items.deleteAll(keys).catch((error) => [error.constructor, error.index]);
      expect(outcome).toEqual(index < 0 ? keys.map(blank) : [NotFoundError, index]);
      expect(await stored(items)).toEqual(KEYS.filter((key) => index >= 0 || !keys.includes(key)).map(blank));
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });

  test('a deleteAll that misses a row deletes none, and the transaction around it goes on', async () => {
    const db = await synced(emptyAdapter[backend](), [Item]);
    const items = db.repository(Item);
    await refill(items, [1, 2, 3]);
    await db.transaction(async () => {
      await items.delete(3);
      await expect(items.deleteAll([1, 3, 2])).rejects.toMatchObject({ constructor: NotFoundError, index: 1 });
      await items.create(blank(4));
      expect(await items.deleteAll([4, 2])).toEqual([blank(4), blank(2)]);
    });
    expect(await stored(items)).toEqual([blank(1)]);
  });

  test('a list of keys finds each row once', async () => {
    const items = await itemsOf();
    await refill(items, KEYS);
    expect(await items.count({ id: Op.in([1, 16, 1, 99, 16]) })).toBe(2);
  });
});

test('in memory, others see the committed rows through any mix of changes and savepoints', async () => {
  const db = await synced(emptyAdapter.memory(), [Item]);
  const items = db.repository(Item);
  await items.createAll([1, 2].map(blank));
  const look = () => items.find({ where: { id: Op.in([1, 2, 3]) }, order: { id: 'asc' } });
  const lookFromOutside = AsyncResource.bind(look);
  const committed = await look();
  const undone = async () => {
    await items.patch(1, { label: 'undone' });
    await items.patch(1, { label: 'undone too' });
    expect(await lookFromOutside()).toEqual(committed);
    throw new Error('undo');
  };
  await db.transaction(async () => {
    await expect(db.transaction(undone)).rejects.toThrow('undo');
    await items.delete(2);
    await items.create(blank(3));
    expect([await lookFromOutside(), await look()]).toEqual([committed, [1, 3].map(blank)]);
  });
  expect(await look()).toEqual([1, 3].map(blank));
});

test('on PostgreSQL, a bulk update does not read the whole table', async () => {
  const Counted = defineModel('Counted', {
    id: [id(), column('integer')],
    label: [column('string')],
    version: [version()],
  });
  const db = await synced(emptyAdapter.postgres(), [Counted]);
  await db.adapter.execute(sql`INSERT INTO counted (id, version) SELECT i, 1 FROM generate_series(1, 100000) AS i`);
  await db.adapter.execute(sql`ANALYZE counted`);
  const scans = async () =>
    (await db.adapter.execute(sql`SELECT pg_stat_get_xact_numscans('counted'::regclass)::integer AS count`))[0].count;
  await db.transaction(async () => {
    const before = await scans();
    await db
      .repository(Counted)
      .updateAll(Array.from({ length: 1000 }, (_, i) => ({ id: i + 1, label: 'a', version: 1 })));
    expect(await scans()).toBe(before);
  });
});

test.each([
  ['no statistics', 'SELECT 1'],
  ['statistics', 'ANALYZE counted'],
])('on PostgreSQL, nor does each part of a large one, with %s', async (_name, analyze) => {
  const Counted = defineModel('Counted', { id: [id(), column('integer')], label: [column('string')] });
  const db = await synced(emptyAdapter.postgres(), [Counted]);
  await db.adapter.execute(sql`INSERT INTO counted (id) SELECT generate_series(1, 10000)`);
  await db.adapter.execute(sql.raw(analyze));
  const scans = async () =>
    (await db.adapter.execute(sql`SELECT pg_stat_get_xact_numscans('counted'::regclass)::integer AS count`))[0].count;
  await db.transaction(async () => {
    const before = await scans();
    await db.repository(Counted).updateAll(Array.from({ length: 8000 }, (_, i) => ({ id: i + 1, label: 'a' })));
    // Locking the rows may take one.
    expect(await scans()).toBeLessThanOrEqual(before + 1);
  });
});
