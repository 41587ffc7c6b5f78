import { type DynamicModule, type FactoryProvider, type InjectionToken, Module } from '@nestjs/common';
import { type ModelConstructor, ModelDefinitionError } from 'decorm';
import { FEATURE, featureOf, modelOf } from './feature';
import {
  asyncProvidersOf,
  checkedOptions,
  type DecormModuleAsyncOptions,
  type DecormModuleOptions,
  OPTIONS,
} from './options';
import { Repositories } from './repositories';
import { rootModule } from './root-module';
import { getRepositoryToken } from './tokens';

/**
 * Gives a Nest app a Database, its repositories, a Context for each request, and responses for Decorm's errors.
 *
 * For example: `imports: [DecormModule.forRoot({ adapter: sqlite('app.db') }), DecormModule.forFeature([User])]`
 */
@Module({})
export class DecormModule {
  /**
   * Makes `Database` injectable in every module, and closes it on shutdown.
   *
   * @example
   * DecormModule.forRoot({ adapter: sqlite('app.db'), syncSchema: true });
   */
  static forRoot(options: DecormModuleOptions): DynamicModule {
    const provider = { provide: OPTIONS, useValue: checkedOptions('DecormModule.forRoot', options) };
    return { module: DecormModule, imports: [rootModule([provider])] };
  }

  /**
   * Like `forRoot`, with options that come from other providers or have to be awaited.
   *
   * @example
   * DecormModule.forRootAsync({
   *   inject: [ConfigService],
   *   useFactory: async (config: ConfigService) => ({ database: await connect(config.get('DATABASE_URL')) }),
   * });
   */
  static forRootAsync(options: DecormModuleAsyncOptions): DynamicModule {
    return { module: DecormModule, imports: [rootModule(asyncProvidersOf(options), options.imports)] };
  }

  /**
   * Provides the repositories of these models. A repository class of your own is constructed with the Database,
   * registered there, and provided both by its class and for its model.
   *
   * @example
   * DecormModule.forFeature([Post, UserRepository]);
   */
  static forFeature(modelsAndRepositories: readonly ModelConstructor[]): DynamicModule {
    const feature = featureOf(modelsAndRepositories);
    const providers = [
      ...feature.models.map((model) => providerOf(getRepositoryToken(model), (all) => all.ofModel(model))),
      ...feature.classes.flatMap((own) => {
        const model = modelOf(own);
        const aliases = model ? [{ provide: getRepositoryToken(model), useExisting: own }] : [];
        return [providerOf(own, (all) => all.ofClass(own)), ...aliases];
      }),
    ];
    return {
      module: DecormModule,
      providers: [{ provide: FEATURE, useValue: feature }, ...providers],
      exports: providers.map(({ provide }) => provide),
    };
  }
}

function providerOf(provide: InjectionToken, pick: (repositories: Repositories) => object): FactoryProvider {
  return {
    provide,
    inject: [{ token: Repositories, optional: true }],
    useFactory(repositories: Repositories | undefined) {
      if (repositories) return pick(repositories);
      throw new ModelDefinitionError(
        'DecormModule.forFeature has no Database. Import DecormModule.forRoot({ adapter }) in the root module.',
      );
    },
  };
}
