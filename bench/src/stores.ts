import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client } from 'pg';
import { openFile } from './contenders/better-sqlite3';
import { catalogue, schemaFor } from './data';

/** A filled database, as the benchmark itself sees it. */
export interface Store {
  readonly place: string;
  /** Puts the written tables back as they began. */
  reset(): Promise<unknown>;
  /** The rows of those tables. */
  written(): Promise<unknown>;
  close(): Promise<void>;
}

export const snakeCase = (name: string): string => name.replace(/[A-Z]/g, '_$&').toLowerCase();

const WRITTEN = ['signup', 'account', 'transfer'].map((table) => `SELECT * FROM ${table} ORDER BY id`);

/** The made-up values hold no quote, so they can stand in the text. */
function insertOf(table: string, rows: Record<string, unknown>[]): string {
  const literal = (value: unknown): string => (typeof value === 'string' ? `'${value}'` : String(value));
  const tuples = rows.map((row) => `(${Object.values(row).map(literal).join()})`);
  return `INSERT INTO ${table} (${Object.keys(rows[0]).map(snakeCase).join()}) VALUES ${tuples.join()};`;
}

const rows = catalogue();
const FILL = Object.entries(rows)
  .map(([table, ofTable]) => insertOf(table, ofTable))
  .join('\n');
const REFILL = insertOf('account', rows.account);

export async function postgresStore(): Promise<Store> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- the tests' own server, which has no types
  const { startPostgres } = require('../../test/support/postgres-server.js') as {
    startPostgres(): Promise<{ url: string; stop(): void }>;
  };
  const server = await startPostgres();
  const client = new Client(server.url);
  await client.connect();
  // Autovacuum would wake during some library's turn.
  for (const setting of ['synchronous_commit', 'autovacuum']) await client.query(`ALTER SYSTEM SET ${setting} = off`);
  await client.query('SELECT pg_reload_conf()');
  await client.query(schemaFor('postgres') + FILL);
  await client.query('VACUUM ANALYZE artist, album, track');
  return {
    place: server.url,
    reset: () => client.query(`TRUNCATE signup, account, transfer RESTART IDENTITY; ${REFILL}`),
    async written() {
      const tables: unknown[] = [];
      for (const text of WRITTEN) tables.push((await client.query(text)).rows);
      return tables;
    },
    close: () => client.end().then(server.stop),
  };
}

export function sqliteStore(): Store {
  const folder = mkdtempSync(join(tmpdir(), 'decorm-bench-'));
  const place = join(folder, 'bench.db');
  const db = openFile(place).exec(`${schemaFor('sqlite')}${FILL} ANALYZE artist; ANALYZE album; ANALYZE track;`);
  return {
    place,
    reset: async () =>
      db.exec(`DELETE FROM signup; DELETE FROM account; DELETE FROM transfer; ${REFILL} PRAGMA wal_checkpoint;`),
    written: async () => WRITTEN.map((text) => db.prepare(text).all()),
    async close() {
      db.close();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
