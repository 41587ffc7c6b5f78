import { postgres } from 'decorm/postgres';
import { onPostgres, open } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';
import { appOn, delayed, Item, site } from './replicated-app';

/** Holds back the answer to the first question on the next new connection. It gives the function that lets it go. */
function holdSetUp(proxy): Promise<() => void> {
  return new Promise((asked) => {
    proxy.onRequest = (text, link) => {
      if (!text.includes('pg_backend_pid')) return;
      proxy.onRequest = () => true;
      link.holdUntil(new Promise((letGo) => asked(letGo as any)));
    };
  });
}

const WRITES = {
  'a write': ({ items }) => items.patch(1, { name: 'new' }),
  'a transaction': ({ db, items }) => db.transaction(() => items.patch(1, { name: 'new' })),
};

describe.each(Object.entries(WRITES))('while its connection is being set up, %s', (_name, write) => {
  test('follows a failover', async () => {
    const [old, promoted] = await site();
    const proxy = await delayed(old);
    const app = appOn([proxy, promoted]);
    const held = holdSetUp(proxy);
    const writing = write(app);
    const letGo = await held;
    // To all other connections the old primary is down.
    proxy.onRequest = (_text, link) => (link.cut(), false);
    promoted.promote();
    await eventually(async () => expect(await app.db.transaction(() => app.port())).toBe(promoted.port));
    letGo();
    await writing;
    expect(await onPostgres(promoted.url, 'SELECT name FROM item')).toEqual([{ name: 'new' }]);
    expect(await onPostgres(old.url, 'SELECT name FROM item')).toEqual([{ name: 'old' }]);
  });

  test('is told that the Database has been closed', async () => {
    const [server] = await site(0);
    const proxy = await delayed(server);
    const adapter = postgres(proxy.url);
    const db: any = open(adapter, [Item]);
    const held = holdSetUp(proxy);
    const writing = write({ db, items: db.repository(Item) }).catch((error) => error);
    const letGo = await held;
    const closing = adapter.close();
    letGo();
    await closing;
    expect(await writing).toMatchObject({
      name: 'ConnectionError',
      message: expect.stringMatching(/Database has been closed/),
    });
    expect(await onPostgres(server.url, 'SELECT name FROM item')).toEqual([{ name: 'old' }]);
  });
});
