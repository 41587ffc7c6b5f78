import type { FarSide } from '../adapter/far-side';
import type { TableSchema } from '../adapter/table-schema';
import { listenersOf } from '../changes/events';
import { defaults, farSides, type DatabaseLink } from '../database/link';
import { ModelDefinitionError, UnsupportedError } from '../errors/errors';
import type { Operation } from '../metadata/draft';
import { EVENTS, handlersOf, type HandlerTable } from '../operations/operations';
import { tableOf } from '../plan/compile-table';
import type { Plan } from '../plan/plan';
import type { Resource } from '../transactions/resource';
import { builtInMethods, viewed } from '../transactions/view';

export type StorageMethod = Operation | `${Operation}All`;
export type AnyMethod = (this: object, ...args: unknown[]) => unknown;

const NO_HANDLERS: HandlerTable = Object.freeze({});

const hosts = new WeakMap<object, Host>();

export function hostOf(repository: object): Host {
  const host = hosts.get(repository) ?? hosts.get(viewed.get(repository) ?? repository);
  if (host) return host;
  throw new ModelDefinitionError(
    'A repository method was called on something else. Bind it, or call it on the repository.',
  );
}

/** Whether the rows of a model to which `from` is related are in this Database. */
export function keeps(link: DatabaseLink, from: Plan, target: Plan): boolean {
  const repository = link.repositories.get(target);
  if (!repository) return link.homeOf(from, target) === link;
  const host = hostOf(repository);
  return !host.storesItself('create') && host.link === link;
}

type Hooks = Readonly<Record<`${Operation}${'' | 'All'}${'Prefix' | 'Suffix'}`, object>>;

/** Spelt out, since every call asks, and looking a method up by a computed name is slow. */
const HOOKS_OF: Record<Operation, (repository: Hooks) => object[]> = {
  create: (one) => [one.createPrefix, one.createSuffix, one.createAllPrefix, one.createAllSuffix],
  read: (one) => [one.readPrefix, one.readSuffix, one.readAllPrefix, one.readAllSuffix],
  update: (one) => [one.updatePrefix, one.updateSuffix, one.updateAllPrefix, one.updateAllSuffix],
  delete: (one) => [one.deletePrefix, one.deleteSuffix, one.deleteAllPrefix, one.deleteAllSuffix],
};

function areSame(left: readonly object[], right: readonly object[]): boolean {
  return left[0] === right[0] && left[1] === right[1] && left[2] === right[2] && left[3] === right[3];
}

/** What runs around an operation, and what that was drawn from. A handler or an override can come at any time. */
interface HookCheck {
  readonly handlers: HandlerTable;
  readonly hooks: readonly object[];
  readonly hasHooks: boolean;
  readonly overrides: Readonly<Record<'Prefix' | 'Suffix', boolean>>;
}

/** A repository as the pipeline sees it: its model, its database, and what its subclass has overridden. */
export class Host {
  #link: DatabaseLink | undefined;
  #hasOwnDatabase = false;
  readonly #hasStorage: boolean;
  #table: TableSchema | undefined;
  #resource: Resource | undefined;
  readonly #hookChecks: Record<Operation, HookCheck | undefined> = {
    create: undefined,
    read: undefined,
    update: undefined,
    delete: undefined,
  };

  constructor(
    readonly repository: object,
    readonly plan: Plan,
    /** The user's storage methods, unwrapped. */
    readonly storage: Partial<Record<StorageMethod, AnyMethod>>,
  ) {
    hosts.set(repository, this);
    this.#hasStorage = Object.keys(storage).length > 0;
  }

  get table(): TableSchema {
    return (this.#table ??= tableOf(this.plan));
  }

  attach(link: DatabaseLink): void {
    this.#link = link;
    this.#hasOwnDatabase = true;
    link.plans.add(this.plan);
  }

  get link(): DatabaseLink {
    if (!this.#hasOwnDatabase && (!this.#link || this.#link.gate.isClosed) && defaults.link) {
      this.#link = defaults.link;
      this.#link.plans.add(this.plan);
    }
    if (this.#link) return this.#link;
    throw new ModelDefinitionError(
      `The repository of ${this.plan.name} has no database. Pass one to its constructor, or call Database.setDefault(db).`,
    );
  }

  get linkIfAny(): DatabaseLink | undefined {
    return this.#link ?? defaults.link;
  }

  get farSide(): FarSide | undefined {
    if (!farSides.isInUse || this.storesItself('create')) return undefined;
    return this.linkIfAny && this.link.farSide;
  }

  /** Those that run in this process. */
  get handlers(): HandlerTable {
    return this.farSide ? NO_HANDLERS : handlersOf(this.plan);
  }

  /** The repository of a related model, wherever that is kept. */
  visit(target: Plan): Host {
    if (target === this.plan) return this;
    const other = hostOf(this.link.homeOf(this.plan, target).database.repository(target.modelClass));
    if (!this.farSide || other.farSide) return other;
    // A client's calls are past the access rules, which must not carry over to rows that no server guards.
    throw new UnsupportedError(
      `${this.plan.name} is a server's, and ${target.name} is kept here, so no call can span them. Read them apart.`,
    );
  }

  /** The repository of a related model, which has to be in the same Database. */
  join(target: Plan): Host {
    if (this.sharesDatabaseWith(target)) return this.visit(target);
    throw new UnsupportedError(
      `${this.plan.name} and ${target.name} are not in one Database, so no filter, order or nested create can span ` +
        `them. An include can; or find the keys of ${target.name} first, and pass them to Op.in().`,
    );
  }

  sharesDatabaseWith(target: Plan): boolean {
    return !this.storesItself('create') && (target === this.plan || keeps(this.link, this.plan, target));
  }

  /** The user's own transactions, if the subclass supplies them. */
  get resource(): Resource | undefined {
    if (this.#resource || !this.method('begin')) return this.#resource;
    if (!this.method('commit') || !this.method('rollback')) {
      throw new ModelDefinitionError(
        `The repository of ${this.plan.name} has begin(), so it needs commit() and rollback() too.`,
      );
    }
    return (this.#resource = {
      identity: (Reflect.get(this.repository, 'transactionOwner') as object | undefined) ?? this.repository,
      hasSavepoints: false,
      transactions: {
        begin: async (options) => await this.invoke('begin', options),
        commit: async (handle) => void (await this.invoke('commit', handle)),
        rollback: async (handle) => void (await this.invoke('rollback', handle)),
      },
    });
  }

  method(name: string): AnyMethod | undefined {
    const member: unknown = Reflect.get(this.repository, name);
    return typeof member === 'function' ? (member as AnyMethod) : undefined;
  }

  invoke(name: string, ...args: unknown[]): unknown {
    return this.method(name)?.apply(this.repository, args);
  }

  overrides(name: string): boolean {
    const method = this.method(name);
    return method !== undefined && !builtInMethods.has(method);
  }

  /** The rows of this operation live in the subclass, not in a database. */
  storesItself(operation: Operation): boolean {
    return !this.#hasOwnDatabase && this.storage.read !== undefined && this.storage[operation] !== undefined;
  }

  overridesStorage(operation: Operation, bulk: boolean): boolean {
    if (!this.#hasStorage) return false;
    return this.storage[operation] !== undefined || (bulk && this.storage[`${operation}All`] !== undefined);
  }

  /** Whether handlers, or an overridden Prefix or Suffix, have to be run. */
  hasHooks(operation: Operation): boolean {
    return this.#checkHooks(operation).hasHooks;
  }

  /** Whether the single or the bulk one is overridden. */
  overridesHook(operation: Operation, side: 'Prefix' | 'Suffix'): boolean {
    return this.#checkHooks(operation).overrides[side];
  }

  #checkHooks(operation: Operation): HookCheck {
    const { handlers } = this;
    const hooks = HOOKS_OF[operation](this.repository as Hooks);
    const known = this.#hookChecks[operation];
    return known?.handlers === handlers && areSame(hooks, known.hooks)
      ? known
      : this.#findHooks(operation, handlers, hooks);
  }

  #findHooks(operation: Operation, handlers: HandlerTable, hooks: readonly object[]): HookCheck {
    const isOverridden = (side: string): boolean =>
      this.overrides(operation + side) || this.overrides(`${operation}All${side}`);
    const overrides = { Prefix: isOverridden('Prefix'), Suffix: isOverridden('Suffix') };
    const hasHooks =
      overrides.Prefix || overrides.Suffix || Object.values(EVENTS[operation]).some((event) => handlers[event]);
    return (this.#hookChecks[operation] = { handlers, hooks, hasHooks, overrides });
  }

  /** A store of attachments counts too: it has to hear of each row, inside a unit of work. */
  runsUserCode(operation: Operation, bulk: boolean): boolean {
    if (operation !== 'read' && this.plan.attached.length > 0) return true;
    return (
      this.hasHooks(operation) || this.overridesStorage(operation, bulk) || listenersOf(this, operation) !== undefined
    );
  }
}
