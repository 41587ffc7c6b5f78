// In a table that others made, as many rows may match as there are keys while a key is still missing.
import { column, defineModel, id, NotFoundError } from 'decorm';
import { sql } from 'decorm/sql';
import { sqlite } from 'decorm/sqlite';
import { open, temporaryFile } from '../../../test/support/backends';

const uuid = (digit) => `abcdef00-0000-7000-8000-00000000000${digit}`;

test.each([
  {
    fault: 'ignores case',
    type: 'uuid',
    table: sql`CREATE TABLE entry (id text COLLATE NOCASE PRIMARY KEY)`,
    stored: [uuid(1), uuid(2).toUpperCase()],
    keys: [uuid(1), uuid(2)],
  },
  { fault: 'repeats', type: 'integer', table: sql`CREATE TABLE entry (id integer)`, stored: [1, 1, 3], keys: [1, 2] },
])('where the key $fault, deleteAll finds a missing one before it writes', async ({ type, table, stored, keys }) => {
  const Entry = defineModel('Entry', { id: [id(), column(type)] });
  const db = open(sqlite(temporaryFile()), [Entry]);
  await db.adapter.execute(table);
  for (const key of stored) await db.adapter.execute(sql`INSERT INTO entry VALUES (${key})`);

  const entries = db.repository(Entry);
  await db.transaction(async () => {
    await expect(entries.deleteAll(keys)).rejects.toMatchObject({ constructor: NotFoundError, index: 1 });
    expect(await entries.count()).toBe(stored.length);
  });
});
