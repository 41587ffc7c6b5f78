import { Context } from '../context/context';
import type { Database } from '../database/database';
import { links } from '../database/link';
import { ModelDefinitionError, UnsupportedError } from '../errors/errors';
import type { Operation } from '../metadata/draft';
import type { ModelConstructor } from '../metadata/options';
import { Call, listOf } from '../pipeline/call';
import { removeWhere } from '../pipeline/delete';
import { hostOf } from '../pipeline/host';
import { loadRows, read } from '../pipeline/read';
import { modify, patch, update, updateWhere } from '../pipeline/update';
import { upsert } from '../pipeline/upsert';
import { compileFilter, compileRestrictingFilter } from '../query/compile-filter';
import { compileQuery } from '../query/compile-query';
import { EVERY_ROW } from '../query/filters';
import type { Changes, FieldName, Input, Key, Query, Where } from '../query/types';
import type { Values } from '../values/kinds';
import { BaseRepository } from './base-repository';
import { dispatch, markBuiltIn } from './dispatch';

/** What `upsert` and `upsertAll` take. */
export interface UpsertOptions<M> {
  /** The unique field or fields by which a stored row is recognised. Defaults to the key. */
  on?: FieldName<M> | readonly FieldName<M>[];
  /** `'ignore'` keeps a stored row as it is, and returns it. */
  onConflict?: 'update' | 'ignore';
}

/**
 * The repository of a model in a Database. Every method also takes a trailing `Context`.
 *
 * @example
 * class UserRepository extends Repository<User> {
 *   constructor(db: Database) { super(User, db); }
 *   byEmail(email: string) { return this.findOne({ where: { email } }); }
 * }
 */
export class Repository<M extends object, C = Context> extends BaseRepository<M, C> {
  /** Without a Database it uses the one of `Database.setDefault`, looked up at first need. */
  constructor(modelClass: ModelConstructor<M>, database?: Database) {
    super(modelClass);
    if (database === undefined) return;
    const link = links.get(database);
    if (!link) throw new ModelDefinitionError(`${new.target.name} takes the model's class, then a Database.`);
    hostOf(this).attach(link);
  }

  create(model: Input<M>, ...args: unknown[]): Promise<M> {
    return dispatch(this, 'create', model, args);
  }

  read(key: Key, ...args: unknown[]): Promise<M> {
    return dispatch(this, 'read', key, args);
  }

  update(model: Input<M>, ...args: unknown[]): Promise<M> {
    return dispatch(this, 'update', model, args);
  }

  delete(key: Key, ...args: unknown[]): Promise<M> {
    return dispatch(this, 'delete', key, args);
  }

  /**
   * Changes some fields without having read the row. A version among them is checked.
   *
   * @example
   * await posts.patch(7, { title: 'Second thoughts', edits: Op.increment(1) });
   */
  async patch(key: Key, changes: Changes<M>, ...args: unknown[]): Promise<M> {
    return only(await patch(callOf(this, 'update', args), key, changes));
  }

  /** Like `update`, but resets the fields that are left out, except hidden, read-only, generated and stamped ones. */
  async replace(model: Input<M>, ...args: unknown[]): Promise<M> {
    return only(await update(callOf(this, 'update', args), [model], true));
  }

  /**
   * Reads a row, lets `change` edit it or return the changes, and writes it without losing anyone else's write.
   * `change` runs again after a version conflict, three times at most.
   *
   * @example
   * await posts.modify(7, (post) => void post.tags.push('orm'));
   */
  async modify(key: Key, change: (model: M) => unknown, ...args: unknown[]): Promise<M> {
    return only(await modify(callOf(this, 'update', args), key, change as (model: Values) => unknown));
  }

  /**
   * Creates the row, or patches the one that has its key or its `on` fields, atomically.
   *
   * @example
   * await users.upsert({ email, name }, { on: 'email' });
   */
  async upsert(values: Changes<M>, options?: UpsertOptions<M> | Context, ...args: unknown[]): Promise<M> {
    const [chosen, rest] = optional(options, args);
    return only(await upsert(callOf(this, 'create', rest), [values], chosen));
  }

  /** Upserts several rows, all or none, with results in their order. */
  async upsertAll(
    values: readonly Changes<M>[],
    options?: UpsertOptions<M> | Context,
    ...args: unknown[]
  ): Promise<M[]> {
    const [chosen, rest] = optional(options, args);
    return (await upsert(callOf(this, 'create', rest, true), listOf('upsertAll', values), chosen)) as M[];
  }

  /**
   * Changes the matching rows, and gives their number. To match every row, pass `Op.all`.
   *
   * @example
   * await tracks.updateWhere({ albumId: 3 }, { plays: Op.increment(1) });
   */
  async updateWhere(where: Where<M>, changes: Changes<M>, ...args: unknown[]): Promise<number> {
    const call = queryCallOf(this, 'updateWhere', 'update', args, true);
    return updateWhere(call, compileRestrictingFilter(call.plan, where, 'updateWhere'), changes);
  }

  /** Removes the matching rows, and gives their number. To match every row, pass `Op.all`. */
  async deleteWhere(where: Where<M>, ...args: unknown[]): Promise<number> {
    const call = queryCallOf(this, 'deleteWhere', 'delete', args, true);
    return removeWhere(call, compileRestrictingFilter(call.plan, where, 'deleteWhere'));
  }

  /**
   * The matching rows.
   *
   * @example
   * await tracks.find({ where: { milliseconds: Op.gt(300_000) }, order: { name: 'asc' }, limit: 20 });
   */
  async find(query?: Query<M> | Context, ...args: unknown[]): Promise<M[]> {
    return (await find(this, 'find', query, args)) as M[];
  }

  /** The first matching row, or undefined. */
  async findOne(query?: Query<M> | Context, ...args: unknown[]): Promise<M | undefined> {
    return only(await find(this, 'findOne', query, args, 1));
  }

  /** The row with this key, or undefined. */
  async findById(key: Key, ...args: unknown[]): Promise<M | undefined> {
    return only(await read(callOf(this, 'read', args), [key], true));
  }

  /** The number of matching rows. */
  async count(...args: [where?: Where<M> | Context, ...args: unknown[]]): Promise<number> {
    const isFiltered = args.length > 0 && !(args[0] instanceof Context);
    const { plan, table, outer, host } = queryCallOf(this, 'count', 'read', args);
    const request = Object.freeze({ table, where: isFiltered ? compileFilter(plan, args[0]) : EVERY_ROW });
    return host.link.send(outer, 'read', (adapter, scope) => adapter.count(request, scope));
  }

  /** The Database that this repository uses. */
  protected get database(): Database {
    return hostOf(this).link.database;
  }
}

markBuiltIn(Repository.prototype);

function callOf(repository: object, operation: Operation, args: readonly unknown[], bulk = false): Call {
  return new Call(hostOf(repository), operation, bulk, args);
}

function queryCallOf(
  repository: object,
  method: string,
  operation: Operation,
  args: readonly unknown[],
  bulk = false,
): Call {
  const call = callOf(repository, operation, args, bulk);
  if (!call.host.storesItself('create') || !call.host.storesItself(operation)) return call;
  throw new UnsupportedError(
    `${method} needs a database to search, and the repository of ${call.plan.name} stores its rows itself. Go by key, ` +
      'or pass a Database to its constructor.',
  );
}

/** Lets a Context take the place of options that are left out. */
function optional(options: unknown, args: unknown[]): [unknown, unknown[]] {
  return options instanceof Context ? [undefined, [options, ...args]] : [options, args];
}

function only<M>(models: readonly Values[]): M {
  return models[0] as M;
}

function find(repository: object, method: string, query: unknown, args: unknown[], most = Infinity): Promise<Values[]> {
  const [chosen, rest] = optional(query, args);
  return queryCallOf(repository, method, 'read', rest).start(async (call) => {
    const compiled = compileQuery(call.plan, chosen);
    const request = most < (compiled.limit ?? Infinity) ? Object.freeze({ ...compiled, limit: most }) : compiled;
    return loadRows(call, await call.send('read', (adapter, scope) => adapter.select(request, scope)));
  });
}
