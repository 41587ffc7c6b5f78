import type { Row } from '../adapter/adapter';
import type { TableSchema } from '../adapter/table-schema';
import { deleteRows } from '../pipeline/adapter-store';
import { Call } from '../pipeline/call';
import { hostOf } from '../pipeline/host';
import { tableOf } from '../plan/compile-table';
import { EVERY_ROW } from '../query/filters';
import { loadRows } from '../relations/load-rows';

// What a backend's own repository subclass needs of the pipeline.

export function tableOfRepository(repository: object): TableSchema {
  return tableOf(hostOf(repository).plan);
}

/** Removes every row without running handlers, and gives their number. */
export function emptyTableOf(repository: object): Promise<number> {
  return deleteRows(new Call(hostOf(repository), 'delete', true, []), EVERY_ROW);
}

/** Makes models of rows that the backend fetched in its own way, and runs their `@afterRead` handlers. */
export function loadRowsOf<M>(repository: object, rows: readonly Row[], args: readonly unknown[]): Promise<M[]> {
  return new Call(hostOf(repository), 'read', false, args).start(async (call) => (await loadRows(call, rows)) as M[]);
}
