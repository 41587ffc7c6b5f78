import { type Adapter, ModelDefinitionError } from 'decorm';
import { checkOptions, isObject } from 'decorm/internal';
import { sharedAdapter } from '../shared-adapter';
import { sharersOf } from '../tabs/sharers';
import { webApi } from '../web-apis';
import { LocalStorageFence } from './fence';
import { PageStore } from './page-store';
import type { KeyValueStorage } from './storage';

/** What `keyValue()` takes. */
export interface KeyValueOptions {
  /** Lets several databases share a store. Its keys begin with `decorm:` and this name. Defaults to `'default'`. */
  name?: string;
  /** How many milliseconds a write waits for another transaction, in this tab or another. Defaults to 5000. */
  busyTimeout?: number;
}

const METHODS = ['getItem', 'setItem', 'removeItem'] as const;

/**
 * A database in `localStorage`, `sessionStorage`, React Native's `AsyncStorage`, or any store that has their `getItem`,
 * `setItem` and `removeItem`. A transaction is stored whole or not at all. All rows are kept in memory as well.
 *
 * @example
 * const db = new Database({ adapter: keyValue(localStorage, { name: 'notes' }), models: [Note] });
 * await db.syncSchema();
 */
export function keyValue(storage: KeyValueStorage, options: KeyValueOptions = {}): Adapter {
  if (!isObject(storage) || METHODS.some((method) => typeof storage[method] !== 'function')) {
    throw new ModelDefinitionError(
      'keyValue() needs a store with getItem, setItem and removeItem, as in keyValue(localStorage).',
    );
  }
  checkOptions('keyValue()', options, ['name', 'busyTimeout'], ModelDefinitionError);
  const { name = 'default', busyTimeout } = options;
  if (typeof name !== 'string' || name === '')
    throw new ModelDefinitionError("keyValue()'s name must be a string that is not empty, as in { name: 'notes' }.");
  // Without a colon in it, one name's keys cannot be another's.
  const headKey = `decorm:${name.replaceAll('%', '%25').replaceAll(':', '%3A')}`;
  const isSession = storage === webApi('sessionStorage');
  const mayLag = !isSession && webApi('indexedDB') !== undefined && webApi('localStorage') !== undefined;
  return sharedAdapter({
    store: new PageStore(storage, headKey, mayLag ? new LocalStorageFence(headKey) : undefined),
    sharers: sharersOf(storage, `decorm-${isSession ? 'session' : 'key-value'}:${name}`),
    server: { system: 'key-value', database: name },
    busyTimeout,
  });
}
