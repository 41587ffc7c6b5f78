import type { Turn } from 'decorm/internal/schema';
import { sql, type SqlAdapter } from 'decorm/sql';

/** The server lists neither. Setting the first resets the second. */
const IDENTITY = ['session_authorization', 'role'];

const OWN_SETTINGS = sql`
  SELECT name, current_setting(name) AS value FROM pg_settings
  WHERE source = 'session' AND name NOT IN ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')
  UNION ALL SELECT name, current_setting(name) FROM (VALUES ('session_authorization'), ('role')) AS identity (name)`;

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
  const changed = [...new Set([...before.keys(), ...after.keys()])].filter(
    (name) => before.get(name) !== after.get(name),
  );
  const restore = async (names: readonly string[]): Promise<string[]> => {
    const refused: string[] = [];
    for (const name of names) {
      await database
        .transaction(() => change(adapter, name, before.get(name)))
        .catch((error: Error) => {
          if (!REFUSALS.includes(String((error.cause as { code?: unknown } | undefined)?.code))) throw error;
          refused.push(name);
        });
    }
    return refused;
  };
  // Either the migration's role or the connection's own may be the one with the right to a setting.
  const refused = await restore(changed.filter((name) => !IDENTITY.includes(name)));
  const firstChanged = IDENTITY.findIndex((name) => changed.includes(name));
  if (firstChanged >= 0) await restore([...IDENTITY.slice(firstChanged), ...refused]);
}

async function settingsOf(adapter: SqlAdapter): Promise<Map<string, string>> {
  const settings: { name: string; value: string }[] = await adapter.execute(OWN_SETTINGS);
  return new Map(settings.map(({ name, value }) => [name, value]));
}

function change(adapter: SqlAdapter, name: string, value: string | undefined): Promise<unknown> {
  return adapter.execute(
    value === undefined
      ? sql`RESET ${sql.identifier(...name.split('.'))}`
      : sql`SELECT set_config(${name}, ${value}, false)`,
  );
}
