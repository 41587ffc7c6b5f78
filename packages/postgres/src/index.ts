export type { PostgresOptions } from './options';
export { postgres, type PostgresAdapter } from './postgres';
export { PostgresRepository } from './postgres-repository';
