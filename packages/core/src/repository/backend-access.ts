import type { Row } from '../adapter/adapter';
import type { TableSchema } from '../adapter/table-schema';
import { releaseFiles } from '../attachments/files-of-rows';
import { withFiles } from '../attachments/with-files';
import { keyringOf } from '../encryption/keyring';
import { decryptRows } from '../encryption/rows';
import { ForbiddenError } from '../errors/errors';
import { hydrateAll } from '../model/hydrate';
import { deleteRows, lockRows } from '../pipeline/adapter-store';
import { Call } from '../pipeline/call';
import { runSuffix } from '../pipeline/hooks';
import { hostOf } from '../pipeline/host';
import { tableOf } from '../plan/compile-table';
import { EVERY_ROW } from '../query/filters';

// What a backend's own repository subclass needs of the pipeline.

export function tableOfRepository(repository: object): TableSchema {
  return tableOf(hostOf(repository).plan);
}

/** Removes every row without running handlers, and gives their number. */
export async function emptyTableOf(repository: object): Promise<number> {
  const call = new Call(hostOf(repository), 'delete', true, []).reaching({ sees: 'tenant', deleted: 'include' });
  if (!call.plan.access || call.clearance.caller.isUnruled)
    return call.plan.attached.length > 0 ? call.atomically(emptyWithFiles) : deleteRows(call, EVERY_ROW);
  throw new ForbiddenError(
    `${call.plan.name} has access rules, which clear() does not ask. Call it inside withoutAccessRules.`,
  );
}

async function emptyWithFiles(call: Call): Promise<number> {
  releaseFiles(call, await lockRows(call, EVERY_ROW));
  return deleteRows(call, EVERY_ROW);
}

/** Makes models of rows that the backend fetched in its own way, past any access rules, and runs their `@afterRead` handlers. */
export async function loadRowsOf<M>(repository: object, rows: readonly Row[], args: readonly unknown[]): Promise<M[]> {
  return new Call(hostOf(repository), 'read', false, args).start(async (call) => {
    const { plan, host } = call;
    withFiles(host, rows);
    const models = hydrateAll(plan, plan.encrypted.length > 0 ? await decryptRows(keyringOf(host), plan, rows) : rows);
    const items = models.map(() => ({ index: undefined }));
    return (host.hasHooks('read') ? await runSuffix(call, items, models) : models) as M[];
  });
}
