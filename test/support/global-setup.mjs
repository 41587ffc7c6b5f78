import { startPostgres } from './postgres-server.js';

export default async function setup() {
  if (process.env.TEST_DATABASE_URL) return;
  globalThis.postgresServer = await startPostgres();
  process.env.TEST_DATABASE_URL = globalThis.postgresServer.url;
}
