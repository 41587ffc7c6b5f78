// A shared instance must not carry one transaction's work into another, nor past a rollback.
import { afterCommit, afterRead, afterUpdate, BaseRepository, belongsTo, defineModel, hasMany, id, Op } from 'decorm';
import { transactional, version, withIdentityMap } from 'decorm';
import { BACKENDS, emptyAdapter, synced } from '../../../test/support/backends';
import { failureOf, integer, numbered, text } from '../../../test/support/callers';
import { holding } from '../../../test/support/watching';

const VERSIONS = { 'a version': { version: [version()] }, none: {} };
const LOCKED = { lock: 'update' };
const fail = () => Promise.reject(new RangeError());

function signpost(): any {
  let pass;
  return Object.assign(new Promise((resolve) => (pass = resolve)), { pass });
}

/** Two accounts of 100, and an entry of the first. */
async function bank(backend, extra, ...handlers) {
  const Account = numbered(
    'Account',
    { name: text(), balance: integer(), entries: [hasMany(() => Entry)], ...extra },
    ...handlers,
  );
  const Entry = numbered('Entry', { account: [belongsTo(() => Account)] });
  const adapter = await emptyAdapter[backend]();
  const holds = {
    commit: holding(adapter.transactions, 'commit'),
    rollback: holding(adapter.transactions, 'rollback'),
  };
  const db = await synced(adapter, [Account, Entry]);
  const [accounts, entries]: any[] = [db.repository(Account), db.repository(Entry)];
  await accounts.createAll([1, 2].map(() => ({ name: 'old', balance: 100 })));
  await entries.create({ accountId: 1 });
  const debit = (account) => accounts.update(Object.assign(account, { balance: account.balance - 10 }));
  return { db, accounts, entries, holds, debit, balances: () => accounts.pluck('balance', { order: { id: 'asc' } }) };
}

const mapped = (name, work) => test(name, () => withIdentityMap(work));

describe.each(Object.entries(VERSIONS))('with %s', (_name, extra) => {
  describe('two open transactions on PostgreSQL', () => {
    mapped("do not save each other's edits", async () => {
      const { db, accounts, debit, balances } = await bank('postgres', extra);
      const [edited, saved] = [signpost(), signpost()];
      const failing = db.transaction(async () => {
        (await accounts.read(1)).balance -= 50;
        edited.pass();
        await saved.then(fail);
      });
      await edited;
      await db.transaction(async () => {
        const account = await accounts.read(1);
        expect([await debit(account), await accounts.read(1)].map((one) => one === account)).toEqual([true, true]);
      });
      saved.pass();
      expect([await failureOf(failing), await balances()]).toEqual(['RangeError', [90, 100]]);
    });

    test.each(['read committed', 'repeatable read'])(
      'at %s pass on a write, not the read that it overtook',
      async (isolation) => {
        const { db, accounts } = await bank('postgres', extra);
        const both = () =>
          Promise.all([accounts.find({ include: { entries: true } }), accounts.patch(1, { balance: 90 })]);
        const account = await withIdentityMap(() =>
          db.transaction(async () => {
            const held = await accounts.read(1);
            await db.transaction(both, { propagation: 'new', isolation: isolation as any });
            return held;
          }),
        );
        expect(account.balance).toBe(90);
      },
    );

    mapped('lose and repeat no debit at the level serializable', async () => {
      const { db, accounts, debit, balances } = await bank('postgres', extra);
      const pay = async (n) => {
        await debit(await accounts.read(1));
        if (n % 3 === 0) await fail();
      };
      const outcomes = await Promise.allSettled(
        Array.from({ length: 12 }, (_item, n) =>
          db.transaction(() => pay(n), { isolation: 'serializable', retries: 30 }),
        ),
      );
      expect([outcomes.filter(({ status }) => status === 'fulfilled').length, await balances()]).toEqual([
        8,
        [20, 100],
      ]);
    });

    mapped('hand the instance on with the lock, even before the commit is answered', async () => {
      const { db, accounts, holds, debit } = await bank('postgres', extra);
      const account = await accounts.read(1);
      const pay = () => db.transaction(async () => debit(await accounts.read(1, LOCKED)));
      const [held, first] = [holds.commit(), pay()];
      await held.arrived;
      const second = await pay().finally(held.release);
      expect([(await first) === account, second === account, account.balance]).toEqual([true, true, 80]);
    });

    mapped('but not with the edit of one whose rollback has yet to be answered', async () => {
      const { db, accounts, holds, debit, balances } = await bank('postgres', extra);
      const held = holds.rollback();
      const failing = db.transaction(async () => {
        (await accounts.read(1, LOCKED)).balance -= 50;
        await fail();
      });
      await held.arrived;
      await db.transaction(async () => debit(await accounts.read(1, LOCKED))).finally(held.release);
      expect([await failureOf(failing), await balances()]).toEqual(['RangeError', [90, 100]]);
    });

    mapped('pass what they write on to the shared instance, once it is committed', async () => {
      const { db, accounts, debit } = await bank('postgres', extra);
      const credit = (end) =>
        db.transaction(() => accounts.patch(1, { balance: Op.increment(5) }).then(end), { propagation: 'new' });
      await db.transaction(async () => {
        const account = await accounts.read(1);
        await failureOf(credit(fail));
        await credit(() => expect(account.balance).toBe(100));
        expect((await debit(account)).balance).toBe(95);
      });
    });

    mapped('but not over a later write, nor into a snapshot before its end', async () => {
      const { db, accounts, holds } = await bank('postgres', extra);
      const credit = () => accounts.patch(1, { balance: Op.increment(5) });
      const apart = () => db.transaction(credit, { propagation: 'new' });
      await db.transaction(async () => {
        const account = await accounts.read(1);
        const [held, earlier] = [holds.commit(), apart()];
        await held.arrived.then(credit).finally(held.release);
        await earlier;
        expect(account.balance).toBe(110);
      });
      const look = async () => {
        const account = await accounts.read(1);
        expect([(await apart()).balance, account.balance]).toEqual([115, 110]);
        return account;
      };
      expect((await db.transaction(look, { isolation: 'repeatable read' })).balance).toBe(115);
    });

    mapped('pass on what they read back, ahead of handlers, and nothing that a handler removed', async () => {
      const seen = [];
      let account;
      const strip = afterRead((_context, _data, _key, model: any) => void delete model.name);
      const { db, accounts } = await bank(
        'postgres',
        extra,
        strip,
        afterCommit(() => void seen.push(account?.balance)),
      );
      await db.transaction(async () => {
        account = await accounts.read(1);
        const work = () => accounts.updateWhere({ id: 1 }, { balance: 5 }).then(() => accounts.read(1));
        await db.transaction(work, { propagation: 'new' });
      });
      expect([seen.at(-1), 'name' in account]).toEqual([5, false]);
    });

    mapped("do not pass a deleted row's values on to a new one", async () => {
      const { db, accounts } = await bank('postgres', extra);
      const renew = async () => {
        await accounts.patch(2, { balance: 0 });
        await accounts.delete(2);
        return accounts.create({ id: 2, balance: 7 });
      };
      const made = await db.transaction(() =>
        accounts.read(2).then(() => db.transaction(renew, { propagation: 'new' })),
      );
      expect(made.balance).toBe(7);
    });

    mapped('do not pass an included row on over a locked read', async () => {
      const { db, accounts, entries, holds } = await bank('postgres', extra);
      const create = () => entries.create({ accountId: 1 }, { include: { account: true } });
      await db.transaction(async () => {
        await accounts.read(1);
        const [held, other] = [holds.commit(), db.transaction(create, { propagation: 'new' })];
        await held.arrived;
        await accounts.updateWhere({ id: 1 }, { balance: 90 });
        const account = await accounts.read(1, LOCKED).finally(held.release);
        await other;
        expect(account.balance).toBe(90);
      });
    });

    test.each(['new', 'none'])(
      'a write that ends late, with propagation %s, leaves a locked row as it is',
      (propagation) =>
        withIdentityMap(async () => {
          const [committed, resumed] = [signpost(), signpost()];
          const linger = afterCommit(
            (_context, _data, _key, { name }: any) => name === 'slow' && (committed.pass(), resumed),
          );
          const { db, accounts, debit, balances } = await bank('postgres', extra, linger);
          await db.transaction(async () => {
            await accounts.read(1);
            const late = db.transaction(() => accounts.patch(1, { name: 'slow' }), { propagation: propagation as any });
            await committed;
            await accounts.updateWhere({ id: 1 }, { name: 'quick', balance: 90 });
            const account = await accounts.read(1, LOCKED);
            resumed.pass();
            expect((await late).name).toBe('slow');
            await debit(account);
          });
          expect(await balances()).toEqual([80, 100]);
        }),
    );

    mapped('leave an instance apart that can be saved again and again', async () => {
      const { db, accounts, debit } = await bank('postgres', extra);
      const read = () => accounts.read(1);
      const [shared, apart] = await db.transaction(async () => [
        await read(),
        await db.transaction(read, { propagation: 'new' }),
      ]);
      for (let run = 0; run < 2; run++) expect(await debit(apart)).toBe(apart);
      expect([shared === apart, shared.balance]).toEqual([false, 80]);
    });

    mapped('do not count a write with an include as one of them', async () => {
      const { db, accounts, entries } = await bank('postgres', extra);
      const create = () => entries.create({ accountId: 1 }, { include: { account: true } });
      await db.transaction(async () => {
        const account = await accounts.read(1);
        expect((await db.transaction(create, { propagation: 'none' })).account).toBe(account);
      });
    });

    mapped('do not take a write that sent nothing for a lock', async () => {
      const { db, accounts } = await bank('postgres', extra);
      await db.transaction(async () => {
        const account = await accounts.update(await accounts.read(1));
        await db.transaction(() => accounts.patch(1, { balance: 50 }), { propagation: 'none' });
        expect(account.balance).toBe(50);
      });
    });

    mapped('do not pass a read on over their own later save, nor a write over a read after its commit', async () => {
      const { db, accounts, debit } = await bank('postgres', extra);
      const apart = (work, propagation: any = 'new') => db.transaction(work, { propagation });
      const account = await accounts.read(1);
      const save = () =>
        accounts
          .create({})
          .then(() => accounts.read(1, LOCKED))
          .then(() => debit(account));
      await db.transaction(() => accounts.read(1).then(() => apart(save)));
      expect(account.balance).toBe(90);
      const look = async () => {
        await accounts.read(1);
        await apart(() => accounts.patch(1, { balance: 115 }));
        await apart(() => accounts.updateWhere({ id: 1 }, { balance: 200 }).then(() => accounts.read(1)), 'none');
      };
      await db.transaction(look, { isolation: 'repeatable read' });
      expect(account.balance).toBe(200);
    });

    mapped('each refresh an instance that they are handed', async () => {
      const { db, accounts, debit } = await bank('postgres', extra);
      const account = await accounts.read(1);
      await db.transaction(async () => {
        await accounts.read(1);
        expect(await db.transaction(() => debit(account), { propagation: 'new' })).toBe(account);
      });
      expect((await debit(account)).balance).toBe(80);
    });
  });

  describe.each(['sqlite', 'postgres'])('beside a reader on %s', (backend) => {
    const outside = (db, work) => db.transaction(work, { propagation: 'none' });

    mapped("a write outlasts the reader's rollback", async () => {
      const { db, accounts, debit, balances } = await bank(backend, extra);
      const account = await accounts.read(1);
      const look = () => accounts.read(1).then(() => outside(db, () => debit(account)).then(fail));
      expect(await failureOf(db.transaction(look, { readOnly: true }))).toBe('RangeError');
      await debit(account);
      expect(await balances()).toEqual([80, 100]);
    });

    mapped('a snapshot and the newer row each keep their values', async () => {
      const { db, accounts, debit } = await bank(backend, extra);
      const look = async () => {
        await accounts.count();
        return [await outside(db, async () => debit(await accounts.read(1))), await accounts.read(1)];
      };
      const seen = await db.transaction(look, { readOnly: true, isolation: 'repeatable read' });
      expect(seen).toMatchObject([{ balance: 90 }, { balance: 100 }]);
      expect(await accounts.read(1)).toBe(seen[0]);
    });
  });

  describe.each(BACKENDS)('on %s', (backend) => {
    mapped('a read that ends after its rollback leaves nothing', async () => {
      const [reading, resumed] = [signpost(), signpost()];
      let pauses = 1;
      const pause = afterRead(() => pauses-- > 0 && (reading.pass(), resumed));
      const { db, accounts } = await bank(backend, extra, pause);
      let late;
      const work = async () => {
        await accounts.patch(1, { balance: 0 });
        await Promise.all([(late = accounts.read(1)), reading.then(fail)]);
      };
      await failureOf(db.transaction(work));
      const account = await accounts.read(1);
      resumed.pass();
      expect([(await late) === account, account.balance]).toEqual([false, 100]);
    });

    mapped('a rollback takes back what was read of its writes, and leaves the edits', async () => {
      const { db, accounts } = await bank(backend, extra);
      const account = await accounts.read(1);
      const work = async () => {
        await accounts.updateWhere(Op.all, { balance: 0 });
        await accounts.update(Object.assign(await accounts.read(1), { name: 'new' })).then(fail);
      };
      await failureOf(db.transaction(work));
      expect(await accounts.update(account)).toMatchObject({ name: 'new', balance: 100 });
    });

    mapped("a write's include does not undo what its afterCommit handler wrote", async () => {
      const credit = afterCommit((context, _data, _key, { balance }: any) => {
        if (context.operation === 'update' && balance === 100) return accounts.patch(1, { balance: 105 });
      });
      const { accounts } = await bank(backend, extra, credit);
      expect((await accounts.patch(1, { name: 'new' }, { include: { entries: true } })).balance).toBe(105);
    });

    mapped('a write with an include is not locked out by its own function', async () => {
      const { accounts } = await bank(backend, extra);
      const account = await accounts.read(1);
      const change = () => accounts.read(1, LOCKED).then(() => ({ balance: 90 }));
      expect(await accounts.modify(1, change, { include: { entries: true } })).toBe(account);
      expect(account.balance).toBe(90);
    });

    mapped('a rollback takes back a relation with its key', async () => {
      const { db, entries } = await bank(backend, extra);
      const shape = { include: { account: true } };
      const entry = await entries.read(1, shape);
      await failureOf(db.transaction(() => entries.patch(1, { accountId: 2 }, shape).then(fail)));
      expect(entry).toMatchObject({ accountId: 1, account: { id: 1 } });
    });

    test.each(Object.entries({ afterUpdate, afterCommit }))(
      'an %s handler can read and save its row',
      async (_when, on) => {
        const rename = on(async (context, _data, _key, { name }: any) => {
          if (context.operation === 'update' && name === 'old')
            await accounts.update(Object.assign(await accounts.read(1), { name: 'new' }));
        });
        const { accounts, debit } = await bank(backend, extra, rename);
        await withIdentityMap(async () => debit(await accounts.read(1)));
        expect(await accounts.read(1)).toMatchObject({ name: 'new', balance: 90 });
      },
    );
  });
});

mapped("in a store of one's own, a write that ends late leaves what a transaction has written since", async () => {
  const [committed, overtaken] = [signpost(), signpost()];
  const slowly = afterCommit((_context, _data, _key, { balance }: any) =>
    balance === 95 ? (committed.pass(), overtaken) : undefined,
  );
  const Wallet = defineModel('Wallet', { id: integer(id()), balance: integer() }, { decorators: [slowly] });
  class Wallets extends BaseRepository<any> {
    stored = { id: 1, balance: 100 };
    async begin() {
      return { row: undefined };
    }
    async commit({ row }) {
      this.stored = row ?? this.stored;
    }
    async rollback() {}
    async read() {
      return (this.handle as any)?.row ?? this.stored;
    }
    async update({ balance }) {
      return ((this.handle as any).row = { id: 1, balance });
    }
    create() {
      return fail();
    }
    delete() {
      return fail();
    }

    @transactional()
    async spend(meanwhile) {
      const wallet = await this.update({ id: 1, balance: 90 } as any);
      await meanwhile();
      await this.update(Object.assign(wallet, { balance: wallet.balance - 10 }));
    }
  }
  const wallets: any = new Wallets(Wallet);
  const first = wallets.update({ id: 1, balance: 95 });
  await committed;
  await wallets.spend(() => (overtaken.pass(), first));
  expect(wallets.stored.balance).toBe(80);
});
