import type { Adapter, RequestScope } from '../adapter/adapter';
import type { Frame } from '../context/frame';
import { EncryptingAdapter } from '../encryption/encrypting-adapter';
import type { Keyring } from '../encryption/keyring';
import { ModelDefinitionError } from '../errors/errors';
import type { Plan } from '../plan/plan';
import { Gate } from '../transactions/gate';
import { type Access, type Resource, resourceOf } from '../transactions/resource';
import { send } from '../transactions/send';
import type { Database } from './database';

const everyLink = new Set<WeakRef<DatabaseLink>>();
const collected = new FinalizationRegistry<WeakRef<DatabaseLink>>((reference) => everyLink.delete(reference));

/** The part of a Database that repositories use: its models, and the way to its adapter. */
export class DatabaseLink {
  readonly plans = new Set<Plan>();
  /** The models that were named in `models`, as against those that a repository was just made for. */
  readonly listed = new Set<Plan>();
  /** By model, both the registered ones and the backend's own. */
  readonly repositories = new Map<Plan, object>();
  readonly resource: Resource;
  readonly gate = new Gate();
  /** Work that has to finish before the first request. */
  prepare: (() => Promise<void>) | undefined;
  #preparing: Promise<void> | undefined;
  readonly #recipient: Adapter;

  constructor(
    readonly database: Database,
    readonly adapter: Adapter,
    readonly onError: (error: unknown) => unknown,
    readonly keyring: Keyring | undefined,
  ) {
    this.#recipient = keyring ? new EncryptingAdapter(adapter, keyring) : adapter;
    this.resource = resourceOf(adapter.transactions, { gate: this.gate, onError, whenSeeded: () => this.#prepared() });
    const reference = new WeakRef(this);
    everyLink.add(reference);
    collected.register(this, reference);
  }

  /** The Database that keeps a model to which one of ours is related. */
  homeOf(from: Plan, target: Plan): DatabaseLink {
    if (this.plans.has(target) || this.repositories.has(target) || this.listed.size === 0) return this;
    // One that has both models is another copy of this Database, such as another tenant's.
    const [home = this, ...others] = [...everyLink]
      .flatMap((reference) => reference.deref() ?? [])
      .filter(({ gate, listed }) => !gate.isClosed && listed.has(target) && !listed.has(from));
    if (others.length === 0) return home;
    throw new ModelDefinitionError(
      `${from.name} is related to ${target.name}, which several other Databases have. ` +
        `Say which is meant: db.register(other.repository(${target.name})).`,
    );
  }

  /** `isTracked` says that closing already waits for the work that this is part of. */
  send<T>(
    frame: Frame,
    access: Access,
    request: (adapter: Adapter, scope: RequestScope) => Promise<T>,
    isTracked = false,
  ): Promise<T> {
    const preparing = this.prepare && frame.seeding !== this ? this.#prepared() : undefined;
    if (preparing) return preparing.then(() => this.send(frame, access, request));
    const sent = send(this.resource, frame, access, (scope) => request(this.#recipient, scope));
    return isTracked ? sent : this.gate.track(sent);
  }

  #prepared(): Promise<void> | undefined {
    return (this.#preparing ??= this.prepare?.().then(() => (this.prepare = undefined)));
  }
}

export const links = new WeakMap<object, DatabaseLink>();

export const defaults: { link?: DatabaseLink } = {};
