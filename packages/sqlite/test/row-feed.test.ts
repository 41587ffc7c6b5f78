// Rows reach Decorm as the arguments of a function, which must not show in what a call gives.
import { column, defineModel, ForeignKeyError, id, ModelDefinitionError } from 'decorm';
import { sql } from 'decorm/sql';
import { emptyAdapter, open, synced } from '../../../test/support/backends';

const range = (count) => Array.from({ length: count }, (_item, i) => i + 1);

async function cellsOf(type, rows) {
  const Cell = defineModel('Cell', { id: [id(), column('integer')], value: [column(type)] });
  const db = open(await emptyAdapter.sqlite(), [Cell]);
  await db.adapter.execute(sql`CREATE TABLE cell (id integer PRIMARY KEY, value integer)`);
  for (const [i, value] of rows.entries()) await db.adapter.execute(sql`INSERT INTO cell VALUES (${i + 1}, ${value})`);
  return { db, cells: db.repository(Cell) };
}

test.each([{}, { limit: 40 }, { skip: 7 }, { skip: 7, limit: 40 }])(
  'rows that no index sorts keep their order under %j',
  async (slice: any) => {
    const values = range(100).map((n) => (n * 37) % 101);
    const { cells } = await cellsOf('integer', values);
    const { skip = 0, limit = Infinity } = slice;
    const found = await cells.find({ order: { value: 'desc' }, ...slice });
    expect(found.map((cell) => cell.value)).toEqual(values.toSorted((a, b) => b - a).slice(skip, skip + limit));
  },
);

test.each([127, 128, 1200])('a table of %i columns is read and deleted whole', async (width) => {
  const names = range(width - 1).map((n) => `c${n}`);
  const fields = Object.fromEntries(names.map((name) => [name, [column('integer')]]));
  const Wide = defineModel('Wide', { id: [id(), column('integer')], ...fields });
  const wides = (await synced(emptyAdapter.sqlite(), [Wide])).repository(Wide);
  const rows = [1, 2].map((key) => ({ id: key, ...Object.fromEntries(names.map((name, i) => [name, key * i])) }));
  await wides.createAll(rows);
  expect((await wides.find()).map((wide) => ({ ...wide }))).toEqual(rows);
  expect((await wides.deleteAll([1, 2])).map((wide) => ({ ...wide }))).toEqual(rows);
});

test('a large integer amid small ones leaves each row once and exact, read or deleted', async () => {
  const { cells } = await cellsOf('bigint', [1, '9007199254740993', 3]);
  const expected = [1n, 9007199254740993n, 3n];
  expect((await cells.find()).map((cell) => cell.value)).toEqual(expected);
  expect((await cells.deleteAll([1, 2, 3])).map((cell) => cell.value)).toEqual(expected);
});

test('a value that does not fit fails its read, and leaves nothing in the next', async () => {
  const { cells } = await cellsOf('integer', [1, 'two', 3]);
  await expect(cells.find()).rejects.toThrow(ModelDefinitionError);
  expect((await cells.find({ skip: 2 })).map((cell) => cell.value)).toEqual([3]);
});

test('such a value among the deleted rows undoes a deleteAll, and a lone delete says that it was stored', async () => {
  const { cells } = await cellsOf('integer', [1, 'two', 3]);
  await expect(cells.deleteAll([1, 2, 3])).rejects.toThrow(ModelDefinitionError);
  expect(await cells.count()).toBe(3);
  await expect(cells.delete(2)).rejects.toThrow('The write was stored');
  expect(await cells.count()).toBe(2);
});

test('a constraint that refuses the delete says more than such a value', async () => {
  const { db, cells } = await cellsOf('integer', [1, 'two']);
  await db.adapter.execute(sql`CREATE TABLE note (cell REFERENCES cell); INSERT INTO note VALUES (2)`);
  await expect(cells.deleteAll([1, 2])).rejects.toThrow(ForeignKeyError);
});

test('a read that SQLite refuses in that form is made bare', async () => {
  const Fed = defineModel('Fed', { id: [id(), column('integer')] }, { table: 'decorm_fed' });
  const feds = (await synced(emptyAdapter.sqlite(), [Fed])).repository(Fed);
  await feds.create({ id: 4 });
  expect(await feds.pluck('id')).toEqual([4]);
});
