// The engine, for the adapters that store what it holds. It is no part of the public API, and changes without notice.
export { defaultOf } from './db-default';
export { Engine } from './engine';
export { damaged, overtaken, StorageDamagedError, StorageFullError, StorageTooNewError } from './stored/errors';
export type { CommitFeed, Store, TableCommit, TableUpdate, Turn } from './stored/store';
export { storedAdapter } from './stored/stored-adapter';
export { Table } from './table';
