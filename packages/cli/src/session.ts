import { existsSync } from 'node:fs';
import { ConnectionError, type Database } from 'decorm';
import { connect } from 'decorm/connect';
import { type Config, CONFIG_NAMES, findAbove, loadConfig } from './config';
import { Interruption, messageOf, UsageError } from './failure';
import { Progress } from './progress';

export interface Needs {
  /** Without models, `--url` can stand in for a config. */
  readonly models: boolean;
  /** A SQLite file that is missing is a mistake, not one to create. */
  readonly data?: boolean;
  /** One that is missing counts as empty, and is not created. */
  readonly onlyLooks?: boolean;
  /** For work that does not depend on the database. */
  readonly url?: string;
}

/** One run of the command: its flags, its config and its database. */
export class Session {
  readonly progress = new Progress(process.stderr);
  readonly #flags: Readonly<Record<string, unknown>>;
  #database: Database | undefined;

  constructor(flags: Readonly<Record<string, unknown>>) {
    this.#flags = flags;
  }

  has(flag: string): boolean {
    return this.#flags[flag] === true;
  }

  value(flag: string): string | undefined {
    return this.#flags[flag] as string | undefined;
  }

  number(flag: string, least = 0): number | undefined {
    const text = this.value(flag);
    if (text !== undefined && (!/^\d{1,9}$/.test(text) || Number(text) < least))
      throw new UsageError(`--${flag} takes a whole number${least > 0 ? `, from ${least}` : ''}.`);
    return text === undefined ? undefined : Number(text);
  }

  list(flag: string): string[] | undefined {
    return this.value(flag)
      ?.split(',')
      .map((item) => item.trim());
  }

  /** Says something as it happens, which under `--json` is not part of the result. */
  tell(line: string): void {
    this.progress.clear();
    (this.has('json') ? process.stderr : process.stdout).write(`${line}\n`);
  }

  warn(line: string): void {
    this.progress.clear();
    process.stderr.write(`Warning: ${line}\n`);
  }

  /** From now on, Ctrl-C lets the work clear up after itself. A second one ends the process. */
  interruptible(outcome = 'Nothing was changed.'): AbortSignal {
    const controller = new AbortController();
    for (const name of ['SIGINT', 'SIGTERM'])
      process.once(name, () => controller.abort(new Interruption(`Interrupted. ${outcome}`)));
    return controller.signal;
  }

  async open(needs: Needs): Promise<{ database: Database; config: Config }> {
    const path = this.value('config') ?? findAbove(process.cwd(), CONFIG_NAMES);
    if (path === undefined && (needs.models || (needs.url ?? this.value('url')) === undefined)) {
      const orUrl = needs.models ? '' : ', or pass --url';
      throw new UsageError(
        `There is no decorm.config.ts here. Write one with \`npx decorm init\`, or name one with --config${orUrl}.`,
      );
    }
    const config: Config =
      path === undefined ? { url: undefined, models: [], migrations: 'migrations' } : await loadConfig(path);
    return {
      database: await this.connect(needs.url ?? this.value('url') ?? config.url, config, needs),
      config,
    };
  }

  async connect(
    url: string | undefined,
    { models, options }: Pick<Config, 'models' | 'options'>,
    { data, onlyLooks }: Omit<Needs, 'models'>,
  ): Promise<Database> {
    const file = /^sqlite:(?:\/\/)?(?!:memory:$)(.+)/i.exec(url?.trim() ?? '')?.[1];
    const isMissing = file !== undefined && !existsSync(file);
    if (isMissing && data) throw new ConnectionError(`There is no SQLite database "${file}". Check the path.`);
    this.#database = await connect(isMissing && onlyLooks ? 'sqlite::memory:' : url, { models, ...options }).catch(
      (error: unknown) => {
        throw new UsageError(messageOf(error), { cause: error });
      },
    );
    if (isMissing && onlyLooks) this.warn(`There is no SQLite database "${file}" yet, so it counts as empty.`);
    return this.#database;
  }

  async close(): Promise<void> {
    this.progress.clear();
    await this.#database?.close({ timeout: 5000 });
  }
}
