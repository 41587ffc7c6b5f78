export { DecormModule } from './decorm-module';
export { DecormExceptionFilter } from './exception-filter';
export type { DecormModuleAsyncOptions, DecormModuleOptions, DecormOptionsFactory } from './options';
export { getRepositoryToken, InjectRepository } from './tokens';
