import { Op, ValidationError, VersionConflictError } from 'decorm';
import { Todo, world } from './world';

/** Another device's edit reaches the server first. */
async function race(theirEdit, myEdit, options = {}) {
  const { pair, unruled } = await world();
  const { mine, theirs, id } = await pair({ title: 'Tea' }, options);
  const edit = ({ todos, db }, what) => (typeof what === 'function' ? what(todos, id, db) : todos.patch(id, what));
  await edit(theirs, theirEdit);
  await theirs.sync();
  await edit(mine, myEdit);
  await mine.sync();
  await theirs.sync();
  const rows = await unruled<any[]>((all) => all.find());
  expect([await mine.todos.find(), await theirs.todos.find()]).toEqual([rows, rows]);
  return { rows, rejected: await mine.adapter.rejected(), mine };
}

const remove = (todos, id) => todos.delete(id);

describe('by default', () => {
  test.each([
    ['different fields', { title: 'Coffee' }, { done: true }, { title: 'Coffee', done: true }],
    ['the same value', { done: true }, { done: true, title: 'Mine' }, { title: 'Mine', done: true }],
    ['increments', { likes: Op.increment(2) }, { likes: Op.increment(3) }, { likes: 5 }],
  ])('edits merge: %s', async (_name, theirs, mine, merged) => {
    expect(await race(theirs, mine)).toMatchObject({ rows: [{ ...merged, version: 3 }], rejected: [] });
  });

  test('the server wins a field that both have changed, and the whole losing edit is kept', async () => {
    const { rows, rejected, mine } = await race({ title: 'Coffee' }, { title: 'Cocoa', done: true });
    expect(rows).toMatchObject([{ title: 'Coffee', done: false }]);
    expect(rejected).toMatchObject([
      { row: { title: 'Cocoa', done: true }, fields: ['title', 'done'], error: expect.any(VersionConflictError) },
    ]);
    expect(mine.reported).toEqual([]);
  });

  test('two equal numbers clash, since each may be a count', async () => {
    expect((await race({ likes: 1 }, { likes: 1 })).rejected).toHaveLength(1);
  });

  test('an edit loses to a delete, a delete to an edit, and two deletes agree', async () => {
    expect(await race(remove, { done: true })).toMatchObject({ rows: [], rejected: [{ operation: 'update' }] });
    expect(await race({ done: true }, remove)).toMatchObject({
      rows: [{ done: true }],
      rejected: [{ operation: 'delete', row: { title: 'Tea' } }],
    });
    expect(await race(remove, remove)).toMatchObject({ rows: [], rejected: [] });
  });

  test('a transaction loses whole, also for a clash in a later write', async () => {
    const { rows, rejected } = await race({ title: 'Coffee' }, async (todos, id, db) => {
      await todos.patch(id, { likes: 7 });
      await db.transaction(async () => {
        await todos.create({ title: 'Beside it' });
        await todos.patch(id, { done: true });
        await todos.patch(id, { title: 'Cocoa' });
      });
      await todos.patch(id, { sharedWith: 'bob' });
    });
    expect(rows).toMatchObject([{ title: 'Coffee', done: false, likes: 7, sharedWith: 'bob' }]);
    expect(rejected).toHaveLength(3);
  });

  test('many edits of one row merge after one conflict', async () => {
    const { rows, mine } = await race({ title: 'Coffee' }, async (todos, id) => {
      for (let likes = 1; likes <= 30; likes++) await todos.patch(id, { likes });
    });
    expect(rows).toMatchObject([{ title: 'Coffee', likes: 30 }]);
    expect(mine.network.log.filter(({ answer }) => answer.outcomes?.at(-1)?.state === 'conflict')).toHaveLength(1);
  });

  test('a pull leaves an edit that was made meanwhile in place, and does not hide its conflict', async () => {
    const { mine, theirs, id } = await (await world()).pair();
    await theirs.todos.patch(id, { title: 'Coffee', done: true });
    await theirs.sync();
    mine.network.fault = async () => {
      mine.network.fault = undefined;
      await mine.todos.patch(id, { title: 'Cocoa' });
    };
    expect(await mine.adapter.sync()).toMatchObject({ state: 'syncing', pending: 1 });
    expect(await mine.todos.read(id)).toMatchObject({ title: 'Cocoa', done: true });
    await mine.sync();
    expect([await mine.titles(), (await mine.adapter.rejected()).length]).toEqual([['Coffee'], 1]);
  });

  test('an instance from before a pull is stale on the device too', async () => {
    const { mine, theirs, id } = await (await world()).pair();
    const stale = await mine.todos.read(id);
    await theirs.todos.patch(id, { title: 'Coffee' });
    await theirs.sync().then(mine.sync);
    await expect(mine.todos.update(Object.assign(stale, { title: 'Cocoa' }))).rejects.toThrow(VersionConflictError);
  });
});

describe('onConflict', () => {
  const [theirs, mine] = [
    { title: 'Coffee', likes: 1 },
    { title: 'Cocoa', done: true },
  ];

  test('sees the three rows and the fields that clash, and may leave it to the default', async () => {
    const onConflict = jest.fn();
    const { rows, rejected } = await race(theirs, mine, { onConflict });
    expect(onConflict.mock.calls).toMatchObject([
      [{ model: 'Todo', key: rows[0].id, fields: ['title'], base: { title: 'Tea' }, mine, theirs }],
    ]);
    expect([onConflict.mock.calls[0][0].theirs, rejected.length]).toEqual([expect.any(Todo), 1]);
  });

  test.each([
    ['mine', () => 'mine', { title: 'Cocoa', done: true, likes: 1 }],
    [
      'values',
      async ({ mine, theirs }) => ({ title: `${theirs.title} or ${mine.title}` }),
      { title: 'Coffee or Cocoa', done: false },
    ],
    ['a whole row', ({ mine }) => mine, { title: 'Cocoa', done: true, likes: 0, author: 'ann' }],
  ])('chooses %s', async (_name, onConflict, row) => {
    expect(await race(theirs, mine, { onConflict })).toMatchObject({ rows: [row], rejected: [] });
  });

  test('can refuse a merge', async () => {
    const outcome = await race({ likes: 1 }, { done: true }, { onConflict: () => 'theirs' });
    expect(outcome).toMatchObject({ rows: [{ done: false }], rejected: [{ fields: ['done'] }] });
  });

  test('can bring a deleted row back, and insist on a delete', async () => {
    const onConflict = () => 'mine';
    expect(await race(remove, mine, { onConflict })).toMatchObject({ rows: [mine], rejected: [] });
    expect(await race(theirs, remove, { onConflict })).toMatchObject({ rows: [], rejected: [] });
  });

  test.each([
    [() => Promise.reject(new RangeError()), RangeError],
    [() => ({ titel: 'Typo' }), ValidationError],
    [() => ({ likes: 'many' }), ValidationError],
    [() => 'ours', Error],
  ])('that fails is reported, and the edit is kept: %s', async (onConflict, Failure) => {
    const { rows, rejected, mine: device } = await race(theirs, mine, { onConflict });
    expect([rows, rejected, device.reported]).toMatchObject([[theirs], [{ row: mine }], [expect.any(Failure)]]);
  });

  test('that is still thinking neither holds up closing nor loses the edit', async () => {
    const { pair, device } = await world();
    let onAsked;
    const asked = new Promise((resolve) => (onAsked = resolve));
    const devices = await pair({ title: 'Tea' }, { onConflict: () => new Promise(() => onAsked()) });
    await devices.theirs.todos.patch(devices.id, { likes: 1 });
    await devices.theirs.sync();
    await devices.mine.todos.patch(devices.id, { done: true });
    void devices.mine.adapter.sync();
    await asked;
    await devices.mine.db.close();
    const again = await device('ann', { storage: devices.mine.storage });
    await again.sync();
    expect(await again.todos.find()).toMatchObject([{ likes: 1, done: true }]);
  });
});
