import { ConnectionError } from 'decorm';
import { onPostgres } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';
import { stepDown } from '../../../test/support/replication';
import { appOn, newCaller, site } from './replicated-app';

const CALLS = {
  "a writer's read": ({ items }) => items.findOne({}),
  'a readOnly transaction': ({ db, items }) => db.transaction(() => items.findOne({}), { readOnly: true }),
  'a write': ({ items }) => items.patch(1, { name: 'promoted' }),
};

describe.each(Object.entries(CALLS))('a primary that was seen down and is back as a standby: %s', (_name, call) => {
  /** The caller has written, so no replica stands in for the primary. */
  async function afterOutage(whileDown) {
    const [old, replica] = await site();
    const app = appOn([old, replica]);
    await app.readsGoTo(replica);
    await stepDown(old, replica);
    await eventually(() => expect(app.items.patch(1, { name: 'mine' })).rejects.toThrow(ConnectionError));
    await expect(app.items.findOne({})).rejects.toThrow(ConnectionError);
    await whileDown(replica);
    await old.restart();
    return app;
  }

  test('goes to the promoted server', async () => {
    const app = await afterOutage((replica) => {
      replica.promote();
      return onPostgres(replica.url, "UPDATE item SET name = 'promoted'");
    });
    expect((await call(app)).name).toBe('promoted');
  });

  test('is refused with the reason while none is promoted', async () => {
    const app = await afterOutage(() => undefined);
    const refusal = { name: 'ConnectionError', message: expect.stringMatching(/is a standby.*Promote one/) };
    await expect(call(app)).rejects.toMatchObject(refusal);
  });
});

test('a transaction that is between statements at a failover fails as one that has lost its connection', async () => {
  const [old, promoted] = await site();
  const { db, items } = appOn([old, promoted]);
  const writing = db.transaction(async () => {
    await items.patch(1, { name: 'lost' });
    old.stop();
    promoted.promote();
    await db.transaction(() => eventually(() => newCaller(() => items.create({}))), { propagation: 'none' });
  });
  await expect(writing).rejects.toMatchObject({ name: 'ConnectionError', message: expect.stringMatching(/Another/) });
  expect((await items.read(1)).name).toBe('old');
});
