import {
  type DynamicModule,
  Inject,
  Module,
  type ModuleMetadata,
  type NestModule,
  type OnApplicationShutdown,
  type OnModuleInit,
  type Provider,
} from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { Database, ModelDefinitionError } from 'decorm';
import { DecormExceptionFilter } from './exception-filter';
import { FEATURE, type Feature } from './feature';
import { databaseOf, type DecormModuleOptions, OPTIONS } from './options';
import { Repositories } from './repositories';
import { RequestContexts } from './request-contexts';
import { teachSerializer } from './serializer';
import { teachValidationPipe } from './validation-pipe';

/** Ties the Database to the life of the app, and to its requests. */
@Module({})
class DecormRootModule implements NestModule, OnModuleInit, OnApplicationShutdown {
  readonly #contexts: RequestContexts;

  constructor(
    @Inject(OPTIONS) private readonly options: DecormModuleOptions,
    @Inject(Database) private readonly database: Database,
    @Inject(DecormExceptionFilter) private readonly filter: DecormExceptionFilter,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    const [own, second] = [...modules.values()].filter(({ metatype }) => metatype === DecormRootModule);
    if (second) {
      throw new ModelDefinitionError(
        'DecormModule.forRoot is imported twice. Keep the one in the root module, and use forFeature in the others.',
      );
    }
    // The farthest module starts first and stops last. Among global ones, the order of imports would decide.
    if (own) own.distance = Infinity;
    teachValidationPipe();
    teachSerializer();
    this.#contexts = new RequestContexts(options.context);
    // Ahead of all that `app.use` adds. A testing module gets its server only later.
    const open = (): void => host.httpAdapter && this.#contexts.openOn(host.httpAdapter);
    if (host.httpAdapter) open();
    else (host as Partial<HttpAdapterHost>).init$?.subscribe(open);
  }

  /** Nest calls it only in an app that serves HTTP, and before it builds the routes. */
  configure(): void {
    this.#contexts.openOn(this.host.httpAdapter);
    this.#contexts.followMiddlewareOf(this.host.httpAdapter);
    // In front, where APP_INTERCEPTOR and APP_FILTER would not put them, the app's own have the last word.
    this.config.getGlobalInterceptors().unshift(this.#contexts);
    this.config.getGlobalFilters().unshift(this.filter);
  }

  async onModuleInit(): Promise<void> {
    if (this.options.syncSchema) await this.database.syncSchema();
  }

  onApplicationShutdown(): Promise<void> {
    return this.database.close();
  }
}

export function rootModule(optionProviders: readonly Provider[], imports?: ModuleMetadata['imports']): DynamicModule {
  return {
    module: DecormRootModule,
    global: true,
    imports: imports ?? [],
    providers: [
      ...optionProviders,
      DecormExceptionFilter,
      { provide: Database, inject: [OPTIONS], useFactory: databaseOf },
      {
        provide: Repositories,
        inject: [Database, ModulesContainer],
        useFactory: (database: Database, modules: ModulesContainer) => new Repositories(database, featuresIn(modules)),
      },
    ],
    exports: [Database, Repositories],
  };
}

function featuresIn(modules: ModulesContainer): Feature[] {
  return [...modules.values()].flatMap(({ providers }) => (providers.get(FEATURE)?.instance as Feature) ?? []);
}
