export type { SyncConflict } from './conflicts';
export type { RejectedWrite } from './rejected';
export type { LiveSyncStatus, SyncStatus } from './status';
export { synced, type SyncedAdapter, type SyncedOptions } from './synced';
