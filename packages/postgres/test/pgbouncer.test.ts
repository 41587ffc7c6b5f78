import { TimeoutError } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { conformanceCases } from 'decorm/testing';
import { open } from '../../../test/support/backends';
import { behindPgBouncer, describeWithPgBouncer } from '../../../test/support/pgbouncer';

describeWithPgBouncer('behind PgBouncer in transaction mode', () => {
  const cases = conformanceCases({ adapter: async () => postgres(await behindPgBouncer()) });
  for (const { name, run } of cases)
    if (/^(transaction|propagation|row locks|streams|upserts|schema|sandboxes|closing)/.test(name)) test(name, run);

  test('raw SQL reaches its console', async () => {
    const db = open(postgres((await behindPgBouncer()).replace(/app$/, 'pgbouncer')));
    expect(await db.adapter.execute(sql`SHOW VERSION`)).toEqual([{ version: expect.stringMatching(/^PgBouncer/) }]);
  });

  test('a statement timeout stops the statement', async () => {
    const db = open(postgres(await behindPgBouncer(), { statementTimeout: 500 }));
    await expect(db.adapter.execute(sql`SELECT pg_sleep(100)`)).rejects.toThrow(TimeoutError);
    expect(
      await db.adapter.execute(
        sql`SELECT 1 FROM pg_stat_activity WHERE query = 'SELECT pg_sleep(100)' AND state = 'active'`,
      ),
    ).toEqual([]);
  });
});
