import { type Adapter, type DecormError, ModelDefinitionError, type SchemaSupport, TransactionError } from 'decorm';
import {
  checkOptions,
  databaseClosed,
  type FarSide,
  Intercepted,
  isDuration,
  isInTransaction,
  isWrite,
  perform,
  reportFailure,
} from 'decorm/internal';
import type { HttpAdapter } from 'decorm/http';
import { transports } from 'decorm/internal/http';
import type { ConflictHandler } from './conflicts';
import { Ledger } from './ledger';
import { Models } from './models';
import type { Parts } from './parts';
import { pull } from './pull';
import { push } from './push';
import { Recorder } from './recorder';
import { dismissRejected, listRejected, type RejectedWrite } from './rejected';
import { Remote } from './remote';
import { followRenames } from './renames';
import { Rounds } from './rounds';
import { abandonOldest } from './settle';
import { type LiveSyncStatus, Status, type SyncStatus } from './status';
import { localTableOf, OWN_TABLES, REJECTED } from './tables';

const INTERVAL_MILLISECONDS = 5000;

/** What `synced()` takes. Closing its Database closes both adapters. */
export interface SyncedOptions {
  /** Where the device keeps its rows and its outbox, such as `indexedDb('app')`. It is for one user. */
  readonly local: Adapter;
  /** What `http()` gave, for a server whose Database has these models in its `changeLog`. */
  readonly remote: HttpAdapter;
  /** Decides about each edit of a row that the server has changed meanwhile. */
  readonly onConflict?: ConflictHandler;
  /** The milliseconds between rounds. Defaults to 5,000. With 0, only `sync()` runs one. */
  readonly interval?: number;
}

/** What `synced()` gives. */
export interface SyncedAdapter extends Adapter {
  readonly status: LiveSyncStatus;
  /** Pushes the outbox, pulls the server's changes, and resolves to the status, which has any failure. */
  sync(): Promise<SyncStatus>;
  /** The writes that were refused or lost a conflict, oldest first. They are kept until they are dismissed. */
  rejected(): Promise<RejectedWrite[]>;
  dismiss(id: string): Promise<void>;
  /** Undoes the oldest waiting transaction and moves it to `rejected()`, for one that the server keeps failing at. */
  abandon(): Promise<boolean>;
}

/**
 * An adapter that reads and writes on the device at once, and keeps that in step with a server whenever it can reach it.
 *
 * @example
 * const db = new Database({ adapter: synced({ local: indexedDb('todos'), remote: http('/api') }), models: [Todo] });
 * await db.syncSchema();
 */
export function synced(options: SyncedOptions): SyncedAdapter {
  checkOptions('synced()', options, ['local', 'remote', 'onConflict', 'interval'], ModelDefinitionError);
  const { local, remote, onConflict, interval = INTERVAL_MILLISECONDS } = (options as SyncedOptions | undefined) ?? {};
  const transport = remote && transports.get(remote);
  if (typeof local?.select !== 'function' || local.farSide || !transport)
    throw new ModelDefinitionError(
      "synced() takes a store and a server: { local: indexedDb('app'), remote: http('/api') }.",
    );
  if (!isDuration(interval, 0) || (onConflict !== undefined && typeof onConflict !== 'function'))
    throw new ModelDefinitionError(
      'synced() takes interval as a whole number of milliseconds, and onConflict as a function.',
    );
  if (local.seed)
    throw new ModelDefinitionError("synced()'s local store takes no seed, since its rows are the server's.");

  const closed = new AbortController();
  const report = (error: unknown): void => void (closed.signal.aborted || reportFailure(local.transactions, error));
  const [models, status] = [new Models(), new Status(report)];
  const parts: Parts = {
    local,
    remote: new Remote(transport),
    models,
    report,
    onConflict,
    closed: closed.signal,
    onProgress: () => countInto(status, new Ledger(local)),
  };
  const rounds = new Rounds(() => round(parts, status), interval);
  const recorder = new Recorder(local, models, (pending) => {
    status.set({ pending });
    rounds.start();
    rounds.soon();
  });
  const schema: SchemaSupport = {
    hasTable: (table, scope) => local.schema.hasTable(table, scope),
    sync: (tables, scope) =>
      recorder.within(scope, async (ledger) => {
        models.check();
        await local.schema.sync([...tables.map(localTableOf), ...OWN_TABLES], ledger.scope);
        recorder.join(ledger, await ledger.setUp());
        for (const plan of models.all) await followRenames(ledger, plan);
        status.set({ rejected: await ledger.count(REJECTED) });
      }),
  };
  const close = async (): Promise<void> => {
    closed.abort(databaseClosed());
    status.end();
    await Promise.all([rounds.stop(), remote.close()]);
    await local.close();
  };
  const requireFree = (method: string): void => {
    closed.signal.throwIfAborted();
    if (isInTransaction())
      throw new TransactionError(
        `${method}() would wait for the transaction that it is called in. Call it afterwards.`,
      );
  };
  const inner = { transactions: recorder.transactions, schema, close, ping: local.ping?.bind(local) };
  const adapter = new Intercepted(inner, (exchange, scope) => {
    rounds.start();
    return isWrite(exchange) ? recorder.write(exchange, scope) : perform(local, exchange, scope);
  });
  const farSide: FarSide = { attach: (link) => void models.links.add(link) };
  return Object.assign(adapter, {
    farSide,
    server: local.server,
    status,
    async sync() {
      requireFree('sync');
      status.set({ state: 'syncing' });
      await rounds.run();
      return status.current;
    },
    rejected: async () => (requireFree('rejected'), listRejected(local, models)),
    abandon: async () => (requireFree('abandon'), abandonOldest(parts).finally(rounds.soon)),
    async dismiss(id: string) {
      requireFree('dismiss');
      status.set({ rejected: await dismissRejected(local, id) });
    },
  });
}

async function countInto(status: Status, ledger: Ledger): Promise<void> {
  const rejected = await ledger.count(REJECTED);
  status.set({ rejected, pending: (await ledger.state()).pending });
}

async function round(parts: Parts, status: Status): Promise<boolean> {
  const { local, remote, models, onProgress, report } = parts;
  try {
    await onProgress();
    await push(parts).catch(async (error: unknown) => {
      // A write that the server fails at must not keep its rows from the device.
      if ((error as Partial<DecormError>).status === 500) await pull(local, remote, models.all).catch(() => undefined);
      throw error;
    });
    await pull(local, remote, models.all);
    await onProgress();
    status.set({ state: 'synced' });
    return true;
  } catch (error) {
    const state = remote.isOutage(error) ? 'offline' : 'error';
    if (state === 'error' && String(error) !== String(status.current.error)) report(error);
    status.set({ state, error });
    return false;
  }
}
