import type { Explanation } from '../adapter/adapter';
import { Context } from '../context/context';
import { QueryError } from '../errors/errors';
import type { LiveQuery, WatchOptions } from '../live/live-query';
import { anyRow, countRows } from '../pipeline/adapter-store';
import { hostOf } from '../pipeline/host';
import { listOf } from '../pipeline/items';
import { keyFilter, parseKey } from '../pipeline/keys';
import { read } from '../pipeline/read';
import { compileFilter } from '../query/compile-filter';
import { compileShape, KEY_OPTIONS, optionsOf, WHOLE_ROW } from '../query/compile-query';
import { copyOfQuery } from '../query/copy-query';
import { EVERY_ROW } from '../query/filters';
import type { AggregateRow, Found, Page, ScrollPage, Stored, Unspecified } from '../query/result-types';
import type {
  AggregateQuery,
  At,
  ExplainQuery,
  Figures,
  Includes,
  Key,
  KeyQuery,
  PageQuery,
  Path,
  PluckQuery,
  Query,
  QueryLike,
  Recording,
  ScrollQuery,
  StreamQuery,
  WatchKeyQuery,
  WatchQuery,
  Where,
} from '../query/types';
import { explain } from '../reads/explain';
import { aggregate, find, findOneOrFail, pluck } from '../reads/find';
import { paginate, scroll } from '../reads/paging';
import { stream } from '../reads/stream';
import { loadInto } from '../relations/load-rows';
import { after, promised } from '../values/eventual';
import { isList, isRecord, kindOf, type Values } from '../values/kinds';
import { BaseRepository } from './base-repository';
import { callOf, filterCallOf, only, optional, queryCallOf, runQuery } from './calls';
import { markBuiltIn } from './dispatch';
import { offerToFarSide } from './far-calls';
import { QueryChain } from './query-chain';
import { watchAll, watchOne } from './watching';

/** The queries of `Repository`. */
export abstract class ReadingRepository<M extends object, C = Context> extends BaseRepository<M, C> {
  /**
   * The matching rows.
   *
   * @example
   * await tracks.find({ where: { milliseconds: Op.gt(300_000) }, include: { album: true }, limit: 20 });
   */
  find<const Q extends Query<M> | Context = Unspecified>(
    query?: Recording<Q, Query<M>>,
    ...args: unknown[]
  ): Promise<Found<M, Q>[]> {
    return runQuery(this, 'find', query, args, (call, chosen) => find(call, 'find', chosen));
  }

  /** The first matching row, or undefined. */
  findOne<const Q extends Query<M> | Context = Unspecified>(
    query?: Recording<Q, Query<M>>,
    ...args: unknown[]
  ): Promise<Found<M, Q> | undefined> {
    return runQuery(this, 'findOne', query, args, (call, chosen) => after(find(call, 'findOne', chosen, 1), only));
  }

  /** The first matching row. Where there is none, a NotFoundError. */
  findOneOrFail<const Q extends Query<M> | Context = Unspecified>(
    query?: Recording<Q, Query<M>>,
    ...args: unknown[]
  ): Promise<Found<M, Q>> {
    return runQuery(this, 'findOneOrFail', query, args, findOneOrFail);
  }

  /** The row with this key, or undefined. */
  findById<const Q extends KeyQuery<M> | Context = Unspecified>(
    key: Key,
    shape?: Recording<Q, KeyQuery<M>>,
    ...args: unknown[]
  ): Promise<Found<M, Q> | undefined> {
    return promised(() => findByKeys(this, 'findById', [key], shape, args, only<Found<M, Q>>));
  }

  /** The rows with these keys, in their order, leaving out those that do not exist. */
  async findByIds<const Q extends KeyQuery<M> | Context = Unspecified>(
    keys: readonly Key[],
    shape?: Recording<Q, KeyQuery<M>>,
    ...args: unknown[]
  ): Promise<Found<M, Q>[]> {
    return findByKeys(this, 'findByIds', listOf('findByIds', keys), shape, args);
  }

  /** The number of matching rows. After the filter may come `{ deleted, cache, signal }`. */
  async count(...args: [where?: Where<M> | Context, ...args: unknown[]]): Promise<number> {
    const isFiltered = args.length > 0 && !(args[0] instanceof Context);
    return filterCallOf(this, 'count', args.slice(isFiltered ? 1 : 0)).start(async (call) =>
      countRows(call, isFiltered ? compileFilter(call.vantage, args[0]) : EVERY_ROW),
    );
  }

  /** Whether any row matches. */
  async exists(where: Where<M>, ...args: unknown[]): Promise<boolean> {
    return filterCallOf(this, 'exists', args).start(async (call) => anyRow(call, compileFilter(call.vantage, where)));
  }

  /** Whether a row has this key. */
  async existsById(key: Key, ...args: unknown[]): Promise<boolean> {
    const call = callOf(this, 'read', args);
    const { host, plan } = call;
    if (host.runsUserCode('read', false)) return (await read(call, [key], WHOLE_ROW, true)).length > 0;
    return anyRow(call, keyFilter(plan, [parseKey(plan, key)]));
  }

  /**
   * One field's stored values. It makes no models, so no `@afterRead` handler runs.
   *
   * @example
   * await customers.pluck('country', { distinct: true });
   */
  pluck<P extends Path<M>>(field: P, query?: PluckQuery<M> | Context, ...args: unknown[]): Promise<Stored<At<M, P>>[]> {
    return runQuery(this, 'pluck', query, args, (call, chosen) => pluck(call, field, chosen));
  }

  /**
   * Figures for each group of rows. Without `groupBy` there is one group.
   *
   * @example
   * await invoices.aggregate({ groupBy: ['country'], compute: { revenue: Agg.sum('total') }, order: { revenue: 'desc' } });
   */
  aggregate<const Group extends Path<M> = never, const Compute extends Figures<M> = Unspecified>(
    query: AggregateQuery<M, Group, Compute, AggregateRow<M, Group, Compute>>,
    ...args: unknown[]
  ): Promise<AggregateRow<M, Group, Compute>[]> {
    return runQuery(this, 'aggregate', query, args, aggregate);
  }

  /**
   * A numbered page, and how many there are.
   *
   * @example
   * const { items, total, pages } = await tracks.paginate({ order: { name: 'asc' }, page: 2, size: 50 });
   */
  paginate<const Q extends PageQuery<M> | Context = Unspecified>(
    query?: Recording<Q, PageQuery<M>>,
    ...args: unknown[]
  ): Promise<Page<Found<M, Q>>> {
    return runQuery(this, 'paginate', query, args, paginate);
  }

  /**
   * A page that goes on from a cursor. It is as quick far in as at the start, and rows that come or go shift no others.
   *
   * @example
   * const { items, next } = await posts.scroll({ order: { createdAt: 'desc' }, size: 50, after: cursor });
   */
  scroll<const Q extends ScrollQuery<M> | Context = Unspecified>(
    query?: Recording<Q, ScrollQuery<M>>,
    ...args: unknown[]
  ): Promise<ScrollPage<Found<M, Q>>> {
    return runQuery(this, 'scroll', query, args, scroll);
  }

  /**
   * The matching rows, fetched a batch at a time. Other calls, writes too, work inside the loop.
   *
   * @example
   * for await (const track of tracks.stream({ where: { genreId: 1 } })) await index(track);
   */
  stream<const Q extends StreamQuery<M> | Context = Unspecified>(
    query?: Recording<Q, StreamQuery<M>>,
    ...args: unknown[]
  ): AsyncIterableIterator<Found<M, Q>> {
    const [chosen, rest] = optional(query, args);
    return stream(queryCallOf(this, 'stream', rest), copyOfQuery(chosen)) as AsyncIterableIterator<Found<M, Q>>;
  }

  /**
   * The matching rows, now and whenever they or their included rows change, until it is closed.
   *
   * @example
   * for await (const open of todos.watch({ where: { done: false }, include: { owner: true } })) render(open);
   */
  watch<const Q extends WatchQuery<M> | Context = Unspecified>(
    query?: Recording<Q, WatchQuery<M>>,
    options?: WatchOptions | Context,
    context?: Context,
  ): LiveQuery<Found<M, Q>[], QueryLike<M, Q>> {
    return watchAll(this, [query, options, context]);
  }

  /** The row with this key, or undefined while there is none. */
  watchOne<const Q extends WatchKeyQuery<M> | Context = Unspecified>(
    key: Key,
    shape?: Recording<Q, WatchKeyQuery<M>>,
    options?: WatchOptions | Context,
    context?: Context,
  ): LiveQuery<Found<M, Q> | undefined, Key> {
    return watchOne(this, key, [shape, options, context]);
  }

  /** The statement that `find` would send for its own rows, and the backend's plan for it. */
  explain(query?: ExplainQuery<M> | Context, ...args: unknown[]): Promise<Explanation> {
    return runQuery(this, 'explain', query, args, explain);
  }

  /** Starts a query that is built a step at a time. The arguments, such as a Context, go to the call that ends it. */
  query(...args: unknown[]): QueryChain<M> {
    return new QueryChain(this, args);
  }

  /**
   * Loads relations into models that you already have, and gives those models back.
   *
   * @example
   * await albums.load(page.items, { tracks: { limit: 3 } });
   */
  load<T extends Partial<M>, const I extends Includes<M>>(
    models: readonly T[],
    include: Recording<I, Includes<M>>,
    ...args: unknown[]
  ): Promise<(Found<M, { select: []; include: I }> & T)[]>;
  load<T extends Partial<M>, const I extends Includes<M>>(
    model: T,
    include: Recording<I, Includes<M>>,
    ...args: unknown[]
  ): Promise<Found<M, { select: []; include: I }> & T>;
  async load(given: unknown, include: unknown, ...args: unknown[]): Promise<unknown> {
    const models = isList(given) ? Array.from(given) : [given];
    if (!models.every(isRecord)) {
      const kind = kindOf(models.find((model) => !isRecord(model)));
      throw new QueryError(`load takes models of ${hostOf(this).plan.name}, not ${kind}.`);
    }
    await callOf(this, 'read', args).start(async (call) =>
      loadInto(call, models, compileShape(call.vantage, { include: include ?? null })),
    );
    return given;
  }
}

offerToFarSide(ReadingRepository.prototype);
markBuiltIn(ReadingRepository.prototype);
markBuiltIn(QueryChain.prototype);

function findByKeys<T>(
  repository: object,
  method: string,
  keys: readonly unknown[],
  given: unknown,
  args: readonly unknown[],
  finish?: (models: Values[]) => T,
): Promise<T> {
  const [options, rest] = optional(given, args);
  const call = callOf(repository, 'read', rest, method === 'findByIds');
  const shape =
    options === undefined ? WHOLE_ROW : compileShape(call.vantage, optionsOf(call.plan, method, options, KEY_OPTIONS));
  const limited = call.under(options);
  return limited.tracked(() => read(limited, keys, shape, true), finish);
}
