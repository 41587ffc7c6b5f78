import { promises as fs } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Database, MigrationError, QueryError, TimeoutError, TransactionError } from 'decorm';
import { checkOptions, isDuration, isInTransaction } from 'decorm/internal';
import { backendOf, type SchemaBackend } from '../schema/backend';
import type { Difference } from '../schema/describe-change';
import type { SqlAdapter } from '../sql-adapter';
import { addFile, checkName, type MigrationFile, readFolder, stampOf } from './folder';
import { driftOf, EMPTY_CODE, EMPTY_SQL, migrationText, refuseLosses } from './generate';
import { type Applied, forget, readHistory, record, refuseEdits } from './history';
import type { Direction } from './parse-script';
import { failureOf, type Step, stepOf } from './step';

/** What `new Migrator()` takes. */
export interface MigratorOptions {
  /** Defaults to `migrations`, in the working folder. */
  folder?: string;
  /** How many milliseconds to wait while another process migrates. Defaults to ten minutes. */
  lockTimeout?: number;
  /** Is told when a migration has to wait for the lock, starts, and has committed. */
  onProgress?: (event: { name: string; stage: 'waiting' | 'running' | 'done' }) => void;
}

/** A migration that has run, or in a dry run would. */
export interface MigrationRun {
  /** The file's name without its extension. */
  readonly name: string;
  /** Undefined for a migration that is code. */
  readonly statements: readonly string[] | undefined;
  /** The file to which a SQLite database was copied first, since the migration can lose data. */
  readonly snapshot?: string;
}

/** Where a migration stands. An `edited` one has changed since it was applied, and a `missing` one has no file. */
export interface MigrationStatus {
  readonly name: string;
  readonly state: 'applied' | 'pending' | 'edited' | 'missing';
  readonly appliedAt?: Date;
}

const LOCK_MILLISECONDS = 600_000;
const POLL_MILLISECONDS = 100;

/**
 * Writes and runs the migrations of a Database on PostgreSQL or SQLite.
 *
 * @example
 * await new Migrator(db, { folder: 'migrations' }).up();
 */
export class Migrator {
  readonly #database: Database;
  readonly #adapter: SqlAdapter;
  readonly #backend: SchemaBackend;
  readonly #folder: string;
  readonly #lockTimeout: number;
  readonly #onProgress: MigratorOptions['onProgress'];

  constructor(database: Database, options: MigratorOptions = {}) {
    checkOptions('new Migrator', options, ['folder', 'lockTimeout', 'onProgress'], QueryError);
    const { folder = 'migrations', lockTimeout = LOCK_MILLISECONDS, onProgress } = options;
    if (typeof folder !== 'string' || !isDuration(lockTimeout, 0)) {
      throw new QueryError("A Migrator's folder must be a path, and its lockTimeout a whole number of milliseconds.");
    }
    this.#backend = backendOf(database);
    this.#database = database;
    this.#adapter = database.adapter as SqlAdapter;
    this.#folder = folder;
    this.#lockTimeout = lockTimeout;
    this.#onProgress = onProgress;
  }

  /** Runs every migration that has not run, and gives those that this call ran. Several processes may call it at once. */
  async up(options: { dryRun?: boolean } = {}): Promise<MigrationRun[]> {
    checkOptions('up', options, ['dryRun'], QueryError);
    const { files, history } = await this.#read();
    refuseEdits(files, history);
    const steps = await this.#stepsOf(pendingOf(files, history), 'up');
    if (options.dryRun) return steps.map(({ file, statements }) => ({ name: file.name, statements }));
    return this.#runAll(steps, 'up');
  }

  /** Undoes the migration that ran last, or the last `steps` of them. */
  async down(options: { steps?: number } = {}): Promise<MigrationRun[]> {
    checkOptions('down', options, ['steps'], QueryError);
    const { steps: count = 1 } = options;
    if (!Number.isInteger(count) || count < 1)
      throw new QueryError('The steps to undo must be a whole number above 0.');
    const { files, history } = await this.#read();
    const latest = history
      .slice(-count)
      .toReversed()
      .map(({ name }) => {
        const file = files.find((one) => one.name === name);
        if (file) return file;
        throw new MigrationError(
          `The migration ${name} cannot be undone, since its file is not in ${this.#folder}. Put it back.`,
        );
      });
    refuseEdits(latest, history);
    return this.#runAll(await this.#stepsOf(latest, 'down'), 'down');
  }

  /** Those that have run, in that order, and then those that will. */
  async status(): Promise<MigrationStatus[]> {
    const { files, history } = await this.#read();
    const applied = history.map(({ name, checksum, appliedAt }): MigrationStatus => {
      const file = files.find((one) => one.name === name);
      return { name, state: !file ? 'missing' : file.checksum === checksum ? 'applied' : 'edited', appliedAt };
    });
    return [...applied, ...pendingOf(files, history).map(({ name }) => ({ name, state: 'pending' as const }))];
  }

  /** What the database lacks or has too much of, compared with the models. Empty if they agree. */
  async check(): Promise<Difference[]> {
    refuseTransaction();
    return (await driftOf(this.#database)).differences;
  }

  /** Writes the migration that makes the database fit the models. Gives undefined, and writes nothing, if it does. */
  async generate(
    name: string,
    options: { allowDataLoss?: boolean } = {},
  ): Promise<{ path: string; differences: Difference[] } | undefined> {
    checkOptions('generate', options, ['allowDataLoss'], QueryError);
    const fileName = checkName(name);
    const { files, history } = await this.#read();
    const drift = await driftOf(this.#database);
    const { differences } = drift;
    if (differences.length === 0) return undefined;
    const [pending] = pendingOf(files, history);
    if (pending) {
      throw new MigrationError(
        `${pending.path} has not been applied, and a new migration might repeat it. Run \`migrate up\` first, or delete it.`,
      );
    }
    if (!options.allowDataLoss) refuseLosses(differences);
    return { path: await addFile(this.#folder, fileName, 'sql', migrationText(this.#backend, drift)), differences };
  }

  /** Writes an empty migration, in SQL or with `ts` in TypeScript, and gives its path. */
  async create(name: string, options: { ts?: boolean } = {}): Promise<string> {
    checkOptions('create', options, ['ts'], QueryError);
    return addFile(this.#folder, checkName(name), options.ts ? 'ts' : 'sql', options.ts ? EMPTY_CODE : EMPTY_SQL);
  }

  async #read(): Promise<{ files: MigrationFile[]; history: Applied[] }> {
    refuseTransaction();
    const files = await readFolder(this.#folder);
    const history = await readHistory(this.#adapter);
    if (files || history.length === 0) return { files: files ?? [], history };
    throw new MigrationError(
      `This database has had migrations, but there is no folder ${this.#folder}. Check its path, and that it was deployed.`,
    );
  }

  /** All are read first, so that a malformed one stops the run before it starts. */
  async #stepsOf(files: readonly MigrationFile[], direction: Direction): Promise<Step[]> {
    const steps: Step[] = [];
    for (const file of files) steps.push(await stepOf(file, direction, this.#backend.flavour));
    return steps;
  }

  async #runAll(steps: readonly Step[], direction: Direction): Promise<MigrationRun[]> {
    const runs: MigrationRun[] = [];
    for (const step of steps) {
      const run = await this.#run(step, direction);
      if (!run) continue;
      runs.push(run);
      this.#onProgress?.({ name: run.name, stage: 'done' });
    }
    return runs;
  }

  /** Undefined if another process got there first. */
  async #run(step: Step, direction: Direction): Promise<MigrationRun | undefined> {
    const { file, statements, isAtomic } = step;
    const { name } = file;
    const note = (): Promise<void> => (direction === 'up' ? record : forget)(this.#adapter, file);
    let line: number | undefined;
    let snapshot: string | undefined;
    let hasStarted = false;
    const work = async (): Promise<void> => {
      const history = await readHistory(this.#adapter);
      refuseEdits([file], history);
      if (history.some((one) => one.name === name) === (direction === 'up')) return;
      if (direction === 'down' && history.at(-1)?.name !== name) {
        throw new MigrationError(
          `Another process has applied a migration after ${name}. Look at \`migrate status\`, and try again.`,
        );
      }
      this.#onProgress?.({ name, stage: 'running' });
      if (step.isLossy) snapshot = await this.#backend.keepCopy?.(`${stampOf(new Date())}.before-${direction}-${name}`);
      hasStarted = true;
      // First where it can be undone, since the migration may change which table its name means.
      if (isAtomic) await note();
      await step.run(this.#database, (at) => (line = at));
      if (!isAtomic) await note();
    };
    try {
      await this.#inTurn(step, work);
    } catch (error) {
      if (!hasStarted) throw error;
      if (snapshot !== undefined && isAtomic) await fs.rm(snapshot, { force: true });
      throw failureOf(step, line, error);
    }
    return hasStarted ? { name, statements, ...(snapshot !== undefined && { snapshot }) } : undefined;
  }

  /** It polls, since a statement that waited for the lock would hold up another's CREATE INDEX CONCURRENTLY for ever. */
  async #inTurn({ file, isAtomic, statements }: Step, work: () => Promise<void>): Promise<void> {
    const deadline = performance.now() + this.#lockTimeout;
    for (
      let tries = 0;
      !(await this.#backend.tryTurn({ database: this.#database, isAtomic, statements }, work));
      tries++
    ) {
      if (performance.now() >= deadline) {
        throw new TimeoutError(
          `Another process has kept ${file.name} waiting for ${this.#lockTimeout} ms. Let it finish, or raise lockTimeout.`,
        );
      }
      if (tries === 0) this.#onProgress?.({ name: file.name, stage: 'waiting' });
      await sleep(POLL_MILLISECONDS * (0.5 + Math.random()));
    }
  }
}

function pendingOf(files: readonly MigrationFile[], history: readonly Applied[]): MigrationFile[] {
  const applied = new Set(history.map(({ name }) => name));
  return files.filter(({ name }) => !applied.has(name));
}

function refuseTransaction(): void {
  if (isInTransaction()) throw new TransactionError('A Migrator makes its own transactions. Call it outside yours.');
}
