import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { Context, ModelDefinitionError } from 'decorm';
import { currentFrame, EMPTY_FRAME, inFrame, isAbsent, isRecord, kindOf, type Values } from 'decorm/internal';

type Frame = typeof EMPTY_FRAME;
type Middleware = (request: Values, response: unknown, next: (...outcome: unknown[]) => void) => void;

interface Fastify {
  use?(middleware: Middleware): void;
  addHook(name: string, hook: Middleware): void;
}

interface Visit {
  request: Values;
  readonly frame: Frame;
  /** What the request gave once its guards had run. */
  readonly settled: Context;
}

/** Keeps each request in a Context of its own. */
export class RequestContexts implements NestInterceptor {
  readonly #visits = new WeakMap<object, Visit>();
  readonly #read: (request: Values) => unknown;

  constructor(read: (request: Values) => unknown = ({ user }) => ({ user })) {
    this.#read = read;
  }

  /** Adding it again brings back a request that the middleware in between has let stray. */
  openOn(adapter: AbstractHttpAdapter): void {
    const middleware: Middleware = (request, _response, next) => this.#within(request, next);
    if (adapter.getType() !== 'fastify') return void adapter.use(middleware);
    const fastify = adapter.getInstance<Fastify>();
    fastify.use?.(middleware);
    // Fastify's middleware gets Node's request, and guards set the user on the one around it.
    fastify.addHook('onRequest', (request, _reply, next) => {
      this.#visits.set(request, Object.assign(this.#visitOf(request.raw as Values), { request }));
      this.#within(request, next);
    });
  }

  /** Nest mounts the middleware of modules right before the guards, which leaves no place for one of ours in between. */
  followMiddlewareOf(adapter: AbstractHttpAdapter): void {
    const createFactory = adapter.createMiddlewareFactory.bind(adapter);
    adapter.createMiddlewareFactory = async (...args) => {
      const mount = await createFactory(...args);
      return (path, callback): unknown => {
        const followed: Middleware = (request, response, next) =>
          (callback as Middleware)(request, response, (...outcome) => this.#within(request, () => next(...outcome)));
        return mount(path, followed);
      };
    };
  }

  /** With its values stored, the Context can be handed to work that runs elsewhere. */
  intercept(execution: ExecutionContext, next: CallHandler): ReturnType<CallHandler['handle']> {
    if (execution.getType() !== 'http') return next.handle();
    const request = execution.switchToHttp().getRequest<Values>();
    const { settled } = this.#visitOf(request);
    for (const [key, value] of Object.entries(this.#valuesOf(request))) if (!isAbsent(value)) settled.set(key, value);
    return this.#within(request, () => next.handle());
  }

  /** A callback from a shared queue or connection runs in the context of whichever request opened that. */
  #within<T>(request: Values, work: () => T): T {
    const { frame } = this.#visitOf(request);
    return currentFrame().link?.session === frame.link?.session ? work() : inFrame(frame, work);
  }

  #visitOf(request: Values): Visit {
    const known = this.#visits.get(request);
    if (known) return known;
    const settled = new Context();
    const context = settled.child();
    const fresh = (): Context => new Context(this.#valuesOf(visit.request));
    // A lookup that finds nothing falls through to this link, and so sees the request as it is by then.
    const outer = {
      get context() {
        return fresh();
      },
      outer: undefined,
      session: context,
    };
    // Whoever started the server may be past the rules, or in a transaction. Only a test's sandbox carries over.
    const frame = { ...EMPTY_FRAME, unit: currentFrame().unit?.sandbox, link: { context, outer, session: context } };
    const visit: Visit = { request, frame, settled };
    this.#visits.set(request, visit);
    return visit;
  }

  #valuesOf(request: Values): Values {
    const values = this.#read(request) ?? {};
    if (values instanceof Promise) {
      values.catch(() => undefined);
      throw new ModelDefinitionError("DecormModule's context cannot be async. Await in a guard, and read its result.");
    }
    if (isRecord(values)) return values;
    throw new ModelDefinitionError(`DecormModule's context gave ${kindOf(values)}. Give { user, tenant }.`);
  }
}
