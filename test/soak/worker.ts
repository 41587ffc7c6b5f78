// Makes the transfers that the soak sends it, and says how each call ended.
import { Database } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sqlite } from 'decorm/sqlite';
import { Pool } from 'pg';
import { Bank } from '../../examples/bank/bank';
import { Account, Transfer } from '../../examples/bank/models';

const [location] = process.argv.slice(2);
const pool = location.startsWith('postgres') ? new Pool({ connectionString: location, max: 4 }) : undefined;
const db = new Database({ adapter: pool ? postgres(pool) : sqlite(location), models: [Account, Transfer] });
const bank = new Bank(db);

process.on('message', async ({ way, order, command }: any) => {
  if (command === 'report') return process.send({ checkedOut: pool ? pool.totalCount - pool.idleCount : 0 });
  const outcome = await bank[way](order).then(
    () => 'resolved',
    (error) => (error.outcomeUnknown ? 'unknown' : error.name),
  );
  process.send({ reference: order.reference, outcome });
});
process.on('disconnect', () => db.close().then(() => pool?.end()));
process.send({});
