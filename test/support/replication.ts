import { afterThisTest, onPostgres } from './backends';
import { eventually } from './eventually';
import { startPostgres } from './postgres-server';

/** A primary and its streaming replicas, for one test. */
export async function startReplication(count = 1): Promise<any[]> {
  const servers = [];
  while (servers.length <= count) {
    const server = await startPostgres(servers[0]?.url);
    afterThisTest(server.stop);
    servers.push({ ...server, port: Number(new URL(server.url).port) });
  }
  return servers;
}

export async function caughtUp(primary, replica) {
  const [{ position }] = await onPostgres(primary.url, 'SELECT pg_current_wal_flush_lsn() AS position');
  const question = 'SELECT WHERE pg_last_wal_replay_lsn() >= $1';
  await eventually(async () => expect(await onPostgres(replica.url, question, [position])).toHaveLength(1));
}

/** Gives the function that lets it go on. */
export async function pauseReplay(replica) {
  await onPostgres(replica.url, 'SELECT pg_wal_replay_pause()');
  const question = "SELECT WHERE pg_get_wal_replay_pause_state() = 'paused'";
  await eventually(async () => expect(await onPostgres(replica.url, question)).toHaveLength(1));
  return () => onPostgres(replica.url, 'SELECT pg_wal_replay_resume()');
}

/** Has a replica stream from that server, or from none. */
export async function follow(replica, primary) {
  await onPostgres(replica.url, `ALTER SYSTEM SET primary_conninfo = '${primary?.url ?? ''}'`);
  await onPostgres(replica.url, 'SELECT pg_reload_conf()');
  const question = 'SELECT status FROM pg_stat_wal_receiver';
  await eventually(async () =>
    expect(await onPostgres(replica.url, question)).toEqual(primary ? [{ status: 'streaming' }] : []),
  );
}

/** Crashes a primary, so that its next start is as a standby of that replica, without a rewind. */
export async function stepDown(primary, replica) {
  const [{ data_directory }] = await onPostgres(primary.url, 'SHOW data_directory');
  await onPostgres(primary.url, `COPY (SELECT) TO '${data_directory}/standby.signal'`);
  await onPostgres(primary.url, `ALTER SYSTEM SET primary_conninfo = '${replica.url}'`);
  primary.kill();
}

export async function swapRoles(primary, replica) {
  await stepDown(primary, replica);
  replica.promote();
  await primary.restart();
}
