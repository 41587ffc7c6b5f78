// The instances of a batch are begun while a server stores its rows. They must be like any other.
import { column, id, Model, model, UniqueViolationError } from 'decorm';
import { BACKENDS, emptyAdapter, synced } from '../../../test/support/backends';

@model()
class Plain extends Model {
  @id() @column('integer') id!: number;
  @column('string') label?: string;
  @column('integer') amount?: number;
}

let constructed = 0;

@model()
class Counted extends Model {
  @id() @column('integer') id!: number;

  constructor() {
    super();
    constructed++;
  }
}

const rowsOf = (count) => Array.from({ length: count }, (_row, i) => ({ id: i, label: `row ${i}`, amount: i }));

describe.each(BACKENDS)('on %s', (backend) => {
  const opened = async (modelClass): Promise<any> =>
    (await synced(emptyAdapter[backend](), [modelClass])).repository(modelClass);

  test.each([2, 2100])('each of %i created instances remembers its own row', async (count) => {
    const plains = await opened(Plain);
    const created = await plains.createAll(rowsOf(count));
    expect(created).toStrictEqual(await plains.find({ order: { id: 'asc' } }));

    await plains.updateAll(rowsOf(count).map(({ id: key }) => ({ id: key, label: 'by another' })));
    for (const plain of created) plain.amount++;
    const expected = rowsOf(count).map((row) => ({ ...row, label: 'by another', amount: row.amount + 1 }));
    expect(await plains.updateAll(created)).toMatchObject(expected);
  });

  test('a constructor runs for the drafts of a refused batch, and for no result', async () => {
    const counted = await opened(Counted);
    await counted.create({ id: 2 });
    constructed = 0;
    await expect(counted.createAll([{ id: 1 }, { id: 2 }, { id: 3 }])).rejects.toThrow(UniqueViolationError);
    expect(constructed).toBe(3);
  });
});
