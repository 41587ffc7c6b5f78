import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Database } from 'decorm';
import { memory } from 'decorm/memory';
import { postgres } from 'decorm/postgres';
import { sqlite } from 'decorm/sqlite';
import { Client } from 'pg';

const cleanups = [];

afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

export function afterThisTest(cleanup) {
  cleanups.push(cleanup);
}

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'decorm-test-'));
  afterThisTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const temporaryFile = () => join(temporaryFolder(), 'test.db');

export async function onPostgres(url, text, values = undefined) {
  const client = new Client(url);
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

export const uniqueName = () => `test_${randomUUID().replaceAll('-', '')}`;

/** The URL of a new, empty schema, so that tests share a server and touch nothing else on it. */
export async function temporaryPostgres(server = process.env.TEST_DATABASE_URL) {
  const schema = uniqueName();
  await onPostgres(server, `CREATE SCHEMA ${schema}`);
  afterThisTest(() => onPostgres(server, `DROP SCHEMA ${schema} CASCADE`));
  const url = new URL(server);
  url.searchParams.set('options', `-csearch_path=${schema}`);
  return url.href;
}

export const emptyAdapter = {
  memory: async () => memory(),
  sqlite: async () => sqlite(temporaryFile(), { synchronous: 'normal' }),
  postgres: async () => postgres(await temporaryPostgres()),
};

export const BACKENDS = Object.keys(emptyAdapter);

export function open(adapter, models = [], options = {}) {
  const db = new Database({ adapter, models, ...options });
  afterThisTest(() => db.close());
  return db;
}

export async function synced(adapter, models, options = {}) {
  const db = open(await adapter, models, options);
  await db.syncSchema();
  return db;
}
