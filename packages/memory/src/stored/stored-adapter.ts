import type { Adapter, RequestScope, Row, WriteResult } from 'decorm';
import { atomically, ChangeSet, type ChangeHub, hubOf, promised, type Server, untilAborted } from 'decorm/internal';
import { syncTables } from '../sync-tables';
import { Replica } from './replica';
import type { CommitFeed, Store, Turn } from './store';
import { StoredTransactions } from './transactions';

interface Parts {
  readonly store: Store;
  readonly turn: Turn;
  readonly feedOf: (onCommit: () => void) => CommitFeed;
  /** Gives the error for what the store has thrown. */
  readonly translate: (cause: unknown) => unknown;
  readonly server: Server;
}

/** The memory engine, with every commit kept in a store that other tabs or processes may write to as well. */
export function storedAdapter({ store, turn, feedOf, translate, server }: Parts): Adapter {
  const replica = new Replica(store, translate, (changes) => void hub.publish(changes));
  const { engine } = replica;
  const transactions = new StoredTransactions(replica, turn, () => feed.tellOthers());
  const hub: ChangeHub = hubOf(transactions);
  const feed: CommitFeed = feedOf(() => {
    // Live queries then load again, and so meet the failure themselves.
    if (hub.listeners.size > 0) replica.catchUp()?.catch(() => hub.publish(ChangeSet.ANYTHING));
  });
  hub.feed = feed;

  async function read<T>(scope: RequestScope, work: (committedOnly: boolean) => T): Promise<T> {
    transactions.requireUsable(scope);
    const catchingUp = replica.catchUp();
    if (catchingUp) await untilAborted(catchingUp, scope.signal);
    return work(scope.transaction === undefined);
  }

  function write<T>(scope: RequestScope, work: () => T): Promise<T> {
    if (scope.transaction === undefined) return atomically(transactions, scope, (inner) => write(inner, work));
    return promised(() => {
      transactions.requireUsable(scope);
      const { mark } = engine;
      try {
        return work();
      } catch (error) {
        engine.rollbackTo(mark);
        throw error;
      }
    });
  }

  const counted = (rows: Row[]): WriteResult => ({ count: rows.length, rows });

  const adapter: Adapter = {
    select: (request, scope) => read(scope, (committedOnly) => engine.reads(committedOnly).select(request)),
    count: (request, scope) => read(scope, (committedOnly) => engine.reads(committedOnly).find(request).length),
    aggregate: (request, scope) => read(scope, (committedOnly) => engine.reads(committedOnly).aggregate(request)),
    explain: (request, scope) => read(scope, (committedOnly) => engine.reads(committedOnly).explain(request)),
    async openCursor(request, scope) {
      // Rows are never changed, only replaced, so a list of them is a snapshot.
      const rows = await adapter.select({ ...request, columns: undefined }, scope);
      let done = 0;
      return { next: (count) => Promise.resolve(rows.slice(done, (done += count))), close: () => Promise.resolve() };
    },
    insert: (request, scope) => write(scope, () => engine.insert(request)),
    update: (request, scope) => write(scope, () => engine.update(request)),
    updateWhere: (request, scope) => write(scope, () => counted(engine.updateWhere(request))),
    deleteWhere: (request, scope) => write(scope, () => counted(engine.deleteWhere(request))),
    transactions,
    schema: {
      sync: (tables, scope) => write(scope, () => syncTables(engine, tables)),
      hasTable: (table, scope) => read(scope, (committedOnly) => engine.findTable(table, committedOnly) !== undefined),
    },
    server,
    ping: (scope) => read(scope, () => undefined),
    async close() {
      await transactions.close();
      await turn.close();
      feed.close();
      store.close();
    },
  };
  return adapter;
}
