import { type Adapter, type ModelConstructor, ModelDefinitionError, type TableSchema } from 'decorm';
import {
  type ChangeSet,
  checkOptions,
  declaredPlanOf,
  hubOf,
  isDuration,
  isList,
  promised,
  reportFailure,
} from 'decorm/internal';
import { layerAround, requireAdapter } from '../layer';
import { Cache } from './cache';
import { LocalShelf } from './local-shelf';
import { SharedShelf } from './shared-shelf';
import type { CacheStore } from './store';

/** What `cached()` takes. Times are in milliseconds. */
export interface CacheOptions {
  /** Where results are kept, such as `redisStore(url)`. By default, in this process. */
  store?: CacheStore | undefined;
  /** How long a result is used if no change is heard of. Defaults to 60,000. */
  ttl?: number;
  /** How much longer `'stale-if-error'` may take it. Defaults to 300,000. */
  staleTtl?: number;
  /** The only models whose queries are cached. By default, all. */
  models?: readonly ModelConstructor[];
  /** About how much memory results may take in this process. Defaults to 64 MB. */
  maxBytes?: number;
  /** A larger result is not kept. Defaults to 1 MB. */
  maxEntryBytes?: number;
  /** How long a call waits for the store before it goes on without. Defaults to 500. */
  timeout?: number;
}

const MEGABYTE = 2 ** 20;
const NAMES = ['store', 'ttl', 'staleTtl', 'models', 'maxBytes', 'maxEntryBytes', 'timeout'];

/**
 * Keeps the results of reads outside transactions, until a table that they came from changes.
 *
 * @example
 * const db = new Database({ adapter: cached(postgres(url, { changes: true }), { ttl: 30_000 }), models: [Product] });
 */
export function cached<A extends Adapter>(adapter: A, options: CacheOptions = {}): A {
  requireAdapter('cached()', adapter);
  checkOptions('cached()', options, NAMES, ModelDefinitionError);
  const {
    store,
    ttl = 60_000,
    staleTtl = 300_000,
    maxBytes = 64 * MEGABYTE,
    maxEntryBytes = MEGABYTE,
    timeout = 500,
  } = options;
  const areSizes = [maxBytes, maxEntryBytes].every((size) => Number.isSafeInteger(size) && size > 0);
  if (!areSizes || !isDuration(ttl) || !isDuration(timeout) || !isDuration(staleTtl, 0))
    throw new ModelDefinitionError(
      "cached()'s times and sizes must be whole numbers above 0, of milliseconds and bytes.",
    );
  if (store !== undefined && (typeof store?.get !== 'function' || typeof store.set !== 'function'))
    throw new ModelDefinitionError("cached()'s store needs the methods get and set. For Redis, give redisStore(url).");

  const keeps = keeperOf(options.models);
  const report = (error: unknown): void => reportFailure(adapter.transactions, error);
  const shelf = store
    ? new SharedShelf(store, { keepFor: ttl + staleTtl, timeout, maxEntryBytes, report })
    : new LocalShelf(maxBytes, maxEntryBytes);
  const hub = hubOf(adapter.transactions);
  const cache = new Cache(adapter, hub, shelf, { ttl, staleTtl, keeps });
  const invalidate = (changes: ChangeSet): Promise<void> | undefined => shelf.invalidate(changes);
  hub.listeners.add(invalidate);
  hub.caches.add(keeps);
  return layerAround(adapter, (exchange, scope) => promised(() => cache.answer(exchange, scope)), {
    async close() {
      try {
        await adapter.close();
      } finally {
        hub.listeners.delete(invalidate);
        hub.caches.delete(keeps);
        await shelf.close();
      }
    },
  });
}

function keeperOf(models: CacheOptions['models']): (table: TableSchema) => boolean {
  if (models === undefined) return ({ isView }) => !isView;
  if (!isList(models))
    throw new ModelDefinitionError("cached()'s models must be a list of model classes, such as [Product].");
  const plans = models.map((modelClass) => declaredPlanOf(modelClass, "cached()'s list of models"));
  const view = plans.find(({ options }) => options.view);
  if (view)
    throw new ModelDefinitionError(`${view.name} is a view, whose changes cannot be seen. Leave it out of cached().`);
  const names = new Set(plans.map(({ name }) => name));
  return ({ model }) => names.has(model);
}
