import { Context, type Database, type ModelConstructor, ModelDefinitionError, UnsupportedError } from 'decorm';
import {
  checkOptions,
  currentFrame,
  declaredPlanOf,
  EMPTY_FRAME,
  inFrame,
  isList,
  isObject,
  kindOf,
  platform,
} from 'decorm/internal';
import { arrivals } from './caller';
import { problemResponse } from './responses';
import { noRoute, Routes } from './routes';
import { type HandlerLimits, Service } from './service';

/** What `createHandler` takes. */
export interface HandlerOptions {
  /** The only models that are served, or that a relation can reach. Each needs `@access`. */
  readonly models: readonly ModelConstructor[];
  /** Gives the context's values, such as `user` and `tenant`; nothing for an anonymous caller; or a Response that refuses. */
  readonly context?: (request: Request) => object | undefined | PromiseLike<object | undefined>;
  /** The path that the routes are under, such as `'/api'`. */
  readonly basePath?: string;
  readonly limits?: Partial<HandlerLimits>;
  /** Allows the operator `regexp`, with which a caller can keep a process or a server busy for long. */
  readonly regexp?: boolean;
  /** Lets callers read, restore and purge the deleted rows that their rules allow. */
  readonly deleted?: boolean;
}

const OPTIONS = ['models', 'context', 'basePath', 'limits', 'regexp', 'deleted'];

/**
 * Serves models over HTTP, under their validation, handlers and access rules.
 *
 * @example
 * const handler = createHandler(db, { models: [Todo], context: (request) => ({ user: userOf(request) }) });
 * createServer(toNodeListener(handler)).listen(3000);
 */
export function createHandler(database: Database, options: HandlerOptions): (request: Request) => Promise<Response> {
  checkOptions('createHandler', options, OPTIONS, ModelDefinitionError);
  const {
    models,
    context = () => undefined,
    basePath = '',
    regexp = false,
    deleted = false,
  } = (options as HandlerOptions | undefined) ?? {};
  if (
    !isList(models) ||
    typeof context !== 'function' ||
    typeof regexp !== 'boolean' ||
    typeof deleted !== 'boolean' ||
    typeof basePath !== 'string' ||
    !/^(\/[\w.~-]+)*\/?$/.test(basePath)
  ) {
    throw new ModelDefinitionError(
      "createHandler takes a Database and its options: { models: [Todo], context: (request) => ({ user }), basePath: '/api', deleted: true }.",
    );
  }
  if (!platform.hasAsyncContext)
    throw new UnsupportedError(
      'createHandler needs AsyncLocalStorage. Build the server with the export condition "node".',
    );
  const plans = models.map((modelClass) => declaredPlanOf(modelClass, "createHandler's list of models"));
  const open = plans.find(({ access }) => !access);
  if (open) {
    throw new ModelDefinitionError(
      `${open.name} has no @access, so anybody could read and write all of it. Give it rules; @access(Allow.all) says that is meant.`,
    );
  }
  const routes = new Routes(new Service(database, plans, options));
  const answer = async (request: Request): Promise<Response> => {
    const base = baseOf(request, basePath.replace(/\/$/, ''));
    const values: unknown = (await context(request)) ?? {};
    if (values instanceof Response) return values;
    if (!isObject(values))
      throw new ModelDefinitionError(`createHandler's context gave ${kindOf(values)}. Give { user, tenant }.`);
    return Context.run(values, () => routes.answer(request, base));
  };
  return async (request) => {
    // Whoever started the server may be past the rules, or in a transaction. Only a test's sandbox carries over.
    const frame = { ...EMPTY_FRAME, unit: currentFrame().unit?.sandbox };
    const response = await inFrame(frame, () => answer(request)).catch((error: unknown) =>
      problemResponse(error, routes.service.report),
    );
    if (request.method !== 'HEAD') return response;
    await response.body?.cancel();
    return new Response(null, response);
  };
}

/** Express may have mounted the handler under a path, which `basePath` may or may not repeat. */
function baseOf(request: Request, basePath: string): string {
  const { pathname } = new URL(request.url);
  const base = [(arrivals.get(request)?.mount ?? '') + basePath, basePath].find((one) =>
    pathname.startsWith(`${one}/`),
  );
  if (base === undefined) throw noRoute();
  return base;
}
