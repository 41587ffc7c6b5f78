import type { Turn } from 'decorm/internal/schema';
import { sql, type SqlAdapter } from 'decorm/sql';
import { keepingSettings } from './settings';

/** Any fixed number would do; this one spells "migr" in ASCII. Each schema has its own history, and so its own lock. */
const TRY_LOCK = sql`SELECT 1 WHERE pg_try_advisory_xact_lock(1835624306, hashtext(COALESCE(current_schema(), '')))`;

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
      await keepingSettings(adapter, database, work);
    } else {
      await adapter.execute(LIFT_TIMEOUTS);
      await database.transaction(work, { propagation: 'none' });
    }
    return true;
  };
  // At a stricter level it would not see what the lock's last holder did.
  return database.transaction(locked, { isolation: 'read committed' });
}
