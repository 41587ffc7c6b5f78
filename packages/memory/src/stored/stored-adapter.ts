import type { Adapter, RequestScope } from 'decorm';
import { atomically, ChangeSet, type ChangeHub, hubOf, promised, type Server, untilAborted } from 'decorm/internal';
import { engineRequests } from '../engine-requests';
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
      return engine.atomically(work);
    });
  }

  const adapter: Adapter = {
    ...engineRequests(engine, { read, write }),
    transactions,
    lacksSql: true,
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
