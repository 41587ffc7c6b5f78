// The engine, for the adapters that store what it holds. It is no part of the public API, and changes without notice.
export { Engine } from './engine';
export { syncTables } from './sync-tables';
export { Table } from './table';
