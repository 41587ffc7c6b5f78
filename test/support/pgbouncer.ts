import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterThisTest, onPostgres, temporaryFolder, uniqueName } from './backends';
import { freePort } from './free-port';
import { eventually } from './eventually';

const NOBODY = 65_534;
const binary = [...process.env.PATH.split(delimiter), '/usr/sbin']
  .map((folder) => join(folder, 'pgbouncer'))
  .find(existsSync);
const isSkipped = !binary && !process.env.CI;
if (isSkipped) process.stderr.write('The PgBouncer tests are skipped: it is not installed.\n');

export const describeWithPgBouncer = isSkipped ? describe.skip : describe;

/** The URL of an empty schema behind PgBouncer, which hands few server connections from one transaction to the next. */
export async function behindPgBouncer() {
  if (!binary) throw new Error('CI needs PgBouncer: apt-get install pgbouncer');
  const { href, hostname, port: serverPort, username, password, pathname } = new URL(process.env.TEST_DATABASE_URL);
  const [schema, folder, port] = [uniqueName(), temporaryFolder(), await freePort()];
  await onPostgres(href, `CREATE SCHEMA ${schema}`);
  afterThisTest(() => onPostgres(href, `DROP SCHEMA ${schema} CASCADE`));
  const server = `host=${hostname} port=${serverPort || 5432} dbname=${pathname.slice(1)} user=${username}${password && ` password=${password}`}`;
  const settings = [
    '[databases]',
    `app = ${server} connect_query='SET search_path = ${schema}'`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    'default_pool_size = 8',
    'server_round_robin = 1',
  ];
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, 'pgbouncer.ini'), settings.join('\n'));
  // It refuses to run as root.
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const bouncer = spawn(binary, [join(folder, 'pgbouncer.ini')], { ...user, cwd: folder, stdio: 'ignore' });
  const exited = once(bouncer, 'exit');
  afterThisTest(() => (bouncer.kill('SIGKILL'), exited));
  const url = `postgres://${username}@127.0.0.1:${port}/app`;
  await eventually(() => onPostgres(url, 'SELECT 1'));
  return url;
}
