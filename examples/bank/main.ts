import { Agg, Database } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sqlite } from 'decorm/sqlite';
import { Bank } from './bank';
import { Account, Transfer } from './models';

async function main(): Promise<void> {
  const url = process.env.DATABASE_URL;
  const db: Database = new Database({ adapter: url ? postgres(url) : sqlite(':memory:'), models: [Account, Transfer] });
  await db.syncSchema();
  const [bank, accounts] = [new Bank(db), db.repository(Account)];

  for (const way of ['byVersion', 'byLock', 'bySerializing'] as const) {
    const [from, to] = [await accounts.create({ balance: 1000 }), await accounts.create({ balance: 0 })];
    const attempts = Array.from({ length: 12 }, (_item, n) =>
      bank[way]({ reference: `${way} ${n}`, fromId: from.id, toId: to.id, amount: 100 }),
    );
    const refused = (await Promise.allSettled(attempts)).filter(({ status }) => status === 'rejected');
    const balances = (await accounts.readAll([from.id, to.id])).map(({ balance }) => balance);
    const [ledger] = await db
      .repository(Transfer)
      .aggregate({ where: { fromId: from.id }, compute: { moved: Agg.sum('amount') } });
    console.log(
      `${way}: of 12 at once, ${refused.length} refused; moved ${ledger?.moved}; balances ${balances.join(' and ')}`,
    );
  }
  await db.close();
}

void main();
