import type { Turn } from 'decorm/internal/schema';
import { sql, type SqlAdapter } from 'decorm/sql';

/** The role is not among them, and has to stay: deferred triggers run under it, and later migrations may count on it. */
const OWN_SETTINGS = sql`
  SELECT name, current_setting(name) AS value FROM pg_settings
  WHERE source = 'session' AND name NOT IN ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')`;

/** It is too late for the setting, as for `temp_buffers` once a temporary table is in use, or the role may not change it. */
const REFUSALS = ['22023', '42501'];

/** A `SET`, as pg_dump writes them, or a `RESET` would else stay on a connection that the app goes on to use. */
export async function keepingSettings(
  adapter: SqlAdapter,
  database: Turn['database'],
  work: () => Promise<void>,
): Promise<void> {
  const before = await settingsOf(adapter);
  await work();
  const after = await settingsOf(adapter);
  for (const name of new Set([...before.keys(), ...after.keys()])) {
    const old = before.get(name);
    if (old === after.get(name)) continue;
    const restore =
      old === undefined
        ? sql`RESET ${sql.identifier(...name.split('.'))}`
        : sql`SELECT set_config(${name}, ${old}, false)`;
    await database.transaction(() => adapter.execute(restore)).catch(ignoreRefusal);
  }
}

async function settingsOf(adapter: SqlAdapter): Promise<Map<string, string>> {
  const settings: { name: string; value: string }[] = await adapter.execute(OWN_SETTINGS);
  return new Map(settings.map(({ name, value }) => [name, value]));
}

function ignoreRefusal(error: Error): void {
  if (!REFUSALS.includes(String((error.cause as { code?: unknown } | undefined)?.code))) throw error;
}
