import type { Adapter, RequestScope } from '../adapter/adapter';
import type { Frame } from '../context/frame';
import { ConnectionError } from '../errors/errors';
import type { Plan } from '../plan/plan';
import { resourceOf } from '../transactions/transactional';
import type { Access, Resource } from '../transactions/unit-of-work';
import type { Database } from './database';

/** The part of a Database that repositories use: its models, and the way to its adapter. */
export class DatabaseLink {
  readonly plans = new Set<Plan>();
  readonly resource: Resource;
  closed = false;
  /** Work that has to finish before the first request. */
  prepare: (() => Promise<void>) | undefined;
  #preparing: Promise<void> | undefined;

  constructor(
    readonly database: Database,
    readonly adapter: Adapter,
    readonly onError: (error: unknown) => unknown,
  ) {
    this.resource = resourceOf(adapter.transactions);
  }

  send<T>(frame: Frame, access: Access, request: (adapter: Adapter, scope: RequestScope) => Promise<T>): Promise<T> {
    if (this.closed) return Promise.reject(new ConnectionError('This Database has been closed. Make a new one.'));
    if (this.prepare && frame.seeding !== this) {
      this.#preparing ??= this.prepare().then(() => (this.prepare = undefined));
      return this.#preparing.then(() => this.send(frame, access, request));
    }
    const { unit } = frame;
    if (!unit) return request(this.adapter, OUTSIDE_TRANSACTION);
    return unit.request(this.resource, access, (transaction) => request(this.adapter, { transaction }));
  }
}

const OUTSIDE_TRANSACTION: RequestScope = Object.freeze({});

export const links = new WeakMap<object, DatabaseLink>();

export const defaults: { link?: DatabaseLink } = {};

export function logError(error: unknown): void {
  console.error('An @afterCommit handler failed, after its write had committed:', error);
}
