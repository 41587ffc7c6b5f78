// Finds PostgreSQL's server programs: those installed here, or else conda-forge's build.
const { execFileSync } = require('node:child_process');
const { existsSync, readdirSync } = require('node:fs');
const { delimiter, join } = require('node:path');

// The tests choose an ICU locale, which initdb has taken since then.
const OLDEST = 15;
const DEBIAN = '/usr/lib/postgresql';

const PATH = (process.env.PATH ?? '').split(delimiter);
const holds = (folder, name) => existsSync(join(folder, process.platform === 'win32' ? `${name}.exe` : name));

function isUsable(folder) {
  if (!['initdb', 'pg_ctl', 'pg_basebackup', 'postgres'].every((name) => holds(folder, name))) return false;
  return Number(/\d+/.exec(execFileSync(join(folder, 'postgres'), ['--version']))) >= OLDEST;
}

function installFromCondaForge() {
  // Under root the server runs as another user, who may not be able to reach the checkout.
  const cache = process.getuid?.() === 0 ? '/var/cache' : join(__dirname, '../../node_modules/.cache');
  const prefix = join(cache, 'decorm-postgres');
  const bin = join(prefix, process.platform === 'win32' ? 'Library/bin' : 'bin');
  const installer = ['micromamba', 'mamba', 'conda'].find((name) => PATH.some((folder) => holds(folder, name)));
  if (installer && !isUsable(bin)) {
    const args = ['create', '-y', '-q', '-p', prefix, '--override-channels', '-c', 'conda-forge'];
    execFileSync(installer, [...args, `postgresql>=${OLDEST}`], { stdio: ['ignore', 2, 2] });
  }
  return bin;
}

exports.postgresPrograms = () => {
  const chosen = process.env.POSTGRES_BIN;
  const debian = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : [];
  const bin = chosen || ([...debian, ...PATH].find(isUsable) ?? installFromCondaForge());
  if (isUsable(bin)) return bin;
  throw new Error(
    `There is no PostgreSQL ${OLDEST} or later ${chosen ? `in ${chosen}` : 'here'}. Install it (apt-get install postgresql, or brew install postgresql@17), or set POSTGRES_BIN to the folder that holds initdb.`,
  );
};
