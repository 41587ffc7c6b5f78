import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { column, ConnectionError, defineModel, id } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { Client } from 'pg';
import { afterThisTest, open, synced } from '../../../test/support/backends';
import { startPostgres } from '../../../test/support/postgres-server';

const Note = defineModel('Note', { id: [id(), column('integer')], text: [column('string')] });

let server;
let certificate;

beforeAll(async () => {
  server = await startPostgres();
  const admin = new Client(server.url);
  await admin.connect();
  const folder = (await admin.query('SHOW data_directory')).rows[0].data_directory;
  const request = 'req -x509 -newkey rsa:2048 -nodes -keyout server.key -out server.crt -subj /CN=localhost';
  execFileSync('openssl', request.split(' '), { cwd: folder, stdio: 'ignore' });
  const { uid, gid } = statSync(folder);
  chownSync(join(folder, 'server.key'), uid, gid);
  certificate = readFileSync(join(folder, 'server.crt'), 'utf8');
  await admin.query('ALTER SYSTEM SET ssl = on');
  await admin.query('SELECT pg_reload_conf()');
  while ((await admin.query('SHOW ssl')).rows[0].ssl !== 'on');
  await admin.end();
}, 60_000);

afterAll(() => server.stop());

async function throughUnixSocket() {
  const folder = mkdtempSync(join(tmpdir(), 'decorm-socket-'));
  const relay = createServer((near) => {
    const far = connect(Number(new URL(server.url).port), '127.0.0.1');
    near.on('error', () => far.destroy()).pipe(far);
    far.on('error', () => near.destroy()).pipe(near);
  });
  await once(relay.listen(join(folder, '.s.PGSQL.5432')), 'listening');
  afterThisTest(() => (relay.close(), rmSync(folder, { recursive: true, force: true })));
  return postgres(`postgres://decorm@${encodeURIComponent(folder)}:5432/postgres`);
}

test.each([
  ['TCP', false, () => postgres(server.url)],
  ['a Unix socket', false, throughUnixSocket],
  ['TLS by option', true, () => postgres(server.url, { ssl: { ca: certificate, servername: 'localhost' } })],
  ['TLS by URL', true, () => postgres(`${server.url}?sslmode=no-verify`)],
])('answers that take many reads arrive whole over %s', async (_name, ssl, adapter) => {
  const db = await synced(adapter(), [Note]);
  const notes = db.repository(Note);
  const rows = [3, 70_000, 0, 400_000, 9].map((length, key) => ({ id: key, text: `é${key}`.repeat(length) }));
  expect(await notes.upsertAll(rows)).toEqual(rows);
  const answers = await Promise.all([notes.find(), db.adapter.execute(sql`SELECT * FROM note ORDER BY id`)]);
  expect(answers).toEqual([rows, rows]);
  expect(await db.adapter.execute(sql`SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()`)).toEqual([{ ssl }]);
});

test('a certificate that is not trusted is refused', async () => {
  const failure = await open(postgres(server.url, { ssl: true }))
    .ping()
    .catch((error) => error);
  expect(failure).toBeInstanceOf(ConnectionError);
  expect(failure.cause.code).toBe('DEPTH_ZERO_SELF_SIGNED_CERT');
});
