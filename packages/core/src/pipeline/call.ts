import { Caller } from '../access/caller';
import { Clearance, type Reach, READABLE, Sight } from '../access/sight';
import type { Filter } from '../adapter/filter';
import type { TableSchema } from '../adapter/table-schema';
import { type Trail, trails } from '../adapter/trail';
import { withFiles } from '../attachments/with-files';
import { Context, noteOperation } from '../context/context';
import { currentFrame, type Frame, FRESH, inFrame, withSignal } from '../context/frame';
import type { Request } from '../database/link';
import { noKeys } from '../encryption/encrypted-tables';
import { UnsupportedError } from '../errors/errors';
import type { Operation } from '../metadata/draft';
import type { Plan } from '../plan/plan';
import { cacheModeOf, deletedOf } from '../query/compile-query';
import { allOf } from '../query/filters';
import { type Gate, tick } from '../transactions/gate';
import type { Access } from '../transactions/resource';
import { UnitOfWork } from '../transactions/unit-of-work';
import { after, type Eventual, promised } from '../values/eventual';
import { isPlainObject, isPromiseLike } from '../values/kinds';
import type { Host } from './host';
import { LockedRows } from './locked-rows';

/** The call from outside that a request serves. */
export interface Origin {
  readonly isWrite: boolean;
  /** The unit of work that it was made in, as opposed to one that it opens. */
  readonly unit: UnitOfWork | undefined;
  /** Under an identity map, the `tick` of its latest request. */
  askedAt: number;
  /** Under an identity map, whether it has sent a write or taken a lock. */
  hasLocked: boolean;
  trail: Trail | undefined;
}

/** What a call shares with those that it is made of. */
interface Whole extends Origin {
  readonly time: number;
  /** The gate that it is holding, so that its steps need not. */
  gate: Gate | undefined;
  clearance: Clearance | undefined;
}

/** One call of a repository from outside. */
export class Call {
  readonly plan: Plan;
  /** What was ambient, and the unit of work that this call's requests go to. */
  readonly outer: Frame;
  /** The Context that the caller passed. */
  readonly givenContext: Context | undefined;
  /** The errors with which a user's store said that keys are missing, to be passed on as they are. */
  missing: Map<unknown, Error> | undefined;
  #reach = READABLE;
  #args: readonly unknown[];
  #context: Context | undefined;
  #frame: Frame | undefined;
  #previous: LockedRows | undefined;
  readonly #whole: Whole;

  constructor(
    readonly host: Host,
    readonly operation: Operation,
    readonly bulk: boolean,
    args: readonly unknown[],
    outer: Frame = currentFrame(),
    origin?: Call,
  ) {
    this.plan = host.plan;
    this.outer = outer.since === undefined ? { ...outer, since: tick() } : outer;
    this.#args = args;
    this.#whole = origin
      ? origin.#whole
      : {
          isWrite: operation !== 'read',
          unit: outer.unit,
          askedAt: outer.identities ? tick() : 0,
          hasLocked: false,
          time: Date.now(),
          gate: undefined,
          clearance: undefined,
          trail: undefined,
        };
    const last = args.length > 0 ? args.at(-1) : undefined;
    if (last instanceof Context) this.#context = this.givenContext = last;
  }

  get origin(): Origin {
    return this.#whole;
  }

  /** Undefined in a program without replicas. A call that a handler makes goes on with that of the handler's own. */
  get trail(): Trail | undefined {
    return trails.areInUse ? (this.#whole.trail ??= this.outer.call?.trail ?? { source: undefined }) : undefined;
  }

  get timestamp(): Date {
    return new Date(this.#whole.time);
  }

  /** The stored rows that an update or delete has locked, by key. */
  get previous(): LockedRows {
    return (this.#previous ??= new LockedRows());
  }

  get table(): TableSchema {
    return this.host.table;
  }

  get clearance(): Clearance {
    return (this.#whole.clearance ??= new Clearance(new Caller(this)));
  }

  get reach(): Reach {
    return this.#reach;
  }

  /** Where this call's queries are compiled. */
  get vantage(): Sight {
    return new Sight(this.host, this, this.#reach);
  }

  /** The matching rows among those that this call reaches. No filter goes to an adapter without it. */
  within(where: Filter): Filter {
    return this.plan.isScoped ? allOf([where, this.vantage.scope]) : where;
  }

  get context(): Context {
    return (this.#context ??= this.outer.link?.context.child() ?? new Context());
  }

  /** The caller's extra arguments, which always end in a Context. */
  get args(): readonly unknown[] {
    return (this.#args = this.withContext(this.#args));
  }

  set args(args: readonly unknown[]) {
    this.#args = args;
  }

  get frame(): Frame {
    if (this.#frame) return this.#frame;
    const { context, operation, outer } = this;
    noteOperation(context, operation);
    const link = { context, operation, time: this.#whole.time, outer: outer.link, session: outer.link?.session };
    // A query's options are not its handlers', but what they read is part of a live query.
    const reading = outer.reading?.interests && outer.reading;
    return (this.#frame = { ...outer, link, call: this, storing: undefined, noWait: undefined, reading });
  }

  withContext(args: readonly unknown[]): readonly unknown[] {
    return args.at(-1) instanceof Context ? args : [...args, this.context];
  }

  /** Runs the user's code, with this call's context and transaction ambient. */
  enter<T>(work: () => T): T {
    return inFrame(this.frame, work);
  }

  /** Like `enter`, but free where nothing ambient would change: entering a frame slows every promise after it. */
  start<T>(work: (call: Call) => Eventual<T>): Eventual<T> {
    return this.during(this.#context || this.outer.call ? this.#entering(work) : work);
  }

  #entering<T>(work: (call: Call) => T): () => T {
    return () => this.enter(() => work(this));
  }

  /** Runs `work` as one transaction, or as an indivisible part of the ambient one. */
  atomically<T>(work: (call: Call) => Eventual<T>, savepoint = false): Promise<T> {
    return this.tracked(() => {
      const unit = new UnitOfWork(this.outer.unit, { savepoint });
      const call = this.as(this.operation, { ...this.outer, unit });
      return unit.run(() => call.enter(() => work(call)));
    });
  }

  /** `during`, with the promise that a method gives. */
  tracked<T, R = T>(work: () => Eventual<T>, finish?: (result: T) => R): Promise<R> {
    return promised(() => this.during(work, finish));
  }

  /** Closing the Database waits for `work`. `finish` saves the caller a promise of its own. */
  during<T, R = T>(work: (call: Call) => Eventual<T>, finish?: (result: T) => R): Eventual<R> {
    if (this.operation !== 'read' && this.plan.options.view) throw notWritable(this.plan);
    const whole = this.#whole;
    const gate = whole.gate ? undefined : this.host.linkIfAny?.gate;
    if (!gate) return finish ? after(work(this), finish) : (work(this) as Eventual<never>);
    (whole.gate = gate).enter();
    let result: Eventual<T>;
    try {
      result = work(this);
    } catch (error) {
      leaveGate(whole);
      throw error;
    }
    if (isPromiseLike(result)) return leaveGateLater(whole, result, finish);
    leaveGate(whole);
    return finish ? finish(result) : (result as never);
  }

  /** The same call, under the options of a query that are about waiting, the cache and deleted rows. */
  under(options: unknown): Call {
    if (!isPlainObject(options)) return this;
    const { signal, noWait, deleted, cache } = options;
    if (signal === undefined && noWait !== true && deleted === undefined && cache === undefined) return this;
    const asked = cache === undefined ? undefined : { cache: cacheModeOf(cache) };
    const reading = asked && !this.outer.reading?.fresh ? asked : this.outer.reading;
    const outer = { ...withSignal(this.outer, signal), noWait: noWait === true, reading };
    const call = new Call(this.host, this.operation, this.bulk, this.#args, outer, this);
    call.#reach = deleted === undefined ? this.#reach : { ...this.#reach, deleted: deletedOf(this.plan, deleted) };
    return call;
  }

  /** The same call, doing another operation or in another unit of work. */
  as(operation: Operation, outer = this.outer): Call {
    const call = new Call(this.host, operation, this.bulk, this.args, outer, this);
    call.#reach = this.#reach;
    return call;
  }

  /** The same call, for other rows than the live ones that its caller may read. */
  reaching(reach: Reach): Call {
    const call = this.as(this.operation);
    call.#reach = reach;
    return call;
  }

  /** A call of a related model's repository, as part of this one. */
  on(host: Host, operation: Operation, bulk = operation !== 'read'): Call {
    return new Call(host, operation, bulk, [this.context.child()], this.outer, this);
  }

  send<T>(access: Access, request: Request<T>): Promise<T> {
    return promised(() => this.request(access, request));
  }

  /** `send`, without a promise where the backend has answered at once. */
  request<T>(access: Access, request: Request<T>): Eventual<T> {
    const { host, plan, outer } = this;
    if (access === 'write' && plan.options.view) throw notWritable(plan);
    const { link } = host;
    if (plan.encrypted.length > 0 && !link.keyring && !link.farSide) throw noKeys(plan);
    const whole = this.#whole;
    if (outer.identities) {
      whole.askedAt = tick();
      whole.hasLocked ||= access !== 'read';
    }
    const frame = whole.isWrite && access === 'read' ? { ...outer, reading: FRESH } : outer;
    const trail = access === 'read' ? this.trail : undefined;
    const asked = trail ? along(trail, request) : request;
    const sent =
      whole.gate === link.gate ? link.sendTracked(frame, access, asked, whole) : link.send(frame, access, asked, whole);
    return plan.attached.length > 0 ? after(sent, withFiles.bind(undefined, host) as (result: T) => T) : sent;
  }

  /** Whether the user's code that made this call runs inside a call for which `test` holds. */
  isInside(test: (origin: Origin) => boolean): boolean {
    const { call } = this.outer;
    return call !== undefined && (test(call.origin) || call.isInside(test));
  }

  indexOf(position: number): number | undefined {
    return this.bulk ? position : undefined;
  }
}

function along<T>(trail: Trail, request: Request<T>): Request<T> {
  return (adapter, scope) => request(adapter, { ...scope, trail });
}

function leaveGate(whole: Whole): void {
  const { gate } = whole;
  whole.gate = undefined;
  gate?.leave();
}

function leaveGateLater<T, R>(whole: Whole, pending: PromiseLike<T>, finish?: (result: T) => R): Promise<R> {
  return Promise.resolve(pending).then(
    (result) => {
      leaveGate(whole);
      return finish ? finish(result) : (result as never);
    },
    (error: unknown) => {
      leaveGate(whole);
      throw error;
    },
  );
}

function notWritable({ name }: Plan): UnsupportedError {
  return new UnsupportedError(`${name} is a view, so it can only be read. Write to the tables behind it.`);
}
