import { type Difference, type MigrationRun, Migrator } from 'decorm/sql';
import { type Command, CONFIG_FLAGS, counted, JSON_FLAG, type Outcome } from '../command';
import { EXIT } from '../failure';
import type { Needs, Session } from '../session';

const COMMON = { ...CONFIG_FLAGS, ...JSON_FLAG };
const LOCK_FLAG = {
  'lock-timeout': { value: 'SECONDS', help: 'How long to wait while another process migrates. Defaults to 600.' },
};

async function open(session: Session, needs: Needs, verb = ''): Promise<{ migrator: Migrator; folder: string }> {
  const seconds = session.number('lock-timeout');
  const { database, config } = await session.open(needs);
  const migrator = new Migrator(database, {
    folder: config.migrations,
    lockTimeout: seconds === undefined ? undefined : seconds * 1000,
    onProgress({ name, stage }) {
      if (stage === 'done') session.tell(`${verb} ${name}`);
      else
        session.progress.show(
          stage === 'waiting' ? 'Waiting for another process to finish migrating' : `Running ${name}`,
        );
    },
  });
  return { migrator, folder: config.migrations };
}

function listOf(differences: readonly Difference[]): string {
  return differences
    .map(({ step, loss, caveat }) => `  ${step}${loss ? ' (can lose data)' : caveat ? ` (${caveat})` : ''}`)
    .join('\n');
}

function outcomeOf(runs: readonly MigrationRun[], nothing: string): Outcome {
  const copies = runs.flatMap(({ name, snapshot }) =>
    snapshot ? [`The database as it was before ${name} is in ${snapshot}`] : [],
  );
  return { text: runs.length === 0 ? nothing : copies.join('\n'), data: { migrations: runs } };
}

const generate: Command = {
  name: 'migrate generate',
  operands: ['NAME'],
  summary: 'Write the migration that makes the database fit the models.',
  flags: { 'allow-data-loss': { help: 'Write it even if a step can lose data.' }, ...COMMON },
  async run(session, name = '') {
    const { migrator } = await open(session, { models: true });
    const written = await migrator.generate(name, { allowDataLoss: session.has('allow-data-loss') });
    if (!written)
      return { text: 'The database fits the models, so nothing was written.', data: { path: null, differences: [] } };
    return { text: `Wrote ${written.path}\n${listOf(written.differences)}`, data: written };
  },
};

const create: Command = {
  name: 'migrate create',
  operands: ['NAME'],
  summary: 'Write an empty migration.',
  flags: { ts: { help: 'In TypeScript, for changing data through repositories.' }, ...COMMON },
  async run(session, name = '') {
    const { migrator } = await open(session, { models: false, url: 'sqlite::memory:' });
    const path = await migrator.create(name, { ts: session.has('ts') });
    return { text: `Wrote ${path}`, data: { path } };
  },
};

const up: Command = {
  name: 'migrate up',
  summary: 'Run the migrations that have not run.',
  flags: { 'dry-run': { help: 'Print them, and change nothing.' }, ...LOCK_FLAG, ...COMMON },
  async run(session) {
    const dryRun = session.has('dry-run');
    const { migrator, folder } = await open(session, { models: false, onlyLooks: dryRun }, 'Applied');
    const runs = await migrator.up({ dryRun });
    const outcome = outcomeOf(runs, `No migration in ${folder} is pending.`);
    if (!dryRun || runs.length === 0) return outcome;
    const scripts = runs.map(({ name, statements }) =>
      [`-- ${name}`, ...(statements?.map((text) => `${text};`) ?? ['-- (code)'])].join('\n'),
    );
    return {
      ...outcome,
      text: `${scripts.join('\n\n')}\n\n-- ${counted(runs.length, 'migration')} would run. Nothing was changed.`,
    };
  },
};

const down: Command = {
  name: 'migrate down',
  summary: 'Undo the migration that ran last.',
  flags: { steps: { value: 'N', help: 'Undo the last N.' }, ...LOCK_FLAG, ...COMMON },
  async run(session) {
    const steps = session.number('steps', 1);
    const { migrator } = await open(session, { models: false, data: true }, 'Undid');
    return outcomeOf(await migrator.down({ steps }), 'There is no migration to undo.');
  },
};

const status: Command = {
  name: 'migrate status',
  summary: 'List the migrations, and which have run.',
  flags: COMMON,
  async run(session) {
    const { migrator, folder } = await open(session, { models: false, onlyLooks: true });
    const migrations = await migrator.status();
    const lines = migrations.map(
      ({ name, state, appliedAt }) => `${state.padEnd(7)}  ${name}${appliedAt ? `  ${appliedAt.toISOString()}` : ''}`,
    );
    const exitCode = migrations.some(({ state }) => state === 'edited') ? EXIT.refused : EXIT.done;
    return { text: lines.join('\n') || `There are no migrations in ${folder}.`, data: { migrations }, exitCode };
  },
};

const check: Command = {
  name: 'migrate check',
  summary: 'Show how the database differs from the models, and exit with 1 if it does.',
  flags: COMMON,
  async run(session) {
    const differences = await (await open(session, { models: true, onlyLooks: true })).migrator.check();
    const data = { differences };
    if (differences.length === 0) return { text: 'No drift: the database fits the models.', data };
    return {
      text: `The database differs from the models. To fit them, it has to:\n${listOf(differences)}`,
      data,
      exitCode: EXIT.refused,
    };
  },
};

export const migrateCommands: readonly Command[] = [generate, create, up, down, status, check];
