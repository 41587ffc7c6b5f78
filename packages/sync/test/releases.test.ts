import { access, Allow, column, defineModel, generated, id, version } from 'decorm';
import { world } from './world';

const text = (options = {}) => [column('string', options)];
const release = (fields, name = 'Note') =>
  defineModel(name, { id: [id(), generated('uuid')], ...fields }, { decorators: [access(Allow.all)] });

test('a field that the server got first is fetched once the app has it', async () => {
  const Next = release({ title: text(), colour: text() });
  const { device, unruled } = await world([Next]);
  await unruled((notes) => notes.create({ title: 'Tea', colour: 'red' }));
  const old = await device('ann', { app: [release({ title: text() })] });
  await old.sync();
  const upgraded = await old.restart([Next]);
  await upgraded.sync();
  expect(await upgraded.todos.pluck('colour')).toEqual(['red']);
});

test('waiting writes follow a renamed field', async () => {
  const Next = release({ title: text({ renamedFrom: 'short_name' }) });
  const { device, unruled } = await world([Next]);
  const old = await device('ann', { app: [release({ shortName: text() })] });
  const { id } = await old.todos.create({ shortName: 'Tea' });
  await old.todos.patch(id, { shortName: 'Coffee' });
  const upgraded = await old.restart([Next]);
  await upgraded.sync();
  expect([await unruled((notes) => notes.pluck('title')), await upgraded.titles()]).toEqual([['Coffee'], ['Coffee']]);
});

test('writes of a removed field or model are rejected with their values, and hold nothing up', async () => {
  const Next = release({ title: text() });
  const [Old, Gone] = [release({ title: text(), colour: text() }), release({ size: text() }, 'Gone')];
  const old = await (await world([Next])).device('ann', { app: [Old, Gone] });
  await old.todos.create({ title: 'Tea', colour: 'red' });
  await old.db.repository(Gone).create({ size: 'large' });
  await old.todos.create({ title: 'Coffee' });
  expect(await old.adapter.sync()).toMatchObject({ state: 'error', pending: 3 });
  const upgraded = await old.restart([Next]);
  await upgraded.sync();
  expect(await upgraded.adapter.rejected()).toMatchObject([
    { row: { title: 'Tea', colour: 'red' } },
    { row: { size: 'large' } },
  ]);
  expect(await upgraded.titles()).toEqual(['Coffee']);
});

test('an app that knows of no version still gets its writes through', async () => {
  const { device, unruled } = await world([release({ title: text(), version: [version()] })]);
  const { id } = await unruled<any>((notes) => notes.create({ title: 'Tea' }));
  const { todos, sync } = await device('ann', { app: [release({ title: text() })] });
  await sync()
    .then(() => todos.patch(id, { title: 'Coffee' }))
    .then(sync);
  expect(await unruled((notes) => notes.find())).toMatchObject([{ title: 'Coffee', version: 2 }]);
});
