import {
  type Adapter,
  ModelDefinitionError,
  type RepositoryKind,
  type RequestScope,
  type TransactionSupport,
} from 'decorm';
import { checkOptions, isBytes, platform, type Snapshots, snapshotsOf, WriterLock } from 'decorm/internal';
import { Engine } from './engine';
import { engineRequests } from './engine-requests';
import { MemoryRepository, memoryTransactions } from './memory-repository';
import { restoreInto, snapshotOf } from './snapshots';

/** What `memory()` takes. */
export interface MemoryOptions {
  /** Rows to start with, by model name. The tables are created, and the rows pass the models' rules and handlers. */
  seed?: Readonly<Record<string, readonly object[]>>;
  /** How many milliseconds a write waits for another transaction. Defaults to 5000. */
  busyTimeout?: number;
}

/** Makes `db.repository()` a MemoryRepository. */
export interface MemoryRepositoryKind extends RepositoryKind {
  readonly repository: MemoryRepository<this['model']>;
}

/** What `memory()` gives. */
export interface MemoryAdapter extends Adapter, Snapshots {
  readonly repositoryKind?: MemoryRepositoryKind;
}

interface MemoryTransaction {
  readonly mark: number;
  readonly isOutermost: boolean;
}

/**
 * A database in this process's memory, with the constraints and transactions of a real one.
 *
 * @example
 * const db = new Database({ adapter: memory({ seed: { User: [{ name: 'Ada' }] } }), models: [User] });
 */
export function memory(options: MemoryOptions = {}): MemoryAdapter {
  checkOptions('memory()', options, ['seed', 'busyTimeout'], ModelDefinitionError);
  const engine = new Engine();
  const writer = new WriterLock(options.busyTimeout);

  const read = <T>({ transaction }: RequestScope, work: (committedOnly: boolean) => T): Promise<T> =>
    new Promise((resolve) => resolve(work(transaction === undefined)));

  async function write<T>(scope: RequestScope, work: () => T): Promise<T> {
    const { transaction } = scope;
    const wait = transaction === undefined ? writer.take(scope) : undefined;
    if (wait) await wait;
    try {
      return engine.atomically(work);
    } finally {
      if (transaction === undefined) finish();
    }
  }

  function finish(): void {
    engine.settle();
    writer.release();
  }

  function end(transaction: unknown, undo: boolean): Promise<void> {
    const { mark, isOutermost } = transaction as MemoryTransaction;
    if (undo) engine.rollbackTo(mark);
    if (isOutermost) finish();
    return Promise.resolve();
  }

  const transactions: TransactionSupport = {
    // Every level is met, since a transaction has the database to itself.
    async begin(_options, scope): Promise<MemoryTransaction> {
      const isOutermost = scope.transaction === undefined;
      if (isOutermost) await writer.take(scope);
      return { mark: engine.mark, isOutermost };
    },
    isOnlyWriter: () => true,
    commit: (transaction) => end(transaction, false),
    rollback: (transaction) => end(transaction, true),
  };

  const adapter: MemoryAdapter = {
    ...engineRequests(engine, { read, write }),
    transactions,
    ...snapshotsOf(transactions, {
      toBytes: (scope) => read(scope, () => snapshotOf(engine)),
      toFile: (path) => platform.replaceFile(path, snapshotOf(engine)),
      async restore(snapshot, scope) {
        const bytes = isBytes(snapshot) ? snapshot : await platform.readFile(snapshot);
        await write(scope, () => restoreInto(engine, bytes));
      },
    }),
    lacksSql: true,
    server: { system: 'memory', identity: crypto.getRandomValues(new Uint32Array(4)).join() },
    seed: options.seed,
    repositoryClass: MemoryRepository,
    close: () => Promise.resolve(),
  };
  memoryTransactions.add(adapter.transactions);
  return adapter;
}
