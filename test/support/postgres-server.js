// A throwaway PostgreSQL on loopback.
// CommonJS, so that Jest's tests, its set-up and the soak can all load it.
const { execFileSync } = require('node:child_process');
const { chownSync, mkdtempSync, readFileSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { freePort } = require('./free-port.js');
const { postgresPrograms } = require('./postgres-programs.js');

const NOBODY = 65_534;

/** With `primary`, it is a streaming replica of the server at that URL. `oldest` is a major version. */
exports.startPostgres = async (primary, oldest) => {
  const bin = postgresPrograms(oldest);
  const folder = mkdtempSync(join(tmpdir(), 'decorm-postgres-'));
  let user = {};
  if (process.getuid?.() === 0) {
    // PostgreSQL refuses to run as root.
    chownSync(folder, NOBODY, NOBODY);
    user = { uid: NOBODY, gid: NOBODY };
  }
  const data = join(folder, 'data');
  const run = (name, ...args) =>
    execFileSync(join(bin, name), args, { ...user, cwd: folder, stdio: ['ignore', 'ignore', 'pipe'] });

  const port = await freePort();
  // A linguistic collation and an odd time zone, so that nothing passes only because of friendly defaults.
  const locale = ['--locale=C', '--locale-provider=icu', '--icu-locale=en-US', '--encoding=UTF8'];
  const settings = `-p ${port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off -c timezone=Asia/Kathmandu`;
  if (primary)
    run('pg_basebackup', '-D', data, '-d', primary, '--write-recovery-conf', '--checkpoint=fast', '--no-sync');
  else run('initdb', '-D', data, '-U', 'decorm', '--auth=trust', '--no-sync', ...locale);
  const start = () => run('pg_ctl', '-D', data, '-l', join(folder, 'log'), '-o', settings, '-w', 'start');
  start();
  let isRunning = true;

  /** Ends the server as a crash would. Its sessions notice, and go without a word to their clients' transactions. */
  const kill = () => {
    process.kill(parseInt(readFileSync(join(data, 'postmaster.pid'), 'utf8')), 'SIGKILL');
    isRunning = false;
  };
  const restart = async () => {
    // It refuses while the killed one, or any of its sessions, is still there.
    for (let attempt = 1; !isRunning; attempt++) {
      await sleep(200);
      try {
        start();
        isRunning = true;
      } catch (error) {
        if (attempt === 50) throw error;
      }
    }
  };

  const promote = () => run('pg_ctl', '-D', data, '-w', 'promote');

  const exit = () => process.exit(1);
  let isStopped = false;
  const stop = () => {
    if (isStopped) return;
    isStopped = true;
    process.off('exit', stop).off('SIGINT', exit).off('SIGTERM', exit);
    if (isRunning) run('pg_ctl', '-D', data, '-m', 'immediate', '-w', 'stop');
    rmSync(folder, { recursive: true, force: true });
  };
  process.once('exit', stop).once('SIGINT', exit).once('SIGTERM', exit);
  return { url: `postgres://decorm@127.0.0.1:${port}/postgres`, kill, restart, promote, stop };
};
