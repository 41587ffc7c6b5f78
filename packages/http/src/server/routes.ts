import { QueryError } from 'decorm';
import { quoteName, type Values } from 'decorm/internal';
import { METHOD_STEP } from '../wire/operation';
import { decodeStep, keyOfStep, objectOf } from './arguments';
import { openApiOf } from './openapi';
import { methodNamed, perform, performBatch } from './perform';
import { parseJson, readBody } from './read-json';
import { READS } from './reads';
import { Refusal } from './refusal';
import { jsonResponse } from './responses';
import { answerRow, createRows, listRows, updateRows } from './rows';
import { type Service, Visit } from './service';
import { pull } from './sync/pull';
import { push } from './sync/push';
import { startQuery, Subscriptions } from './watch';

/** What a path answers, by HTTP method. Those that have a body are given it. */
type Route = Readonly<Record<string, ((body: unknown) => Response | Promise<Response>) | undefined>>;

export function noRoute(): Refusal {
  return new Refusal(404, 'NO_ROUTE', 'Nothing is served at this path. openapi.json lists those that are.');
}

/** The paths of one handler. */
export class Routes {
  readonly #subscriptions: Subscriptions;

  constructor(readonly service: Service) {
    this.#subscriptions = new Subscriptions(service);
  }

  /** `base` is the part of the request's path in front of the table. */
  async answer(request: Request, base: string): Promise<Response> {
    const route = this.#routeOf(request, base);
    const method = request.method === 'HEAD' ? 'GET' : request.method;
    const answer = Object.hasOwn(route, method) ? route[method] : undefined;
    if (!answer) {
      const allow = Object.keys(route)
        .flatMap((one) => (one === 'GET' ? [one, 'HEAD'] : [one]))
        .join(', ');
      if (method === 'OPTIONS') return new Response(null, { status: 204, headers: { allow } });
      throw new Refusal(405, 'METHOD_NOT_ALLOWED', `This path takes ${allow}.`, { allow });
    }
    return answer(method === 'GET' || method === 'DELETE' ? undefined : await readBody(request, this.service.limits));
  }

  #routeOf(request: Request, base: string): Route {
    const { service } = this;
    const url = new URL(request.url);
    const [first = '', ...steps] = url.pathname.slice(base.length + 1).split('/');
    const visit = new Visit(service);
    if (first === '') throw noRoute();
    if (first === 'openapi.json' && steps.length === 0) return { GET: () => jsonResponse(openApiOf(service, base)) };
    if (first === METHOD_STEP) return this.#ownRoute(request, visit, steps.join('/'));
    const plan = service.planOf(decodeStep(first));
    const filter = this.#filterOf(url);
    const rows = { visit, plan, path: `${base}/${first}`, filter };
    const [step, name] = steps;
    const writes = (route: Route): Route => (plan.options.view ? {} : route);
    if (step === undefined)
      return {
        GET: () => listRows(rows),
        ...writes({ POST: (body) => createRows(rows, body), PATCH: (body) => updateRows(rows, body) }),
      };
    if (steps.length === 1 && step !== '') {
      const answer = (body: unknown): Promise<Response> => answerRow(rows, step, request, body);
      return { GET: answer, ...writes({ PUT: answer, PATCH: answer, DELETE: answer }) };
    }
    if (steps.length === 2 && step === METHOD_STEP && name === 'watch')
      return this.#watchRoute(request, { table: plan.table, filter });
    if (steps.length === 3 && name === METHOD_STEP && steps[2] === 'watch')
      return this.#watchRoute(request, { table: plan.table, key: keyOfStep(plan, step), filter });
    if (steps.length !== 2 || step !== METHOD_STEP) throw noRoute();
    const { takes } = methodNamed(name);
    const call = async (members: Values): Promise<Response> =>
      jsonResponse(await perform(visit, { ...members, table: plan.table, method: name }));
    const POST = (body: unknown): Promise<Response> =>
      call({ ...(filter !== undefined && { filter }), ...objectOf('The body', body) });
    return (name ?? '') in READS && takes.join() === 'filter' ? { GET: () => call({ filter }), POST } : { POST };
  }

  #ownRoute(request: Request, visit: Visit, path: string): Route {
    switch (path) {
      case 'ping':
        return { GET: () => this.service.database.ping().then(() => jsonResponse({})) };
      case 'batch':
        return { POST: async (body) => jsonResponse(await performBatch(visit, body)) };
      case 'watch':
        return { POST: (body) => this.#subscriptions.open(request, body) };
      case 'sync/push':
        return { POST: async (body) => jsonResponse(await push(this.service, body)) };
      case 'sync/pull':
        return { POST: async (body) => jsonResponse(await pull(this.service, body)) };
      default:
        throw noRoute();
    }
  }

  #watchRoute(request: Request, query: Values): Route {
    return {
      GET: () => {
        // An EventSource gives up at a 4xx, where it would come back for ever to a stream that only has a problem.
        startQuery(this.service, query)[0].close();
        return this.#subscriptions.open(request, { queries: [query] });
      },
    };
  }

  /** Any other parameter is refused: `?done=true` would otherwise give every row. */
  #filterOf({ searchParams }: URL): unknown {
    const names = [...searchParams.keys()];
    const stray = names.find((name, position) => name !== 'filter' || position > 0);
    if (stray !== undefined)
      throw new QueryError(`The parameter ${quoteName(stray)} is not taken. Give one ?filter= with the query as JSON.`);
    const text = searchParams.get('filter');
    if (!text) return undefined;
    this.service.guard().within('textLength', text.length);
    return parseJson('The filter', text, this.service.limits);
  }
}
