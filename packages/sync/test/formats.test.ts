import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'decorm/sql';
import { storageOf, Todo, world } from './world';

// One moment of a device and its server, in version 1 of both formats. The device has a refused write, one whose reply
// was lost, and a transaction that it has not sent. The server has another device's row. Never write these files anew.

const fixture = (name) => readFileSync(join(__dirname, 'fixtures', name), 'utf8');
const deviceStorage = (text = fixture('device-1.json')) => storageOf(new Map(Object.entries(JSON.parse(text))));

async function server() {
  const database = { changeLog: { models: [Todo], retentionDays: 100_000 } };
  const made = await world([Todo], { backend: 'sqlite', database });
  const execute = (text) =>
    (made.db.adapter as any).execute(sql(Object.assign([text], { raw: [text] })), { writes: [] });
  for (const table of ['todo', 'decorm_changes', 'decorm_changes_head', 'decorm_sync_receipts'])
    await execute(`DROP TABLE ${table}`);
  for (const statement of fixture('server-1.sql').split(/;\n/).filter(Boolean)) await execute(statement);
  await made.db.syncSchema();
  return { ...made, execute };
}

test('a device and a server of version 1 go on where they were', async () => {
  const { device, unruled } = await server();
  const { adapter, titles, sync, network } = await device('ann', { storage: deviceStorage() });
  expect([await titles(), adapter.status.current]).toMatchObject([
    ['New', 'Tea', 'Untouched'],
    { pending: 3, rejected: 1 },
  ]);
  expect(await adapter.rejected()).toMatchObject([{ row: { title: 'forbidden' }, error: { code: 'FORBIDDEN' } }]);
  await sync();
  expect(await titles()).toEqual(['New', 'Tea', 'Theirs', 'Untouched']);
  expect(await unruled((all) => all.pluck('likes', { order: { title: 'asc' } }))).toEqual([0, 1, 0, 0]);
  expect(JSON.stringify(network.log)).not.toContain('Untouched');
});

test('a later format is refused on either side, and nothing is changed', async () => {
  const { device, execute } = await server();
  const later = deviceStorage(fixture('device-1.json').replace('\\"format\\":1,\\"client', '\\"format\\":2,\\"client'));
  const items = new Map(later.items);
  await expect(device('ann', { storage: later })).rejects.toThrow(/sync format 2, from a later Decorm/);
  expect(later.items).toEqual(items);

  await execute('UPDATE decorm_changes_head SET format = 2');
  const { adapter } = await device('ann', { storage: deviceStorage() });
  expect(await adapter.sync()).toMatchObject({ state: 'error', pending: 3 });
});
