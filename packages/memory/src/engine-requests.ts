import type { Adapter, RequestScope, Row, WriteResult } from 'decorm';
import type { Exchange } from 'decorm/internal';
import type { Engine } from './engine';
import { syncTables } from './sync-tables';

/** How an adapter lets work at its engine. */
interface Access {
  readonly read: <T>(scope: RequestScope, work: (committedOnly: boolean) => T) => Promise<T>;
  readonly write: <T>(scope: RequestScope, work: () => T) => Promise<T>;
}

const counted = (rows: Row[]): WriteResult => ({ count: rows.length, rows });

/** The part of an adapter that the engine answers. */
export function engineRequests(engine: Engine, { read, write }: Access): Pick<Adapter, Exchange['method'] | 'schema'> {
  const select: Adapter['select'] = (request, scope) =>
    read(scope, (committedOnly) => engine.reads(committedOnly).select(request));
  return {
    select,
    count: (request, scope) => read(scope, (committedOnly) => engine.reads(committedOnly).find(request).rows.length),
    aggregate: (request, scope) => read(scope, (committedOnly) => engine.reads(committedOnly).aggregate(request)),
    explain: (request, scope) => read(scope, (committedOnly) => engine.reads(committedOnly).explain(request)),
    async openCursor(request, scope) {
      // Rows are never changed, only replaced, so a list of them is a snapshot.
      const rows = await select({ ...request, columns: undefined }, scope);
      let done = 0;
      return { next: (count) => Promise.resolve(rows.slice(done, (done += count))), close: () => Promise.resolve() };
    },
    insert: (request, scope) => write(scope, () => engine.insert(request)),
    update: (request, scope) => write(scope, () => engine.update(request)),
    updateWhere: (request, scope) => write(scope, () => counted(engine.updateWhere(request))),
    deleteWhere: (request, scope) => write(scope, () => counted(engine.deleteWhere(request))),
    schema: {
      sync: (tables, scope) => write(scope, () => syncTables(engine, tables)),
      hasTable: (table, scope) => read(scope, (committedOnly) => engine.findTable(table, committedOnly) !== undefined),
    },
  };
}
