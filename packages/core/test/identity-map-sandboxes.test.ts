// A sandbox ends in a rollback, which a map that outlives it has to follow.
import { Op, version, withIdentityMap } from 'decorm';
import { sandbox } from 'decorm/testing';
import { BACKENDS, emptyAdapter, synced } from '../../../test/support/backends';
import { integer, numbered } from '../../../test/support/callers';

const mapped = (name, work) => test(name, () => withIdentityMap(work));

const WAYS = {
  directly: (_db, work) => work(),
  'in a transaction': (db, work) => db.transaction(work),
  'in a savepoint': (db, work) => db.transaction(() => db.transaction(work)),
  'in a new transaction': (db, work) => db.transaction(() => db.transaction(work, { propagation: 'new' })),
  'outside a transaction': (db, work) => db.transaction(() => db.transaction(work, { propagation: 'none' })),
  'in another sandbox': (db, work) => sandbox(db, work),
};

describe.each(BACKENDS)('after a sandbox on %s', (backend) => {
  async function bank() {
    const Account = numbered('Account', { balance: integer(), version: [version()] });
    const db = await synced(await emptyAdapter[backend](), [Account]);
    const accounts: any = db.repository(Account);
    return { db, accounts, account: await accounts.create({ balance: 100 }) };
  }

  describe.each(Object.entries(WAYS))('that worked %s', (_name, way) => {
    const undone = (db, work) => sandbox(db, () => way(db, work));

    mapped('a saved edit is unsaved again', async () => {
      const { db, accounts, account } = await bank();
      await undone(db, async () => {
        await accounts.update(Object.assign(account, { balance: 90 }));
        await accounts.update(Object.assign(account, { balance: 80 }));
      });
      expect({ ...account }).toEqual({ id: 1, balance: 80, version: 1 });
      await accounts.update(account);
      expect({ ...(await accounts.read(1)) }).toEqual({ id: 1, balance: 80, version: 2 });
    });

    mapped('an instance has none of what was written to its row', async () => {
      const { db, accounts, account } = await bank();
      await undone(db, () => accounts.patch(1, { balance: 5 }));
      expect({ ...account }).toEqual({ id: 1, balance: 100, version: 1 });
    });

    mapped('an instance has none of what was read back', async () => {
      const { db, accounts, account } = await bank();
      await sandbox(db, async () => {
        await accounts.updateWhere(Op.all, { balance: 5 });
        await way(db, async () => expect((await accounts.read(1)).balance).toBe(5));
      });
      expect({ ...account }).toEqual({ id: 1, balance: 100, version: 1 });
    });

    test('a map that was begun inside keeps its results', async () => {
      const { db, accounts } = await bank();
      const result = await sandbox(db, () =>
        way(db, () => withIdentityMap(() => accounts.read(1).then(() => accounts.patch(1, { balance: 5 })))),
      );
      expect({ ...result }).toEqual({ id: 1, balance: 5, version: 2 });
    });

    mapped('a transaction around it goes on with what it had read', async () => {
      const { db, accounts } = await bank();
      for (const isolation of ['read committed', 'repeatable read'] as const) {
        const account = await db.transaction(
          async () => {
            const held = await accounts.read(1);
            await undone(db, () => accounts.patch(1, { balance: 5 }));
            return held;
          },
          { isolation },
        );
        expect([{ ...account }, await accounts.pluck('balance')]).toEqual([{ id: 1, balance: 100, version: 1 }, [100]]);
      }
    });

    mapped('an instance that a transaction held has none of what was written beside it', async () => {
      const { db, accounts } = await bank();
      const write = () => way(db, () => accounts.patch(1, { balance: 5 }));
      for (const isolation of ['read committed', 'repeatable read'] as const) {
        const account = await accounts.read(1);
        await sandbox(db, () =>
          db.transaction(() => accounts.read(1).then(() => db.transaction(write, { propagation: 'new' })), {
            isolation,
          }),
        );
        expect({ ...account }).toEqual({ id: 1, balance: 100, version: 1 });
      }
    });

    mapped('a read does not find an edit that was made there', async () => {
      const { db, accounts } = await bank();
      await undone(db, async () => ((await accounts.patch(1, { balance: 5 })).balance = 6));
      expect({ ...(await accounts.read(1)) }).toEqual({ id: 1, balance: 100, version: 1 });
    });
  });

  mapped('its commits keep their instances while it lasts', async () => {
    const { db, accounts, account } = await bank();
    await sandbox(db, async () => {
      await db.transaction(() => accounts.patch(1, { balance: 5 }));
      expect([(await accounts.read(1)) === account, account.balance, account.version]).toEqual([true, 5, 2]);
    });
  });
});
