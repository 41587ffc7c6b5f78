export { diagram } from './diagram';
export { introspect, type Introspection, type IntrospectOptions } from './introspect/introspect';
export { type MigrationRun, type MigrationStatus, Migrator, type MigratorOptions } from './migrations/migrator';
export type { Difference } from './schema/describe-change';
export { schemaSql } from './schema/script';
export { type Sql, sql } from './sql';
export type { SqlAdapter } from './sql-adapter';
