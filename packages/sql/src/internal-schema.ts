// What the SQL backends need for migrations, and the command for its config. It is no part of the public API.
export { list } from './compile-schema';
export { loadModule } from './modules/load-module';
export type { SchemaBackend, Turn } from './schema/backend';
export {
  type Alteration,
  columnChanges,
  constraintChanges,
  isRetyped,
  keepsValues,
  keysOf,
  type SchemaChange,
} from './schema/change';
export * from './schema/layout';
export { renamesOf, renameStatement, tablesOfModels } from './schema/model-tables';
export { columnAt } from './schema/operand';
export { comment } from './schema/script';
export * from './schema/tokens';
