// A read gets plain numbers from the driver until it meets one that they cannot hold.
import { column, defineModel, id, ModelDefinitionError } from 'decorm';
import { sql } from 'decorm/sql';
import { emptyAdapter, open } from '../../../test/support/backends';

test.each([
  ['bigint', {}, (text) => BigInt(text)],
  ['string', {}, (text) => text],
  ['decimal', { precision: 20, scale: 0 }, (text) => text],
])('an integer is read whole into a %s, whatever the same query read before', async (type: any, options, valueOf) => {
  const Cell = defineModel('Cell', { id: [id(), column('integer')], value: [column(type, options)] });
  const db = open(await emptyAdapter.sqlite(), [Cell]);
  await db.adapter.execute(sql`CREATE TABLE cell (id integer PRIMARY KEY, value integer)`);
  const texts = ['7', '999999999999999', '-1000000000000001', '9007199254740993', '-9223372036854775808', '7'];
  for (const [key, text] of texts.entries()) {
    await db.adapter.execute(sql`INSERT INTO cell VALUES (${key}, ${text})`);
    expect((await db.repository(Cell).read(key)).value).toBe(valueOf(text));
  }
});

test.each(['integer', 'float'])('one that a %s would round is refused', async (type: any) => {
  const Cell = defineModel('Cell', { id: [id(), column('integer')], value: [column(type)] });
  const db = open(await emptyAdapter.sqlite(), [Cell]);
  await db.adapter.execute(sql`CREATE TABLE cell (id integer PRIMARY KEY, value integer)`);
  await db.adapter.execute(sql`INSERT INTO cell VALUES (1, 9007199254740993)`);
  await expect(db.repository(Cell).read(1)).rejects.toThrow(ModelDefinitionError);
});
