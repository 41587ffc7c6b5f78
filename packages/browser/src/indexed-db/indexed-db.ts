import { type Adapter, ModelDefinitionError } from 'decorm';
import { checkOptions } from 'decorm/internal';
import { sharedAdapter } from '../shared-adapter';
import { sharersOf } from '../tabs/sharers';
import { RowStore } from './row-store';

/** What `indexedDb()` takes. */
export interface IndexedDbOptions {
  /** How many milliseconds a write waits for another transaction, in this tab or another. Defaults to 5000. */
  busyTimeout?: number;
}

/**
 * A database in the browser's IndexedDB, which all tabs and workers of the site share. A write resolves once it is on
 * disk. Every tab keeps all rows in memory as well.
 *
 * @example
 * const db = new Database({ adapter: indexedDb('notes'), models: [Note] });
 * await db.syncSchema();
 */
export function indexedDb(name: string, options: IndexedDbOptions = {}): Adapter {
  if (typeof name !== 'string' || name === '')
    throw new ModelDefinitionError("indexedDb() needs a name for the database, as in indexedDb('notes').");
  checkOptions('indexedDb()', options, ['busyTimeout'], ModelDefinitionError);
  return sharedAdapter({
    store: new RowStore(`decorm:${name}`),
    sharers: sharersOf(globalThis, `decorm-indexeddb:${name}`),
    server: { system: 'indexeddb', database: name },
    busyTimeout: options.busyTimeout,
  });
}
