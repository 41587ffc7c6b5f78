import { can } from '../access/can';
import type { BeginOptions } from '../adapter/adapter';
import { listenTo, type ModelEvent } from '../changes/events';
import { Context } from '../context/context';
import { currentFrame } from '../context/frame';
import type { Operation } from '../metadata/draft';
import type { Loose } from '../metadata/loose';
import type { ModelConstructor } from '../metadata/options';
import { restore } from '../pipeline/restore';
import { describeModel, type FieldDescription } from '../plan/describe';
import { build, fromModel } from '../model/populate';
import { Host, hostOf } from '../pipeline/host';
import { keyFieldsOf } from '../pipeline/keys';
import { declaredPlanOf } from '../plan/compile-plan';
import type { FieldName, Input, Key } from '../query/types';
import { removeInShape, shapedCall, writeInShape } from '../reads/written-shape';
import { promised } from '../values/eventual';
import { callOf, only } from './calls';
import { eachInTurn, prefixOfEach, prefixOfKey, prefixOfModel, suffixOfModel } from './default-hooks';
import { dispatch, markBuiltIn, wrapStorageMethods } from './dispatch';
import { offerToFarSide } from './far-calls';

/** The eight operations that every repository has. */
export interface BulkCrudOperator<M> {
  create(model: Input<M>, ...args: unknown[]): Promise<M>;
  read(key: Key, ...args: unknown[]): Promise<M>;
  update(model: Input<M>, ...args: unknown[]): Promise<M>;
  delete(key: Key, ...args: unknown[]): Promise<M>;
  createAll(models: readonly Input<M>[], ...args: unknown[]): Promise<M[]>;
  readAll(keys: readonly Key[], ...args: unknown[]): Promise<M[]>;
  updateAll(models: readonly Input<M>[], ...args: unknown[]): Promise<M[]>;
  deleteAll(keys: readonly Key[], ...args: unknown[]): Promise<M[]>;
}

/**
 * A repository over storage of your own. Write four methods that only store and fetch; every call from outside then
 * gets validation, hashing, versions and handlers around them.
 *
 * @example
 * class UserStore extends BaseRepository<User> {
 *   constructor() { super(User); }
 *   async create(user: Input<User>, ...args: unknown[]) { … }
 *   …
 * }
 */
export abstract class BaseRepository<M extends object, C = Context> implements BulkCrudOperator<M> {
  constructor(modelClass: ModelConstructor<M>) {
    new Host(this, declaredPlanOf(modelClass, new.target.name), wrapStorageMethods(this));
  }

  /** The model's class. */
  get class(): ModelConstructor<M> {
    return hostOf(this).plan.modelClass as ModelConstructor<M>;
  }

  /** The name of the key's field; of a composite key, the first. */
  get pk(): FieldName<M> {
    return keyFieldsOf(hostOf(this).plan)[0]?.name as FieldName<M>;
  }

  /** The description of that field. */
  get pkProps(): FieldDescription {
    return describeModel(this.class).fields[this.pk] as FieldDescription;
  }

  /** Inserts a row. An existing key is a conflict. */
  abstract create(model: Input<M>, ...args: unknown[]): Promise<M>;
  /** Fetches a row by key. A missing one is a NotFoundError. */
  abstract read(key: Key, ...args: unknown[]): Promise<M>;
  /** Writes what has changed in a loaded model, or the fields of a plain object. Undefined keeps, and null clears. */
  abstract update(model: Input<M>, ...args: unknown[]): Promise<M>;
  /** Removes a row and gives it back. A missing one is a NotFoundError. */
  abstract delete(key: Key, ...args: unknown[]): Promise<M>;

  /** Creates several rows, with results in their order. All are validated before any is stored. */
  createAll(models: readonly Input<M>[], ...args: unknown[]): Promise<M[]> {
    return dispatch(this, 'createAll', models, args);
  }

  /** Fetches several rows, in the order of their keys. */
  readAll(keys: readonly Key[], ...args: unknown[]): Promise<M[]> {
    return dispatch(this, 'readAll', keys, args);
  }

  /** Updates several rows, with results in their order. */
  updateAll(models: readonly Input<M>[], ...args: unknown[]): Promise<M[]> {
    return dispatch(this, 'updateAll', models, args);
  }

  /** Removes several rows, and gives them back in the order of their keys. */
  deleteAll(keys: readonly Key[], ...args: unknown[]): Promise<M[]> {
    return dispatch(this, 'deleteAll', keys, args);
  }

  /** Brings back a row of a model with `@deletedAt()`, and all that its delete took along. */
  restore(key: Key, ...args: unknown[]): Promise<M> {
    return promised(() => {
      const { call, shape } = shapedCall(hostOf(this), 'restore', 'update', false, args);
      return call.tracked(() => writeInShape(call, shape, (inner) => restore(inner, key)), only<M>);
    });
  }

  /** Removes a row for good, whether or not it has been deleted. */
  purge(key: Key, ...args: unknown[]): Promise<M> {
    return promised(() => {
      const { call, shape } = shapedCall(hostOf(this), 'purge', 'delete', false, args);
      const purging = call.reaching({ sees: 'readable', deleted: 'include' });
      return purging.tracked(() => removeInShape(purging, [key], shape, true), only<M>);
    });
  }

  /**
   * Whether the rules would allow an operation, on a row or else on any. It writes nothing, and runs no handlers or
   * validation. A model's unsaved changes count for `'update'`.
   *
   * @example
   * const showsEditButton = await posts.can('update', post);
   */
  can(
    operation: Operation | 'restore' | 'purge',
    ...args: [modelOrKey?: Input<M> | Key, ...args: unknown[]]
  ): Promise<boolean> {
    return promised(() => {
      const hasSubject = args.length > 0 && !(args[0] instanceof Context);
      return can(callOf(this, 'read', args.slice(hasSubject ? 1 : 0)), operation, hasSubject ? [args[0]] : []);
    });
  }

  /**
   * Calls `listener` for each row that this process writes, by any path, once that is committed. Gives a function that
   * stops that. The write does not wait for it, and its failure goes to the Database's `onError`.
   *
   * @example
   * const unsubscribe = users.on('created', (user, context) => mailer.welcome(user));
   */
  on(event: ModelEvent, listener: (model: M, context: C) => unknown): () => void {
    return listenTo(hostOf(this), event, listener);
  }

  toString(): string {
    return `${hostOf(this).plan.name} Repository`;
  }

  /** A new model with the fields of `next` over those of `old`. If overridden, every update merges through it. */
  protected merge(old: M, next: Input<M>): M {
    return fromModel(build(hostOf(this).plan, old), next) as M;
  }

  /** Runs the before-handlers, and gives the arguments to go on with. */
  protected createPrefix(model: M, ...args: unknown[]): Promise<[M, ...unknown[]]> {
    return prefixOfModel(this, 'create', model, args);
  }

  protected readPrefix(key: Loose, ...args: unknown[]): Promise<[Loose, ...unknown[]]> {
    return prefixOfKey(this, 'read', key as Key, args);
  }

  /** `model` is the stored row with the changes applied. */
  protected updatePrefix(model: M, ...args: unknown[]): Promise<[M, ...unknown[]]> {
    return prefixOfModel(this, 'update', model, args);
  }

  protected deletePrefix(key: Loose, ...args: unknown[]): Promise<[Loose, ...unknown[]]> {
    return prefixOfKey(this, 'delete', key as Key, args);
  }

  /** Runs the after-handlers, and gives what the caller gets. */
  protected createSuffix(result: M, context: C): Promise<M> {
    return suffixOfModel(this, 'create', result, context);
  }

  /** Runs for every row that is loaded, by key or by a query. */
  protected readSuffix(result: M, context: C): Promise<M> {
    return suffixOfModel(this, 'read', result, context);
  }

  protected updateSuffix(result: M, context: C): Promise<M> {
    return suffixOfModel(this, 'update', result, context);
  }

  protected deleteSuffix(result: M, context: C): Promise<M> {
    return suffixOfModel(this, 'delete', result, context);
  }

  /** Each bulk hook calls the single one for every item. */
  protected createAllPrefix(models: M[], ...args: unknown[]): Promise<[M[], ...unknown[]]> {
    return prefixOfEach(models, args, (model) => this.createPrefix(model, ...args));
  }

  protected readAllPrefix(keys: Loose[], ...args: unknown[]): Promise<[Loose[], ...unknown[]]> {
    return prefixOfEach(keys, args, (key) => this.readPrefix(key, ...args));
  }

  protected updateAllPrefix(models: M[], ...args: unknown[]): Promise<[M[], ...unknown[]]> {
    return prefixOfEach(models, args, (model) => this.updatePrefix(model, ...args));
  }

  protected deleteAllPrefix(keys: Loose[], ...args: unknown[]): Promise<[Loose[], ...unknown[]]> {
    return prefixOfEach(keys, args, (key) => this.deletePrefix(key, ...args));
  }

  protected createAllSuffix(results: M[], context: C): Promise<M[]> {
    return eachInTurn(results, (result) => this.createSuffix(result, context));
  }

  protected readAllSuffix(results: M[], context: C): Promise<M[]> {
    return eachInTurn(results, (result) => this.readSuffix(result, context));
  }

  protected updateAllSuffix(results: M[], context: C): Promise<M[]> {
    return eachInTurn(results, (result) => this.updateSuffix(result, context));
  }

  protected deleteAllSuffix(results: M[], context: C): Promise<M[]> {
    return eachInTurn(results, (result) => this.deleteSuffix(result, context));
  }

  /** Supply this, `commit` and `rollback` to join transactions and to make bulk writes all or nothing. Throw if you cannot give what `options` asks. */
  protected begin?(options: BeginOptions): unknown;
  protected commit?(handle: unknown): unknown;
  protected rollback?(handle: unknown): unknown;

  /** Repositories that set this to the same object, such as their connection, can share a transaction. */
  declare protected readonly transactionOwner?: object;

  /** What `begin` resolved to for the current transaction, and undefined outside one. */
  protected get handle(): Loose {
    const { resource } = hostOf(this);
    return resource && currentFrame().unit?.handleOf(resource);
  }
}

offerToFarSide(BaseRepository.prototype);
markBuiltIn(BaseRepository.prototype);
