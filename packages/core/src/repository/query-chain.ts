import type { CacheMode, Explanation } from '../adapter/adapter';
import type { LiveQuery, WatchOptions } from '../live/live-query';
import type { Loose } from '../metadata/loose';
import { QueryError } from '../errors/errors';
import { Op } from '../query/op';
import type { AggregateRow, Found, Page, ScrollPage, Stored, Unspecified } from '../query/result-types';
import type {
  AggregateQuery,
  At,
  Deleted,
  FieldName,
  Figures,
  Includes,
  Lockable,
  Order,
  PageQuery,
  Path,
  QueryLike,
  Recording,
  ScrollQuery,
  ToManyName,
  Where,
} from '../query/types';
import { isPlainObject, type Values } from '../values/kinds';

type Reader = Record<string, (...args: unknown[]) => Loose>;

/** The query `Q` with more relations included. */
export type Including<Q, I> = Omit<Q, 'include'> & {
  readonly include: Q extends { readonly include: infer Before } ? Omit<Before, keyof I> & I : I;
};

/**
 * A query that is built a step at a time. Each step gives a new chain, so one can be kept and branched from.
 *
 * @example
 * const long = tracks.query().where({ milliseconds: Op.gt(300_000) });
 * await long.order({ name: 'asc' }).include({ album: true }).limit(10).find();
 */
export class QueryChain<M, Q = Unspecified> {
  readonly #repository: Reader;
  readonly #args: readonly unknown[];
  readonly #options: Values;

  /** @internal */
  constructor(repository: object, args: readonly unknown[], options: Values = {}) {
    this.#repository = repository as Reader;
    this.#args = args;
    this.#options = options;
  }

  /** Adds a filter, which must hold as well as those before it. */
  where(where: Where<M>): QueryChain<M, Q> {
    const options = this.#options;
    return this.#with({ where: 'where' in options ? Op.and(options.where, where) : where });
  }

  /** Adds to the sort, after the fields that it has. */
  order(order: Order<M>): QueryChain<M, Q> {
    return this.#adding('order', order);
  }

  limit(limit: number): QueryChain<M, Q> {
    return this.#with({ limit });
  }

  skip(skip: number): QueryChain<M, Q> {
    return this.#with({ skip });
  }

  /** Gives deleted rows as well as the others, or only those. */
  deleted(deleted: Deleted): QueryChain<M, Q> {
    return this.#with({ deleted });
  }

  /** Locks the rows, until the transaction ends. */
  lock(lock: 'update' | 'share', options?: Omit<Lockable, 'lock'>): QueryChain<M, Q> {
    return this.#with({ ...options, lock });
  }

  /** Says how a `cached()` layer is used. */
  cache(cache: CacheMode): QueryChain<M, Q> {
    return this.#with({ cache });
  }

  /** Lets a signal stop the query. */
  signal(signal: AbortSignal): QueryChain<M, Q> {
    return this.#with({ signal });
  }

  /** Sets the only fields wanted. */
  select<const Name extends FieldName<M>>(
    select: readonly Name[],
  ): QueryChain<M, Omit<Q, 'select'> & { select: Name[] }> {
    return this.#with({ select });
  }

  /** Adds relations to load. */
  include<const I extends Includes<M>>(include: Recording<I, Includes<M>>): QueryChain<M, Including<Q, I>> {
    const before = (this.#options.include ?? {}) as Values;
    const repeated = Object.keys(include ?? {}).find((name) => isPlainObject(before[name]));
    if (repeated)
      throw new QueryError(
        `This chain includes ${repeated} with options already, which would be lost. Say them all in one step.`,
      );
    return this.#adding('include', include);
  }

  /** Sets the relations to count. */
  withCount<const Name extends ToManyName<M>>(
    withCount: readonly Name[],
  ): QueryChain<M, Omit<Q, 'withCount'> & { withCount: Name[] }> {
    return this.#with({ withCount });
  }

  find(...none: []): Promise<Found<M, Q>[]> {
    return this.#run('find', withoutArguments(none, this.#options));
  }

  findOne(...none: []): Promise<Found<M, Q> | undefined> {
    return this.#run('findOne', withoutArguments(none, this.#options));
  }

  findOneOrFail(...none: []): Promise<Found<M, Q>> {
    return this.#run('findOneOrFail', withoutArguments(none, this.#options));
  }

  /** The number of rows that match, whatever the limit. */
  count(...none: []): Promise<number> {
    return this.#byFilter('count', none);
  }

  exists(...none: []): Promise<boolean> {
    return this.#byFilter('exists', none);
  }

  pluck<P extends Path<M>>(field: P, options?: { distinct?: boolean }): Promise<Stored<At<M, P>>[]> {
    const { order, limit, skip } = this.#options;
    return this.#run('pluck', field, this.#beside(options, { ...this.#filter(), order, limit, skip }));
  }

  /** Aggregates the rows that match. The chain's order and limit are about rows, so they are left out. */
  aggregate<const Group extends Path<M> = never, const Compute extends Figures<M> = Unspecified>(
    query: Omit<AggregateQuery<M, Group, Compute, AggregateRow<M, Group, Compute>>, 'where'>,
  ): Promise<AggregateRow<M, Group, Compute>[]> {
    return this.#run('aggregate', this.#beside(query, this.#filter()));
  }

  paginate(page?: Pick<PageQuery<M>, 'page' | 'size'>): Promise<Page<Found<M, Q>>> {
    return this.#run('paginate', this.#beside(page, this.#options));
  }

  scroll(page?: Pick<ScrollQuery<M>, 'size' | 'after' | 'before'>): Promise<ScrollPage<Found<M, Q>>> {
    return this.#run('scroll', this.#beside(page, this.#options));
  }

  stream(options?: { batchSize?: number }): AsyncIterableIterator<Found<M, Q>> {
    return this.#run('stream', this.#beside(options, this.#options));
  }

  watch(options?: WatchOptions): LiveQuery<Found<M, Q>[], QueryLike<M, Q>> {
    return this.#run('watch', this.#options, options);
  }

  explain(options?: { analyze?: boolean }): Promise<Explanation> {
    return this.#run('explain', this.#beside(options, this.#options));
  }

  #with<Next>(options: Values): QueryChain<M, Next> {
    return new QueryChain(this.#repository, this.#args, { ...this.#options, ...options });
  }

  /** Whatever is no object is kept as it is, for the query to refuse when it runs. */
  #adding<Next>(option: string, more: unknown): QueryChain<M, Next> {
    const before = this.#options[option] ?? {};
    if (!isPlainObject(before)) return this.#with({});
    return this.#with({ [option]: isPlainObject(more) ? { ...before, ...more } : more });
  }

  /** What a read that makes no models takes from the chain. A lock is passed on, for that read to refuse. */
  #filter(): Values {
    const { signal, lock, deleted, cache } = this.#options;
    const where = 'where' in this.#options ? this.#options.where : Op.all;
    return { where, signal, deleted, cache, ...(lock !== undefined && { lock }) };
  }

  #byFilter<T>(method: string, none: readonly unknown[]): T {
    const { where, ...options } = withoutArguments(none, this.#filter());
    return this.#run(method, where, options);
  }

  /** Neither side may silently replace the other's option, least of all its filter. */
  #beside(given: object | undefined, options: Values): Values {
    const repeated = Object.keys(given ?? {}).find((name) => name === 'where' || options[name] !== undefined);
    if (repeated) throw new QueryError(`In a chain, give \`${repeated}\` through its own step: .${repeated}(…).`);
    return { ...options, ...given };
  }

  #run<T>(method: string, ...args: unknown[]): T {
    return this.#repository[method]?.(...args, ...this.#args) as T;
  }
}

/** From JavaScript, a filter given to the last step would be dropped. */
function withoutArguments(given: readonly unknown[], options: Values): Values {
  if (given.length === 0) return options;
  throw new QueryError('This end of a chain takes no arguments. Give them through its steps, such as .where(…).');
}
