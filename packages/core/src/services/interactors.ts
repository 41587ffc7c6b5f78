import { QueryError } from '../errors/errors';
import type { Input, Key, Query } from '../query/types';
import { Repository } from '../repository/repository';
import { kindOf } from '../values/kinds';

/** One use case. A test can stand in for it with `{ execute }`. */
export interface Interactor<Args extends unknown[], Result> {
  readonly execute: (...args: Args) => Promise<Result>;
}

/** What `interactors()` gives. Each also takes a trailing `Context`. */
export interface Interactors<M> {
  /** A missing row is a NotFoundError. */
  readonly get: Interactor<[key: Key, ...args: unknown[]], M>;
  readonly getAll: Interactor<[query?: Omit<Query<M>, 'select'>, ...args: unknown[]], M[]>;
  /** Creates the row, or where its key exists, writes what it was given. */
  readonly put: Interactor<[model: Input<M>, ...args: unknown[]], M>;
  /** All of them, or none. */
  readonly putAll: Interactor<[models: readonly Input<M>[], ...args: unknown[]], M[]>;
  /** Gives the row that has gone. */
  readonly delete: Interactor<[key: Key, ...args: unknown[]], M>;
}

/**
 * A repository as five small objects, so that a service can depend on just what it uses.
 *
 * @example
 * const { get, put } = interactors(db.repository(User));
 * const rename = async (id: number, name: string) => put.execute({ ...(await get.execute(id)), name });
 */
export function interactors<M extends object, C>(repository: Repository<M, C>): Interactors<M> {
  if (!(repository instanceof Repository))
    throw new QueryError(`interactors takes a Repository, such as db.repository(User), not ${kindOf(repository)}.`);
  const rows = repository as unknown as Record<string, (...args: unknown[]) => Promise<never>>;
  const calling = (method: string, ...options: object[]): Interactor<unknown[], never> => ({
    execute: (first, ...args) => (rows[method] as (typeof rows)[string]).call(repository, first, ...options, ...args),
  });
  const find = calling('find');
  return {
    get: calling('read'),
    getAll: { execute: (query = {}, ...args) => find.execute(query, ...args) },
    put: calling('upsert', {}),
    putAll: calling('upsertAll', {}),
    delete: calling('delete'),
  };
}
