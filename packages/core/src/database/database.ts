import type { Adapter } from '../adapter/adapter';
import type { AttachmentStore } from '../attachments/attachment';
import { ChangeLog, type ChangeLogOptions } from '../changes/change-log';
import { currentFrame, type Frame, inFrame, withSignal } from '../context/frame';
import { type EncryptionOptions, Keyring } from '../encryption/keyring';
import { rotateKeys, type RotateKeysOptions } from '../encryption/rotate-keys';
import { ModelDefinitionError, QueryError, TransactionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { quoteName, suggest } from '../errors/suggest';
import type { Loose } from '../metadata/loose';
import type { ModelConstructor } from '../metadata/options';
import { logOf } from '../observe/log';
import type { Logger, LogOptions, QueryEvent } from '../observe/query-event';
import { declaredPlanOf, planOf } from '../plan/compile-plan';
import { tableOf } from '../plan/compile-table';
import type { Plan } from '../plan/plan';
import { BaseRepository } from '../repository/base-repository';
import { markBuiltIn } from '../repository/dispatch';
import { Repository } from '../repository/repository';
import { NO_OPTIONS, type TransactionOptions } from '../transactions/options';
import { logError } from '../transactions/resource';
import { isDuration } from '../transactions/signals';
import { Transaction } from '../transactions/transaction';
import { UnitOfWork } from '../transactions/unit-of-work';
import { isList } from '../values/kinds';
import { requireFunction } from '../values/listeners';
import { DatabaseLink, defaults, links } from './link';
import { inReferenceOrder, tablesOf } from './schema';

const CLOSE_MILLISECONDS = 30_000;
const MOST_WATCHERS = 10_000;
const STORE_METHODS = ['write', 'read', 'remove'] as const;

export const DATABASE_OPTIONS = [
  'models',
  'onError',
  'encryption',
  'log',
  'tracing',
  'maxWatchers',
  'changeLog',
  'attachments',
];

/** What `new Database()` takes. */
export interface DatabaseOptions<A extends Adapter = Adapter> {
  /** The backend, such as `sqlite('app.db')`. */
  adapter: A;
  /** The models whose tables `syncSchema()` creates. One that a repository is made for is added by itself. */
  models?: readonly ModelConstructor[];
  /** Gets the failures that no caller can: those of listeners, of work after a commit and in the background. Defaults to `console.error`. */
  onError?: (error: unknown) => unknown;
  /** The keys of `@encrypted()` fields. */
  encryption?: EncryptionOptions;
  /** Logs each query, and warns of slow and repeated ones: with `true` to the console. */
  log?: boolean | Logger | LogOptions | undefined;
  /** `false` makes no spans, even where OpenTelemetry is set up. */
  tracing?: boolean;
  /** The most live queries open at once. Defaults to 10,000. */
  maxWatchers?: number;
  /** The models whose writes are recorded, so that `synced()` clients can fetch what has changed. */
  changeLog?: readonly ModelConstructor[] | ChangeLogOptions;
  /** Keeps the bytes of `@attachment()` fields, such as `attachmentStore.directory('uploads')` of `decorm/files`. */
  attachments?: AttachmentStore;
}

/** The repository that `db.repository(M)` gives on adapter `A`. */
export type RepositoryOf<A extends Adapter, M extends object> = A extends { readonly repositoryKind?: infer Kind }
  ? Kind & { readonly model: M } extends { readonly repository: infer R extends object }
    ? R
    : Repository<M>
  : Repository<M>;

/**
 * A backend and the models that it stores. It connects at first use.
 *
 * @example
 * const db = new Database({ adapter: sqlite('app.db'), models: [User, Post] });
 * await db.syncSchema();
 */
export class Database<A extends Adapter = Adapter> {
  readonly adapter: A;
  readonly #link: DatabaseLink;
  #closing: Promise<void> | undefined;

  constructor(options: DatabaseOptions<A>) {
    checkOptions('new Database', options, ['adapter', ...DATABASE_OPTIONS], ModelDefinitionError);
    const { adapter, models = [], onError = logError, encryption } = (options as DatabaseOptions<A> | undefined) ?? {};
    if (typeof adapter?.select !== 'function' || !isList(models)) {
      throw new ModelDefinitionError(
        'new Database takes an adapter and a list of models: { adapter: memory(), models: [User] }.',
      );
    }
    const { log = false, tracing = true, maxWatchers = MOST_WATCHERS, attachments } = options;
    if (typeof tracing !== 'boolean' || !isDuration(maxWatchers))
      throw new ModelDefinitionError(
        "A Database's tracing must be true or false, and maxWatchers a whole number above 0.",
      );
    if (attachments !== undefined && !STORE_METHODS.every((name) => typeof attachments?.[name] === 'function'))
      throw new ModelDefinitionError(
        "A Database's attachments takes a store, such as attachmentStore.directory('uploads') of decorm/files.",
      );
    this.adapter = adapter;
    const changeLog = options.changeLog === undefined ? undefined : new ChangeLog(adapter, options.changeLog);
    this.#link = new DatabaseLink(
      this,
      adapter,
      onError,
      encryption === undefined ? undefined : new Keyring(encryption),
      { tracing, maxWatchers, changeLog, attachments },
    );
    if (log !== false) this.#link.observer.listeners.add(logOf(log));
    links.set(this, this.#link);
    for (const modelClass of models) {
      const plan = declaredPlanOf(modelClass, "A Database's list of models");
      this.#link.plans.add(plan);
      this.#link.listed.add(plan);
    }
    for (const plan of changeLog?.plans ?? []) this.#link.plans.add(plan);
    const { seed } = adapter;
    if (seed) this.#link.prepare = () => this.#plant(seed);
    adapter.farSide?.attach?.(this.#link);
  }

  /** Sets, or with undefined clears, the Database of repositories that are made without one. */
  static setDefault(database: Database | undefined): void {
    defaults.link = database && links.get(database);
  }

  /** The repository of a model, given by class or by name: the backend's own subclass, or the one that was registered. */
  repository<M extends object, Own extends Adapter = A>(
    this: { adapter: Own },
    modelClass: ModelConstructor<M>,
  ): RepositoryOf<Own, M>;
  repository<M extends object = Loose, Own extends Adapter = A>(
    this: { adapter: Own },
    name: string,
  ): RepositoryOf<Own, M>;
  repository(model: ModelConstructor | string): unknown {
    const plan = typeof model === 'string' ? this.#planNamed(model) : declaredPlanOf(model, 'db.repository');
    let repository = this.#link.repositories.get(plan);
    if (!repository) {
      const RepositoryClass = (this.adapter.repositoryClass ?? Repository) as typeof Repository;
      this.#link.repositories.set(plan, (repository = new RepositoryClass(plan.modelClass, this)));
    }
    return repository;
  }

  /** Installs your own repository for its model, which includes, nested creates and cascades then use too. A class is constructed with this Database. */
  register<R extends { readonly class: ModelConstructor }>(repository: R | (new (database: this) => R)): R {
    const instance = typeof repository === 'function' ? new repository(this) : repository;
    if (!(instance instanceof BaseRepository)) {
      throw new ModelDefinitionError('db.register takes a subclass of Repository, or an instance of one.');
    }
    this.#link.repositories.set(planOf(instance.class), instance);
    return instance;
  }

  /** Adds the tables, columns, indexes and constraints that the models need, all or none. It never drops anything. */
  async syncSchema(): Promise<void> {
    await this.#link.gate.track(this.#sync(currentFrame()));
  }

  /** Whether the model's table exists. */
  async hasTable(modelClass: ModelConstructor): Promise<boolean> {
    const table = tableOf(declaredPlanOf(modelClass, 'db.hasTable'));
    return this.#link.send(currentFrame(), 'read', (adapter, scope) => adapter.schema.hasTable(table, scope));
  }

  /**
   * Runs `work` in a transaction, which every repository that it calls joins. Inside another it is a savepoint.
   *
   * @example
   * await db.transaction(async () => {
   *   await accounts.patch(from, { balance: Op.increment(-10) });
   *   await accounts.patch(to, { balance: Op.increment(10) });
   * });
   */
  transaction<T>(
    work: (transaction: Transaction) => T | PromiseLike<T>,
    options: TransactionOptions = NO_OPTIONS,
  ): Promise<T> {
    return Transaction.run(['Database', 'transaction'], work, options, this.#link.resource);
  }

  /**
   * Encrypts under the current key every value that has another, and gives the number of rows by model. It commits batch
   * by batch while the database stays in use, and after an interruption goes on where it was.
   */
  rotateKeys(options: RotateKeysOptions = {}): Promise<Record<string, number>> {
    return rotateKeys(this.#link, options);
  }

  /**
   * Tells `listener` of each request to the backend once it has ended, and gives a function that stops that.
   *
   * @example
   * db.on('query', ({ statement, duration, rows }) => histogram.record(duration));
   */
  on(event: 'query', listener: (event: QueryEvent) => unknown, options: { values?: boolean } = {}): () => void {
    if (event !== 'query')
      throw new QueryError("db.on takes 'query'. For the events of a model, use its repository's on().");
    requireFunction("a Database's queries", listener);
    checkOptions('db.on', options, ['values'], QueryError);
    return this.#link.observer.listeners.add({ wantsValues: options.values === true, write: (one) => listener(one) });
  }

  /** Resolves if the backend answers, and otherwise rejects as any call would. */
  async ping(options: { signal?: AbortSignal } = {}): Promise<void> {
    checkOptions('db.ping', options, ['signal'], QueryError);
    await this.#link.send(withSignal(currentFrame(), options.signal), 'read', async (adapter, scope) =>
      adapter.ping?.(scope),
    );
  }

  /**
   * Refuses new calls, closes live queries, lets running calls and transactions finish, and ends the backend's connections. What is still
   * running after `timeout` milliseconds, 30,000 by default, is rolled back.
   */
  async close(options: { timeout?: number } = {}): Promise<void> {
    checkOptions('db.close', options, ['timeout'], QueryError);
    const { timeout = CLOSE_MILLISECONDS } = options;
    if (!isDuration(timeout, 0)) throw new QueryError("db.close's timeout must be a whole number of milliseconds.");
    if (currentFrame().unit?.mayUse(this.#link.resource)) {
      throw new TransactionError('db.close() would wait for the transaction that it is called in. Call it afterwards.');
    }
    this.#link.watchers.closeAll();
    await (this.#closing ??= this.#link.gate.close(timeout).then(() => this.adapter.close()));
  }

  #planNamed(name: string): Plan {
    const plans = [...this.#link.plans];
    const plan = plans.findLast((candidate) => candidate.name === name);
    if (plan) return plan;
    const known = plans.map((candidate) => candidate.name);
    throw new ModelDefinitionError(`This Database has no model ${quoteName(name)}. ${suggest(name, known)}`);
  }

  async #sync(frame: Frame): Promise<void> {
    const tables = tablesOf(this.#link);
    // A server has the tables, and the same start-up code should run on any adapter.
    if (this.#link.farSide?.answer) return;
    const unit = new UnitOfWork(frame.unit, { savepoint: false });
    await unit.run(() =>
      this.#link.send({ ...frame, unit }, 'write', (adapter, scope) => adapter.schema.sync(tables, scope)),
    );
  }

  async #plant(seed: NonNullable<Adapter['seed']>): Promise<void> {
    const rows = new Map(Object.entries(seed).map(([name, list]) => [this.#planNamed(name), list]));
    const frame = { seeding: this.#link, isUnruled: true, unit: new UnitOfWork(undefined, { savepoint: false }) };
    await frame.unit.run(async () => {
      await this.#sync(frame);
      for (const plan of inReferenceOrder(rows.keys())) {
        const repository = this.repository(plan.modelClass) as Repository<object>;
        await inFrame(frame, () => repository.createAll(rows.get(plan) ?? []));
      }
    });
  }
}

markBuiltIn(Database.prototype);
