import { existsSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import type { ModelConstructor } from 'decorm';
import type { ConnectOptions } from 'decorm/connect';
import { checkOptions, isList, isPlainObject } from 'decorm/internal';
import { loadModule } from 'decorm/internal/schema';
import { messageOf, UsageError } from './failure';

export interface Config {
  readonly url: string | undefined;
  readonly models: readonly ModelConstructor[];
  /** Only those that the config names. */
  readonly options?: Pick<
    ConnectOptions,
    'encryption' | 'changeLog' | 'attachments' | 'sqliteKey' | 'postgres' | 'wrap'
  >;
  /** As seen from the working folder. */
  readonly migrations: string;
}

export const CONFIG_NAMES = ['ts', 'js', 'mjs', 'cjs', 'mts', 'cts'].map((extension) => `decorm.config.${extension}`);

/** The nearest of these files, here or in a folder above. */
export function findAbove(start: string, names: readonly string[]): string | undefined {
  const found = names.map((name) => join(start, name)).find((path) => existsSync(path));
  return found ?? (dirname(start) === start ? undefined : findAbove(dirname(start), names));
}

const fromHere = (path: string): string => relative(process.cwd(), path) || '.';

export async function loadConfig(given: string): Promise<Config> {
  const path = fromHere(resolve(given));
  if (!statSync(path, { throwIfNoEntry: false })?.isFile())
    throw new UsageError(`There is no config file ${path}. Check the path.`);
  let config: unknown;
  try {
    const exported = await loadModule(path);
    config = await Promise.resolve(exported.default ?? (exported.models === undefined ? undefined : { ...exported }));
  } catch (error) {
    throw new UsageError(`${path} cannot be loaded: ${messageOf(error)}`, { cause: error });
  }
  if (!isPlainObject(config))
    throw new UsageError(`${path} has no config. End it with: export default { url, models };`);
  checkOptions(
    path,
    config,
    ['url', 'models', 'migrations', 'encryption', 'changeLog', 'attachments', 'sqliteKey', 'postgres', 'wrap'],
    UsageError,
  );
  const { url, models, migrations = 'migrations', ...options } = config;
  if (!isList(models))
    throw new UsageError(`In ${path}, models must be a list of model classes, such as [User, Post].`);
  if (typeof (url ?? '') !== 'string' || typeof migrations !== 'string')
    throw new UsageError(`In ${path}, url and migrations must be strings.`);
  return {
    url: url as string | undefined,
    models: models as ModelConstructor[],
    options,
    migrations: fromHere(resolve(dirname(path), migrations)),
  };
}
