export type { SqliteOptions } from './options';
export { sqlite, type SqliteAdapter } from './sqlite';
export { SqliteRepository } from './sqlite-repository';
