import { randomBytes } from 'node:crypto';
import { Context } from 'decorm';
import { connect } from 'decorm/connect';
import { Customer, Ticket } from './models';

/** A server does this once for each request, with what its session says. */
function signedIn<T>(tenant: string, id: string, roles: string[], work: () => Promise<T>): Promise<T> {
  return Context.run({ tenant, user: { id, roles } }, work);
}

function outcomeOf(call: Promise<unknown>): Promise<string> {
  return call.then(
    () => 'done',
    (error: Error) => error.name,
  );
}

async function main(): Promise<void> {
  const db = await connect(process.env.DATABASE_URL || 'sqlite::memory:', {
    models: [Customer, Ticket],
    // A real key has to outlive the process: keep it with your other secrets.
    encryption: { keys: { k1: randomBytes(32) }, current: 'k1' },
  });
  await db.syncSchema();
  const [customers, tickets] = [db.repository(Customer), db.repository(Ticket)];

  const { id } = await signedIn('north', 'admin', ['admin'], () =>
    customers.create({ name: 'Bakery', account: '12-345', tickets: [{ title: 'Renewal' }] }),
  );

  await signedIn('north', 'agent', [], async () => {
    await tickets.create({ title: 'Broken oven', customerId: id });
    const { account, tickets: own } = await customers.read(id, { include: { tickets: true } });
    console.log(`An agent sees ${own.map(({ title }) => title).join()}, and the account ${account}`);
    console.log(`An agent deletes the customer: ${await outcomeOf(customers.delete(id))}`);
  });

  await signedIn('south', 'admin', ['admin'], async () => {
    console.log(`Another company reads it: ${await outcomeOf(customers.read(id))}`);
    console.log(`It files a ticket there: ${await outcomeOf(tickets.create({ title: 'Hello', customerId: id }))}`);
    console.log(`It has a customer of that name: ${await outcomeOf(customers.create({ name: 'Bakery' }))}`);
  });

  await signedIn('north', 'admin', ['admin'], async () => {
    await customers.deleteWhere({ account: '12-345' });
    console.log(`Tickets after the delete: ${await tickets.count()}`);
    await customers.restore(id);
    console.log(`Tickets after the restore: ${await tickets.count()}`);
  });

  console.log(`Without a tenant: ${await outcomeOf(customers.find())}`);
  await db.close();
}

void main();
