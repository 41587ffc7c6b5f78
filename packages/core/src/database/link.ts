import type { Adapter, RequestScope } from '../adapter/adapter';
import type { FarSide } from '../adapter/far-side';
import { Intercepted, isWrite, perform } from '../adapter/intercepted';
import type { AttachmentStore } from '../attachments/attachment';
import type { ChangeLog } from '../changes/change-log';
import type { ChangeSet } from '../changes/change-set';
import { type ChangeHub, hubOf } from '../changes/hub';
import type { Frame } from '../context/frame';
import { EncryptingAdapter } from '../encryption/encrypting-adapter';
import type { Keyring } from '../encryption/keyring';
import { CacheMissError, ModelDefinitionError } from '../errors/errors';
import { Watchers } from '../live/watchers';
import { Observer } from '../observe/observer';
import type { Origin } from '../pipeline/call';
import type { Plan } from '../plan/plan';
import { Gate } from '../transactions/gate';
import { type Access, type Resource, resourceOf } from '../transactions/resource';
import { send } from '../transactions/send';
import { atOnce, type Eventual, promised } from '../values/eventual';
import type { Database } from './database';

const everyLink = new Set<WeakRef<DatabaseLink>>();
const collected = new FinalizationRegistry<WeakRef<DatabaseLink>>((reference) => everyLink.delete(reference));

export type Request<T> = (adapter: Adapter, scope: RequestScope) => Promise<T>;

interface LinkOptions {
  readonly tracing: boolean;
  readonly maxWatchers: number;
  readonly changeLog: ChangeLog | undefined;
  readonly attachments: AttachmentStore | undefined;
}

/** The part of a Database that repositories use: its models, and the way to its adapter. */
export class DatabaseLink {
  readonly plans = new Set<Plan>();
  /** The models that were named in `models`, as against those that a repository was just made for. */
  readonly listed = new Set<Plan>();
  /** By model, both the registered ones and the backend's own. */
  readonly repositories = new Map<Plan, object>();
  readonly resource: Resource;
  readonly gate = new Gate();
  readonly hub: ChangeHub;
  readonly observer: Observer;
  readonly watchers: Watchers;
  readonly farSide: FarSide | undefined;
  readonly changeLog: ChangeLog | undefined;
  readonly attachments: AttachmentStore | undefined;
  /** Work that has to finish before the first request. */
  prepare: (() => Promise<void>) | undefined;
  #preparing: Promise<void> | undefined;
  readonly #recipient: Adapter;

  constructor(
    readonly database: Database,
    readonly adapter: Adapter,
    readonly onError: (error: unknown) => unknown,
    readonly keyring: Keyring | undefined,
    { tracing, maxWatchers, changeLog, attachments }: LinkOptions,
  ) {
    const logged = changeLog?.recording() ?? adapter;
    this.#recipient = keyring ? new EncryptingAdapter(logged, keyring) : logged;
    this.changeLog = changeLog;
    this.attachments = attachments;
    this.farSide = adapter.farSide;
    if (this.farSide) farSides.isInUse = true;
    this.hub = hubOf(adapter.transactions);
    this.hub.owner = adapter.transactions;
    this.observer = new Observer(adapter, onError, tracing);
    this.watchers = new Watchers(maxWatchers);
    const { gate, observer } = this;
    const whenSeeded = (): Promise<void> | undefined => this.#prepared();
    this.resource = resourceOf(adapter.transactions, { gate, observer, onError, changeLog, whenSeeded });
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

  /** Sends a request that closing then waits for. */
  send<T>(frame: Frame, access: Access, request: Request<T>, origin?: Origin): Promise<T> {
    const preparing = this.#preparingFor(frame);
    if (preparing) return preparing.then(() => this.send(frame, access, request, origin));
    return this.gate.track(promised(() => this.sendTracked(frame, access, request, origin)));
  }

  /** For a request that is part of work which closing already waits for. */
  sendTracked<T>(frame: Frame, access: Access, request: Request<T>, origin: Origin | undefined): Eventual<T> {
    if (this.#preparingFor(frame)) return this.send(frame, access, request, origin);
    return send(this.resource, frame, access, (scope, changes) => {
      const isFollowed = changes !== undefined || frame.reading !== undefined || this.observer.isOn;
      return atOnce(request(isFollowed ? this.#following(frame, changes, origin) : this.#recipient, scope));
    });
  }

  #preparingFor(frame: Frame): Promise<void> | undefined {
    return this.prepare && frame.seeding !== this ? this.#prepared() : undefined;
  }

  /** The adapter for one request, behind those who want to know what that is. */
  #following(frame: Frame, changes: ChangeSet | undefined, origin: Origin | undefined): Adapter {
    const { hub, observer } = this;
    const adapter = this.#recipient;
    return new Intercepted(adapter, (exchange, scope) => {
      const { table } = exchange.request;
      if (scope.cache === 'only' && !hub.isCached(table))
        throw new CacheMissError(
          `No cache keeps ${table.model}. Put cached() around the adapter, and among its models.`,
        );
      if (!isWrite(exchange)) frame.reading?.interests?.add(hub, exchange.request);
      const sent = observer.isOn
        ? observer.request(adapter, exchange, scope, frame, origin)
        : perform(adapter, exchange, scope);
      return changes && isWrite(exchange) ? sent.then((result) => (changes.addWrite(exchange, result), result)) : sent;
    });
  }

  #prepared(): Promise<void> | undefined {
    return (this.#preparing ??= this.prepare?.().then(() => (this.prepare = undefined)));
  }
}

export const links = new WeakMap<object, DatabaseLink>();

/** A program that has none is spared looking for one in every call. */
export const farSides = { isInUse: false };

export const defaults: { link?: DatabaseLink } = {};
