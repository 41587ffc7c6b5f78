import { afterRead, belongsTo, Context } from 'decorm';
import { cached } from 'decorm/layers';
import { postgres } from 'decorm/postgres';
import { synced } from '../../../test/support/backends';
import { integer, numbered } from '../../../test/support/callers';
import { caughtUp, pauseReplay } from '../../../test/support/replication';
import { appOn, Item, site } from './replicated-app';

const Note = numbered('Note', { itemId: integer(), item: [belongsTo(() => Item)] });
const include = { item: true };

/** The last replica has neither the note nor its item, which another process has written. */
async function lagging(count, options?, wrap?) {
  const servers = await site(count);
  const writer = await synced(postgres(servers[0].url), [Item, Note]);
  for (const replica of servers.slice(1)) await caughtUp(servers[0], replica);
  const app = appOn(servers, options, wrap);
  for (const replica of servers.slice(1)) await app.readsGoTo(replica);
  await pauseReplay(servers.at(-1));
  await writer.repository(Note).create({ item: { name: 'new' } });
  for (const replica of servers.slice(1, -1)) await caughtUp(servers[0], replica);
  return { ...app, notes: app.db.repository(Note) };
}

test('a call that has found a row on another finds what it refers to', async () => {
  const { db, notes, items, port } = await lagging(2);
  const lookUp = async (_context, _data, _key, note) => void (note.item = await items.findById(note.itemId));
  const handled = db.repository(numbered('Note', { itemId: integer() }, afterRead(lookUp)));
  for (const read of [
    () => notes.find({ include }),
    () => Promise.all([notes.findById(1, { include }), notes.findById(1, { include })]),
    () => notes.paginate({ size: 1, include }).then((page) => (expect(page.total).toBe(page.items.length), page.items)),
    () => handled.find(),
  ]) {
    const names = new Set();
    for (let count = 0; count < 8; count++) {
      for (const note of await read()) if (note) names.add(note.item?.name);
      // So that the call begins on each replica.
      if (count % 2) await port();
    }
    expect(names).toEqual(new Set(['new']));
  }
});

test.each([
  ['with a cursor', 10],
  ['with no room for one', 1],
])("a stream's rows and includes are the primary's, %s", async (_kind, poolSize) => {
  const { notes } = await lagging(1, { poolSize });
  const names = [];
  for await (const note of notes.stream({ include })) names.push(note.item?.name);
  expect(names).toEqual(['new']);
});

test('the includes of a result that a cache has loaded or kept are as new as that', async () => {
  const { notes } = await lagging(1, {}, (adapter) => cached(adapter, { models: [Note] }));
  for (const cache of ['default', 'default', 'refresh'])
    expect((await notes.read(1, { include, cache })).item?.name).toBe('new');
});

test('a caller keeps its replica when that one catches up', async () => {
  const [primary, first, second] = await site(2);
  const { items, port, readsGoTo } = appOn([primary, first, second]);
  await readsGoTo(second);
  const resume = await pauseReplay(first);
  const callers = [new Context(), new Context()];
  for (const caller of callers) await Context.run(caller, () => items.create({}));
  for (const caller of callers) await Context.run(caller, () => readsGoTo(second));
  await resume();
  await readsGoTo(first);
  expect(await Promise.all(callers.map((caller) => Context.run(caller, port)))).toEqual([second.port, second.port]);
});
