import type { FactoryProvider, ModuleMetadata, Provider, Type } from '@nestjs/common';
import { Database, type DatabaseOptions, ModelDefinitionError } from 'decorm';
import { checkOptions, DATABASE_OPTIONS, isList, isRecord, kindOf, type Loose } from 'decorm/internal';

/**
 * What `DecormModule.forRoot` takes: the options of `new Database()` or a `database`, and the module's own.
 *
 * @example
 * const options: DecormModuleOptions = { adapter: sqlite('app.db'), syncSchema: true };
 */
export type DecormModuleOptions = (DatabaseOptions | { database: Database }) & {
  /** Runs `syncSchema()` for the models of every feature, before any `onModuleInit`. */
  syncSchema?: boolean;
  /**
   * Gives the values of a request's Context; by default `{ user: request.user }`. It is called whenever one is looked
   * up, so it sees what guards have set by then. It cannot be asynchronous.
   */
  context?: (request: Loose) => object | undefined;
};

/**
 * A provider that makes the options, for `useClass` and `useExisting`.
 *
 * @example
 * class DatabaseConfig implements DecormOptionsFactory {
 *   createDecormOptions() { return { adapter: sqlite('app.db') }; }
 * }
 */
export interface DecormOptionsFactory {
  createDecormOptions(): DecormModuleOptions | Promise<DecormModuleOptions>;
}

/**
 * What `DecormModule.forRootAsync` takes, with one of `useFactory`, `useClass` and `useExisting`.
 *
 * @example
 * const options: DecormModuleAsyncOptions = { imports: [ConfigModule], useClass: DatabaseConfig };
 */
export interface DecormModuleAsyncOptions {
  imports?: ModuleMetadata['imports'];
  /** The arguments of `useFactory`. */
  inject?: FactoryProvider['inject'];
  useFactory?: (...dependencies: Loose[]) => DecormModuleOptions | Promise<DecormModuleOptions>;
  useClass?: Type<DecormOptionsFactory>;
  useExisting?: Type<DecormOptionsFactory>;
}

export const OPTIONS = Symbol('DecormModuleOptions');

const OF_DATABASE = ['adapter', ...DATABASE_OPTIONS];
const SOURCES = ['useFactory', 'useClass', 'useExisting'] as const;

export function checkedOptions(owner: string, options: DecormModuleOptions): DecormModuleOptions {
  if (options instanceof Database) throw new ModelDefinitionError(`${owner} takes a Database as { database }.`);
  checkOptions(owner, options, [...OF_DATABASE, 'database', 'syncSchema', 'context'], ModelDefinitionError);
  if (!isRecord(options) || !('adapter' in options || 'database' in options))
    throw new ModelDefinitionError(
      `${owner} needs { adapter: sqlite('app.db') }, or { database: await connect(url) }.`,
    );
  if ('database' in options) {
    if (!(options.database instanceof Database)) {
      throw new ModelDefinitionError(
        `${owner} needs a Database as \`database\`, not ${kindOf(options.database)}. If it came from connect(), await it.`,
      );
    }
    const late = OF_DATABASE.find((name) => name in options);
    if (late)
      throw new ModelDefinitionError(`${owner} cannot add \`${late}\` to a \`database\`. Give it where that is made.`);
  }
  const { syncSchema = false, context } = options;
  if (typeof syncSchema !== 'boolean' || (context !== undefined && typeof context !== 'function')) {
    throw new ModelDefinitionError(
      `${owner} takes syncSchema as true or false, and context as a function: (request) => ({ user: request.user }).`,
    );
  }
  return options;
}

export function databaseOf(options: DecormModuleOptions): Database {
  if ('database' in options) return options.database;
  const own = { ...options };
  delete own.syncSchema;
  delete own.context;
  return new Database(own);
}

export function asyncProvidersOf(options: DecormModuleAsyncOptions): Provider[] {
  const owner = 'DecormModule.forRootAsync';
  checkOptions(owner, options, ['imports', 'inject', ...SOURCES], ModelDefinitionError);
  const given = (options as DecormModuleAsyncOptions | undefined) ?? {};
  const { useFactory, useClass, useExisting, inject = [], imports = [] } = given;
  const sources = SOURCES.map((name) => given[name]).filter((source) => source !== undefined);
  if (sources.length !== 1 || typeof sources[0] !== 'function' || !isList(inject) || !isList(imports)) {
    throw new ModelDefinitionError(
      `${owner} takes one of useFactory, useClass and useExisting: ` +
        '{ imports: [ConfigModule], inject: [ConfigService], useFactory: (config) => ({ adapter }) }.',
    );
  }
  const make = useFactory ?? askFactory;
  const factory = useClass ?? useExisting;
  const provider: Provider = {
    provide: OPTIONS,
    inject: factory ? [factory] : inject,
    useFactory: async (...dependencies: unknown[]) =>
      checkedOptions(`${owner}'s factory`, await make(...(dependencies as [DecormOptionsFactory]))),
  };
  return useClass ? [useClass, provider] : [provider];
}

function askFactory(factory: DecormOptionsFactory): DecormModuleOptions | Promise<DecormModuleOptions> {
  if (typeof factory.createDecormOptions === 'function') return factory.createDecormOptions();
  throw new ModelDefinitionError(
    `${factory.constructor.name} is to make the options, so it needs a method createDecormOptions().`,
  );
}
