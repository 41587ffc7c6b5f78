import type { Context } from '../context/context';
import type { Database } from '../database/database';
import { links } from '../database/link';
import { ModelDefinitionError, QueryError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import type { ModelConstructor } from '../metadata/options';
import type { Call } from '../pipeline/call';
import { removeWhere } from '../pipeline/delete';
import { hostOf } from '../pipeline/host';
import { listOf } from '../pipeline/items';
import { modify, patch, update, updateWhere } from '../pipeline/update';
import { upsert } from '../pipeline/upsert';
import { compileShape, SHAPE_OPTIONS } from '../query/compile-query';
import { compileRestrictingFilter } from '../query/restricting-filter';
import type { Found, Unspecified } from '../query/result-types';
import type {
  Asking,
  Changes,
  Extra,
  FieldName,
  Input,
  Key,
  KeyQuery,
  Recording,
  Shape,
  ToManyName,
  Where,
} from '../query/types';
import { shapedCall, writeInShape } from '../reads/written-shape';
import { link, unlink } from '../relations/links';
import { type Eventual, promised } from '../values/eventual';
import type { Values } from '../values/kinds';
import { callOf, only, optional, filterCallOf } from './calls';
import { dispatch, markBuiltIn } from './dispatch';
import { offerToFarSide } from './far-calls';
import { ReadingRepository } from './reading-repository';

/** What `upsert` and `upsertAll` take. */
export interface UpsertOptions<M> extends Shape<M> {
  /** The unique field or fields by which a stored row is recognised. Defaults to the key. */
  on?: FieldName<M> | readonly FieldName<M>[];
  /** `'ignore'` keeps a stored row as it is, and returns it. */
  onConflict?: 'update' | 'ignore';
}

/**
 * The repository of a model in a Database. Every method also takes a trailing `Context`, and one that returns rows takes
 * `{ select, include, withCount }` before that.
 *
 * @example
 * class UserRepository extends Repository<User> {
 *   constructor(db: Database) { super(User, db); }
 *   byEmail(email: string) { return this.findOne({ where: { email } }); }
 * }
 */
export class Repository<M extends object, C = Context> extends ReadingRepository<M, C> {
  /** Without a Database it uses the one of `Database.setDefault`, looked up at first need. */
  constructor(modelClass: ModelConstructor<M>, database?: Database) {
    super(modelClass);
    if (database === undefined) return;
    const found = links.get(database);
    if (!found) throw new ModelDefinitionError(`${new.target.name} takes the model's class, then a Database.`);
    hostOf(this).attach(found);
  }

  /**
   * Inserts a row, and the new rows that are nested under its relations. An existing key is a conflict.
   *
   * @example
   * await artists.create({ name: 'Nina Simone', albums: [{ title: 'Pastel Blues' }] });
   */
  create<const S extends Shape<M>>(
    model: Input<M>,
    shape: Recording<S, Shape<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>>;
  create<Args extends unknown[]>(model: Input<M>, ...args: Recording<Args, Extra<Args>>): Promise<M>;
  create(model: unknown, ...args: unknown[]): Promise<unknown> {
    return dispatch(this, 'create', model, args);
  }

  read<const S extends KeyQuery<M>>(
    key: Key,
    shape: Recording<S, KeyQuery<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>>;
  read<Args extends unknown[]>(key: Key, ...args: Recording<Args, Extra<Args>>): Promise<M>;
  read(key: unknown, ...args: unknown[]): Promise<unknown> {
    return dispatch(this, 'read', key, args);
  }

  update<const S extends Shape<M>>(
    model: Input<M>,
    shape: Recording<S, Shape<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>>;
  update<Args extends unknown[]>(model: Input<M>, ...args: Recording<Args, Extra<Args>>): Promise<M>;
  update(model: unknown, ...args: unknown[]): Promise<unknown> {
    return dispatch(this, 'update', model, args);
  }

  delete<const S extends Shape<M>>(
    key: Key,
    shape: Recording<S, Shape<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>>;
  delete<Args extends unknown[]>(key: Key, ...args: Recording<Args, Extra<Args>>): Promise<M>;
  delete(key: unknown, ...args: unknown[]): Promise<unknown> {
    return dispatch(this, 'delete', key, args);
  }

  createAll<const S extends Shape<M>>(
    models: readonly Input<M>[],
    shape: Recording<S, Shape<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>[]>;
  createAll<Args extends unknown[]>(models: readonly Input<M>[], ...args: Recording<Args, Extra<Args>>): Promise<M[]>;
  createAll(models: unknown, ...args: unknown[]): Promise<unknown> {
    return dispatch(this, 'createAll', models, args);
  }

  readAll<const S extends KeyQuery<M>>(
    keys: readonly Key[],
    shape: Recording<S, KeyQuery<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>[]>;
  readAll<Args extends unknown[]>(keys: readonly Key[], ...args: Recording<Args, Extra<Args>>): Promise<M[]>;
  readAll(keys: unknown, ...args: unknown[]): Promise<unknown> {
    return dispatch(this, 'readAll', keys, args);
  }

  updateAll<const S extends Shape<M>>(
    models: readonly Input<M>[],
    shape: Recording<S, Shape<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>[]>;
  updateAll<Args extends unknown[]>(models: readonly Input<M>[], ...args: Recording<Args, Extra<Args>>): Promise<M[]>;
  updateAll(models: unknown, ...args: unknown[]): Promise<unknown> {
    return dispatch(this, 'updateAll', models, args);
  }

  deleteAll<const S extends Shape<M>>(
    keys: readonly Key[],
    shape: Recording<S, Shape<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>[]>;
  deleteAll<Args extends unknown[]>(keys: readonly Key[], ...args: Recording<Args, Extra<Args>>): Promise<M[]>;
  deleteAll(keys: unknown, ...args: unknown[]): Promise<unknown> {
    return dispatch(this, 'deleteAll', keys, args);
  }

  /**
   * Changes some fields without having read the row. A version among them is checked.
   *
   * @example
   * await posts.patch(7, { title: 'Second thoughts', edits: Op.increment(1) }, { include: { author: true } });
   */
  patch<const S extends Shape<M>>(
    key: Key,
    changes: Changes<M>,
    shape: Recording<S, Shape<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>>;
  patch<Args extends unknown[]>(key: Key, changes: Changes<M>, ...args: Recording<Args, Extra<Args>>): Promise<M>;
  patch(key: unknown, changes: unknown, ...args: unknown[]): Promise<unknown> {
    return updateOne(this, 'patch', args, (call) => patch(call, key, changes));
  }

  /** Like `update`, but resets the fields that are left out, except hidden, read-only, generated and stamped ones. */
  replace<const S extends Shape<M>>(
    model: Input<M>,
    shape: Recording<S, Shape<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>>;
  replace<Args extends unknown[]>(model: Input<M>, ...args: Recording<Args, Extra<Args>>): Promise<M>;
  replace(model: unknown, ...args: unknown[]): Promise<unknown> {
    return updateOne(this, 'replace', args, (call) => update(call, [model], true));
  }

  /**
   * Reads a row, lets `change` edit it or return the changes, and writes it without losing anyone else's write.
   * `change` runs again after a version conflict, three times at most.
   *
   * @example
   * await posts.modify(7, (post) => void post.tags.push('orm'));
   */
  modify<const S extends Shape<M>>(
    key: Key,
    change: (model: M) => unknown,
    shape: Recording<S, Shape<M>> & Asking,
    ...args: unknown[]
  ): Promise<Found<M, S>>;
  modify<Args extends unknown[]>(
    key: Key,
    change: (model: M) => unknown,
    ...args: Recording<Args, Extra<Args>>
  ): Promise<M>;
  modify(key: unknown, change: unknown, ...args: unknown[]): Promise<unknown> {
    return updateOne(this, 'modify', args, (call) => modify(call, key, change as (model: Values) => unknown));
  }

  /**
   * Creates the row, or patches the one that has its key or its `on` fields, atomically.
   *
   * @example
   * await users.upsert({ email, name }, { on: 'email' });
   */
  async upsert<const S extends UpsertOptions<M> | Context = Unspecified>(
    values: Changes<M>,
    options?: Recording<S, UpsertOptions<M>>,
    ...args: unknown[]
  ): Promise<Found<M, S>> {
    return only(await upsertInShape(this, [values], false, options, args));
  }

  /** Upserts several rows, all or none, with results in their order. */
  async upsertAll<const S extends UpsertOptions<M> | Context = Unspecified>(
    values: readonly Changes<M>[],
    options?: Recording<S, UpsertOptions<M>>,
    ...args: unknown[]
  ): Promise<Found<M, S>[]> {
    return (await upsertInShape(this, listOf('upsertAll', values), true, options, args)) as Found<M, S>[];
  }

  /**
   * Changes the matching rows, and gives their number. To match every row, pass `Op.all`.
   *
   * @example
   * await tracks.updateWhere({ albumId: 3 }, { plays: Op.increment(1) });
   */
  updateWhere(where: Where<M>, changes: Changes<M>, ...args: unknown[]): Promise<number> {
    return promised(() => {
      const call = filterCallOf(this, 'updateWhere', args, 'update');
      return updateWhere(call, compileRestrictingFilter(call.vantage, where, 'updateWhere'), changes);
    });
  }

  /** Removes the matching rows, and gives their number. To match every row, pass `Op.all`. */
  async deleteWhere(where: Where<M>, ...args: unknown[]): Promise<number> {
    const call = filterCallOf(this, 'deleteWhere', args, 'delete');
    return removeWhere(call, compileRestrictingFilter(call.vantage, where, 'deleteWhere'));
  }

  /**
   * Links a row to others in a many-to-many relation, and gives the number of new links. Each is a key or a model.
   *
   * @example
   * await posts.link(post, 'tags', [typescript, 7]);
   */
  async link(row: Key, relation: ToManyName<M>, others: Key | readonly Key[], ...args: unknown[]): Promise<number> {
    return link(callOf(this, 'update', args), { owner: row, relation, others });
  }

  /** Removes links, never the rows that they join, and gives their number. */
  async unlink(row: Key, relation: ToManyName<M>, others: Key | readonly Key[], ...args: unknown[]): Promise<number> {
    return unlink(callOf(this, 'update', args), { owner: row, relation, others });
  }

  /** The Database that this repository uses. */
  protected get database(): Database {
    return hostOf(this).link.database;
  }
}

offerToFarSide(Repository.prototype);
markBuiltIn(Repository.prototype);

function updateOne(
  repository: object,
  method: string,
  args: readonly unknown[],
  write: (call: Call) => Eventual<Values[]>,
): Promise<unknown> {
  return promised(() => {
    const { call, shape } = shapedCall(hostOf(repository), method, 'update', false, args);
    return call.during(() => writeInShape(call, shape, write), only);
  });
}

function upsertInShape(
  repository: object,
  sources: readonly unknown[],
  bulk: boolean,
  given: unknown,
  args: readonly unknown[],
): Eventual<Values[]> {
  const [chosen = {}, rest] = optional(given, args);
  checkOptions('upsert', chosen, ['on', 'onConflict', ...SHAPE_OPTIONS], QueryError);
  const outer = callOf(repository, 'create', rest, bulk).under(chosen);
  return writeInShape(outer, compileShape(outer.vantage, chosen as Values), (call) =>
    upsert(call, sources, chosen as Values),
  );
}
