// Finds PostgreSQL's server programs: those installed here, or else conda-forge's build.
const { execFileSync } = require('node:child_process');
const { existsSync, readdirSync } = require('node:fs');
const { delimiter, join } = require('node:path');

// The tests choose an ICU locale, which initdb has taken since then.
const OLDEST = 15;
const DEBIAN = '/usr/lib/postgresql';

const PATH = (process.env.PATH ?? '').split(delimiter);
const holds = (folder, name) => existsSync(join(folder, process.platform === 'win32' ? `${name}.exe` : name));
const INSTALLER = ['micromamba', 'mamba', 'conda'].find((name) => PATH.some((folder) => holds(folder, name)));

function isUsable(folder, oldest) {
  if (!['initdb', 'pg_ctl', 'pg_basebackup', 'postgres'].every((name) => holds(folder, name))) return false;
  return Number(/\d+/.exec(execFileSync(join(folder, 'postgres'), ['--version']))) >= oldest;
}

function installFromCondaForge(oldest) {
  // Under root the server runs as another user, who may not be able to reach the checkout.
  const cache = process.getuid?.() === 0 ? '/var/cache' : join(__dirname, '../../node_modules/.cache');
  const prefix = join(cache, 'decorm-postgres', String(oldest));
  const bin = join(prefix, process.platform === 'win32' ? 'Library/bin' : 'bin');
  if (INSTALLER && !isUsable(bin, oldest)) {
    const args = ['create', '-y', '-q', '-p', prefix, '--override-channels', '-c', 'conda-forge'];
    execFileSync(INSTALLER, [...args, `postgresql>=${oldest}`], { stdio: ['ignore', 2, 2] });
  }
  return bin;
}

function findInstalled(oldest) {
  const debian = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : [];
  return [process.env.POSTGRES_BIN, ...debian, ...PATH].find((folder) => folder && isUsable(folder, oldest));
}

exports.canGetPostgres = (oldest) => (INSTALLER ?? findInstalled(oldest)) !== undefined;

/** `POSTGRES_BIN` gives way only to tests that need a later version than the others. */
exports.postgresPrograms = (oldest = OLDEST) => {
  const chosen = oldest === OLDEST ? process.env.POSTGRES_BIN : undefined;
  const bin = chosen || (findInstalled(oldest) ?? installFromCondaForge(oldest));
  if (isUsable(bin, oldest)) return bin;
  throw new Error(
    `There is no PostgreSQL ${oldest} or later ${chosen ? `in ${chosen}` : 'here'}. Install it (with apt-get or brew) or micromamba, or set POSTGRES_BIN to the folder that holds initdb.`,
  );
};
