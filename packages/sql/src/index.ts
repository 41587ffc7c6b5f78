export { type Sql, sql } from './sql';
export type { SqlAdapter } from './sql-adapter';
