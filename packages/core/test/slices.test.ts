// A large batch is prepared a slice at a time. Where one slice ends may not show.
import { column, defineModel, id, min, NotFoundError, validate, ValidationError } from 'decorm';
import { version, VersionConflictError } from 'decorm';
import { BACKENDS, emptyAdapter, synced } from '../../../test/support/backends';
import { ROWS_PER_SLICE } from '../src/pipeline/slices';

const COUNT = 2 * ROWS_PER_SLICE + 3;
const EDGES = [0, ROWS_PER_SLICE - 1, ROWS_PER_SLICE, COUNT - 1];

const modelWith = (...rules) =>
  defineModel('Item', {
    id: [id(), column('integer')],
    label: [column('string')],
    amount: [column('integer'), ...rules],
    version: [version()],
  });
const MODELS = {
  'a rule': modelWith(min(0)),
  'an asynchronous rule': modelWith(
    validate((amount: number) => Promise.resolve(amount >= 0 ? undefined : 'is negative')),
  ),
};

const rowsOf = (label, more = {}) =>
  Array.from({ length: COUNT }, (_row, i): any => ({ id: i, label, amount: i, ...more }));

describe.each(BACKENDS.flatMap((backend) => Object.keys(MODELS).map((name) => [backend, name])))(
  'on %s, with %s',
  (backend, name) => {
    const itemsOf = async () => (await synced(emptyAdapter[backend](), [MODELS[name]])).repository(MODELS[name]);

    test.each(['createAll', 'upsertAll', 'updateAll'])('%s names the bad row and stores none', async (method) => {
      const items = await itemsOf();
      const before = method === 'updateAll' ? await items.createAll(rowsOf('old')) : [];
      const rows = rowsOf('new', method === 'updateAll' ? { version: 1 } : {});
      for (const index of EDGES) {
        for (const bad of [{ ...rows[index], amount: -1 }, 'no object']) {
          const error = await items[method](rows.with(index, bad)).catch((thrown) => thrown);
          expect([error.constructor, error.index]).toEqual([ValidationError, index]);
        }
      }
      expect(await items.find()).toEqual(before);
      expect(await items[method](rows)).toEqual(rowsOf('new', { version: before.length > 0 ? 2 : 1 }));
    });

    test('createAll takes the rows as they were when it was called', async () => {
      const [items, rows] = [await itemsOf(), rowsOf('given')];
      const writing = items.createAll(rows);
      for (const row of rows) row.label = 'changed';
      expect(await writing).toEqual(rowsOf('given', { version: 1 }));
    });

    test('upsertAll minds a repeat or an odd row in a later slice', async () => {
      const items = await itemsOf();
      await items.createAll(rowsOf('old'));
      const repeated = await items.upsertAll([...rowsOf('new'), { id: 0, label: 'again', amount: 0 }]);
      expect([repeated[0].label, repeated.at(-1)]).toEqual(['new', { id: 0, label: 'again', amount: 0, version: 3 }]);
      const odd = await items.upsertAll(rowsOf('newer').with(-1, { id: COUNT - 1, amount: 0 }));
      expect(odd.slice(-2).map(({ label }) => label)).toEqual(['newer', 'new']);
    });

    test('a stale row outranks an invalid one before it', async () => {
      const items = await itemsOf();
      const rows = await items.createAll(rowsOf('old'));
      rows[0].amount = -1;
      await items.patch(COUNT - 1, { label: 'newer' });
      await expect(items.updateAll(rows)).rejects.toMatchObject({
        constructor: VersionConflictError,
        index: COUNT - 1,
      });
    });
  },
);

test.each(BACKENDS)('on %s, an upsertAll of stored rows that are not alike asks for no default', async (backend) => {
  const made = jest.fn(() => 'default');
  const Item = defineModel('Item', {
    id: [id(), column('integer')],
    label: [column('string')],
    amount: [column('integer')],
    note: [column('string', { default: made })],
  });
  const items = (await synced(emptyAdapter[backend](), [Item])).repository(Item);
  await items.createAll(rowsOf('old', { note: 'given' }));
  const rows = await items.upsertAll(rowsOf('new').with(-1, { id: COUNT - 1, amount: 0 }));
  expect([rows[0].label, made.mock.calls.length]).toEqual(['new', 0]);
});

test.each(BACKENDS)('on %s, a deleteAll that misses a row leaves its transaction whole', async (backend) => {
  const db = await synced(emptyAdapter[backend](), [MODELS['a rule']]);
  const items = db.repository(MODELS['a rule']);
  const rows = await items.createAll(rowsOf('old').slice(0, 3));
  await db.transaction(async () => {
    await expect(items.deleteAll([2, 9, 0])).rejects.toMatchObject({ constructor: NotFoundError, index: 1 });
    expect(await items.deleteAll([2, 0])).toEqual([rows[2], rows[0]]);
  });
  expect(await items.find()).toEqual([rows[1]]);
});
