import type { Turn } from 'decorm/internal/schema';
import { sql, type SqlAdapter } from 'decorm/sql';

/** Any fixed number would do; this one spells "migr" in ASCII. Each schema has its own history, and so its own lock. */
const TRY_LOCK = sql`SELECT 1 WHERE pg_try_advisory_xact_lock(1835624306, hashtext(COALESCE(current_schema(), '')))`;
const OWN_SETTINGS = sql`
  SELECT name, current_setting(name) AS value FROM pg_settings
  WHERE source = 'session' AND name NOT IN ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')`;

/** Either would end the transaction that holds the lock, while the migration went on. PostgreSQL 17 added the second. */
const LIFT_TIMEOUTS = sql`
  SELECT set_config(name, '0', true) FROM pg_settings WHERE name IN ('idle_in_transaction_session_timeout', 'transaction_timeout')`;

/** The lock is a transaction's, not a session's, so that it also holds behind a pooler. */
export function tryTurn(
  adapter: SqlAdapter,
  { database, isAtomic }: Turn,
  work: () => Promise<void>,
): Promise<boolean> {
  const locked = async (): Promise<boolean> => {
    if ((await adapter.execute(TRY_LOCK)).length === 0) return false;
    if (isAtomic) {
      await keepingSettings(adapter, work);
    } else {
      await adapter.execute(LIFT_TIMEOUTS);
      await database.transaction(work, { propagation: 'none' });
    }
    return true;
  };
  // At a stricter level it would not see what the lock's last holder did.
  return database.transaction(locked, { isolation: 'read committed' });
}

/** A `SET`, as pg_dump writes them, or a `RESET` would else stay on a connection that the app goes on to use. */
async function keepingSettings(adapter: SqlAdapter, work: () => Promise<void>): Promise<void> {
  const read = async (): Promise<Map<string, string>> => {
    const settings: { name: string; value: string }[] = await adapter.execute(OWN_SETTINGS);
    return new Map(settings.map(({ name, value }) => [name, value]));
  };
  const before = await read();
  await work();
  const after = await read();
  for (const name of new Set([...before.keys(), ...after.keys()])) {
    const old = before.get(name);
    if (old === after.get(name)) continue;
    await adapter.execute(
      old === undefined
        ? sql`RESET ${sql.identifier(...name.split('.'))}`
        : sql`SELECT set_config(${name}, ${old}, false)`,
    );
  }
}
