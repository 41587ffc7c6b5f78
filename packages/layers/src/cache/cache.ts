import { type Adapter, CacheMissError, ModelDefinitionError, type RequestScope, type TableSchema } from 'decorm';
import {
  after,
  type ChangeHub,
  type Eventual,
  type Exchange,
  isWrite,
  perform,
  type ReadExchange,
  untilAborted,
} from 'decorm/internal';
import { isUnreachable } from '../layer';
import { type Keyed, keyMakerFor } from './keys';
import { Loads } from './loads';
import type { Entry, Found, Shelf, Stamp } from './shelf';

export interface Policy {
  readonly ttl: number;
  readonly staleTtl: number;
  keeps(table: TableSchema): boolean;
}

/** Answers reads from a shelf where it may, and fills that. */
export class Cache {
  readonly #keyOf: ReturnType<typeof keyMakerFor>;
  readonly #loads = new Loads();

  constructor(
    readonly adapter: Adapter,
    readonly hub: ChangeHub,
    readonly shelf: Shelf,
    readonly policy: Policy,
  ) {
    this.#keyOf = keyMakerFor(adapter);
  }

  answer(exchange: Exchange, scope: RequestScope): Eventual<unknown> {
    if (
      isWrite(exchange) ||
      exchange.method === 'explain' ||
      scope.transaction !== undefined ||
      scope.cache === 'bypass'
    )
      return perform(this.adapter, exchange, scope);
    const { method, request } = exchange;
    const isKept = method !== 'openCursor' && !('lock' in request && request.lock) && this.policy.keeps(request.table);
    const keyed = isKept ? this.#keyOf(method, request) : undefined;
    if (!keyed) return this.#uncached(exchange, scope);
    if (!this.hub.owner) {
      throw new ModelDefinitionError(
        'A layer around cached() has transactions of its own, so the cache would hear of no write. Give it those of the adapter inside.',
      );
    }
    // A replica may not yet have the rows that this result refers to.
    if (scope.trail) scope.trail.source = this;
    // What was read before the changes of others can be heard could never be trusted.
    const connecting = this.hub.feed?.listen();
    const look = (): Eventual<unknown> =>
      after(this.shelf.look(keyed.key, keyed.tables), (found) => this.#serve(exchange, scope, keyed, found));
    return connecting ? Promise.resolve(untilAborted(connecting, scope.signal)).then(look) : look();
  }

  #serve(exchange: ReadExchange, scope: RequestScope, keyed: Keyed, found: Found): Eventual<unknown> {
    const { ttl, staleTtl } = this.policy;
    const { entry } = found;
    const stamp = this.hub.feed?.isListening === false ? undefined : found.stamp;
    if (entry && entry.stamp === stamp && scope.cache !== 'refresh' && isYoungerThan(entry, ttl))
      return hit(scope, entry);
    const loading =
      stamp === undefined || scope.cache === 'only'
        ? this.#uncached(exchange, scope)
        : this.#load(exchange, scope, keyed, stamp);
    if (!entry || scope.cache !== 'stale-if-error') return loading;
    return loading.catch((error: unknown) => {
      const isOutage = isUnreachable(error) && !scope.signal?.aborted;
      if (isOutage && isYoungerThan(entry, ttl + staleTtl)) return hit(scope, entry);
      throw error;
    });
  }

  #uncached(exchange: ReadExchange, scope: RequestScope): Promise<unknown> {
    if (scope.cache !== 'only') return perform(this.adapter, exchange, scope);
    throw new CacheMissError(
      `The cache has no current result for this query of ${exchange.request.table.model}. To load one, leave out cache: 'only'.`,
    );
  }

  #load(exchange: ReadExchange, scope: RequestScope, { key, tables }: Keyed, stamp: Stamp): Promise<unknown> {
    const joined = scope.cache === 'refresh' ? undefined : this.#loads.join(key, stamp, scope.signal);
    if (joined && scope.trace) scope.trace.isCached = true;
    return (
      joined ??
      this.#loads.start(key, stamp, scope.signal, async (signal, isLatest) => {
        const loadedAt = Date.now();
        // A replica's answer may be older than the stamp. A cache further in must not answer with a stale one either.
        const cache = scope.cache === 'refresh' ? 'refresh' : 'default';
        const result = await perform(this.adapter, exchange, { ...scope, signal, cache, fresh: true });
        if (isLatest()) await this.shelf.put(key, tables, { result, stamp, loadedAt });
        return result;
      })
    );
  }
}

/** It may be from a clock that is ahead. */
function isYoungerThan({ loadedAt }: Entry, milliseconds: number): boolean {
  return Math.abs(Date.now() - loadedAt) < milliseconds;
}

function hit({ trace }: RequestScope, { result }: Entry): unknown {
  if (trace) trace.isCached = true;
  return result;
}
