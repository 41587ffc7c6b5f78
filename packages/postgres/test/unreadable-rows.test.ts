// Rows are decoded as they arrive, so one that does not fit its model is met in the middle of an answer.
import { column, defineModel, id, ModelDefinitionError } from 'decorm';
import { sql } from 'decorm/sql';
import { emptyAdapter, open } from '../../../test/support/backends';

const Cell = defineModel('Cell', { id: [id(), column('integer')], value: [column('integer')] });

async function cellsWithText() {
  const db = open(await emptyAdapter.postgres(), [Cell]);
  await db.adapter.execute(sql`CREATE TABLE cell (id integer PRIMARY KEY, value text DEFAULT 'none')`);
  await db.adapter.execute(sql`INSERT INTO cell VALUES (1, '1'), (2, 'two'), (3, '3')`);
  return db.repository(Cell);
}

test('it fails its read, and leaves nothing in the next', async () => {
  const cells = await cellsWithText();
  await expect(cells.find()).rejects.toMatchObject({
    constructor: ModelDefinitionError,
    message: expect.stringContaining('value'),
  });
  expect((await cells.find({ skip: 2 })).map((cell) => cell.value)).toEqual([3]);
});

test('it fails a stream at its batch', async () => {
  const cells = await cellsWithText();
  const seen = [];
  const reading = async () => {
    for await (const cell of cells.stream({ batchSize: 1 })) seen.push(cell.value);
  };
  await expect(reading()).rejects.toThrow(ModelDefinitionError);
  expect(seen).toEqual([1]);
  expect((await cells.read(3)).value).toBe(3);
});

test('it undoes a deleteAll', async () => {
  const cells = await cellsWithText();
  await expect(cells.deleteAll([1, 2, 3])).rejects.toThrow(ModelDefinitionError);
  expect(await cells.count()).toBe(3);
});

test('a write that commits by itself says that it was stored', async () => {
  const cells = await cellsWithText();
  await expect(cells.delete(2)).rejects.toThrow('The write was stored');
  await expect(cells.create({ id: 4 })).rejects.toThrow('The write was stored');
  expect(await cells.pluck('id')).toEqual([1, 3, 4]);
});
