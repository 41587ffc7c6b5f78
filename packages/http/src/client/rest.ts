import { type Adapter, ModelDefinitionError, NotFoundError, UnsupportedError } from 'decorm';
import {
  checkOptions,
  countOf,
  DEFAULT_PAGE_SIZE,
  type FarSide,
  isPlainObject,
  notFound,
  quoteName,
  suggest,
  type Values,
} from 'decorm/internal';
import type { Operation } from '../wire/operation';
import { errorOfProblem } from '../wire/problems';
import { answerBy, farAdapter } from './far-adapter';
import type { Channel, Circumstances } from './far-call';
import { checkResource, Resource, type RestResource } from './resource';
import { type Answer, type HttpOptions, Transport, TRANSPORT_OPTIONS } from './transport';

/** What `rest()` takes. */
export interface RestOptions extends HttpOptions {
  /** By the name of the model. */
  readonly resources: Readonly<Record<string, RestResource>>;
  /** Holds each row that the API gives to the model's types and rules. */
  readonly validateResponses?: boolean;
}

const LONGEST_DETAIL = 300;

/**
 * An adapter for a JSON API that is not Decorm's. What the API cannot be asked is an UnsupportedError.
 *
 * @example
 * rest('https://api.example.com', { resources: { User: { path: '/users', list: 'data', params: { limit: 'per_page' } } } });
 */
export function rest(baseUrl: string | URL, options: RestOptions): Adapter {
  checkOptions('rest()', options, [...TRANSPORT_OPTIONS, 'resources', 'validateResponses'], ModelDefinitionError);
  const { resources, validateResponses = false } = (options as RestOptions | undefined) ?? {};
  if (!isPlainObject(resources) || typeof validateResponses !== 'boolean')
    throw new ModelDefinitionError(
      "rest() takes a URL, then { resources: { User: { path: '/users' } }, validateResponses? }.",
    );
  for (const [name, resource] of Object.entries(resources)) checkResource(name, resource);
  const transport = new Transport('rest()', baseUrl, options);
  const channel: Channel = {
    isForeign: true,
    async send(operation, circumstances) {
      const { plan } = circumstances;
      const given = Object.hasOwn(resources, plan.name) ? resources[plan.name] : undefined;
      if (!given)
        throw new ModelDefinitionError(
          `rest() has no resource ${quoteName(plan.name)}. ${suggest(plan.name, Object.keys(resources))}`,
        );
      return new RestCall(transport, new Resource(plan, given, validateResponses), circumstances).run(operation);
    },
  };
  const farSide: FarSide = { answer: (host, method, args) => answerBy(channel, host, method, args) };
  const ping = (): Promise<never> =>
    Promise.reject(new UnsupportedError('rest() knows no path to ping. Read a row instead.'));
  return Object.assign(farAdapter(transport, 'Make the calls one by one.'), { farSide, ping });
}

/** One operation, as the requests that the API knows. */
class RestCall {
  constructor(
    readonly transport: Transport,
    readonly resource: Resource,
    readonly circumstances: Circumstances,
  ) {}

  async run({ method, key, keys, values, filter }: Operation): Promise<unknown> {
    const { resource } = this;
    const { fields, ...query } = (filter ?? {}) as Values;
    const shown = (row: Values | null): unknown =>
      row && fields
        ? Object.fromEntries(Object.entries(row).filter(([name]) => (fields as string[]).includes(name)))
        : row;
    if (this.circumstances.interests) throw resource.unsupported('tell of changes, which a live query needs');
    if (method === 'find')
      return resource.rowsIn(await this.#list(query), query.limit as number | undefined).map(shown);
    if ((method === 'count' || method === 'paginate') && resource.options.total === undefined)
      throw resource.unsupported('count');
    if (method === 'count') return { count: resource.totalIn(await this.#list(query)) };
    if (method === 'paginate') {
      const { page: askedPage = 1, size: askedSize = DEFAULT_PAGE_SIZE, ...choice } = query;
      const [page, size] = [countOf('page', askedPage, 1), countOf('size', askedSize, 1)];
      const answer = await this.#list({ ...choice, limit: size, skip: (page - 1) * size });
      const total = resource.totalIn(answer);
      return { items: resource.rowsIn(answer, size).map(shown), total, page, pages: Math.ceil(total / size) };
    }
    if (method === 'exists') return { exists: resource.rowsIn(await this.#list(query)).length > 0 };
    const [option] = Object.keys(query);
    if (option !== undefined && !['scroll', 'aggregate'].includes(method))
      throw resource.unsupported(`take \`${option}\` here`);
    switch (method) {
      case 'read':
        return shown(await this.#read(key));
      case 'findById':
        return shown(await this.#find(key));
      case 'readAll':
      case 'findByIds': {
        const rows: (Values | null)[] = [];
        for (const one of keys as unknown[])
          rows.push(await (method === 'readAll' ? this.#read(one) : this.#find(one)));
        return rows.filter((row) => row !== null).map(shown);
      }
      case 'create':
        return shown(await this.#write('POST', resource.path, values as Values, undefined));
      case 'patch':
      case 'update':
      case 'replace':
        return shown(
          await this.#update(key ?? resource.keyIn(values as Values), values as Values, method === 'replace'),
        );
      case 'delete': {
        // Most APIs answer a delete with nothing, and the caller is owed the row.
        const row = await this.#read(key);
        await this.#request('DELETE', resource.pathOf(key));
        return shown(row);
      }
      default:
        throw resource.unsupported(`do ${method}`);
    }
  }

  #list(query: Values): Promise<Answer> {
    return this.#request('GET', this.resource.path + this.resource.searchOf(query));
  }

  async #read(key: unknown): Promise<Values> {
    return this.resource.rowIn(await this.#request('GET', this.resource.pathOf(key)));
  }

  #find(key: unknown): Promise<Values | null> {
    return this.#read(key).catch((error: unknown) =>
      error instanceof NotFoundError ? null : Promise.reject(error as Error),
    );
  }

  async #update(key: unknown, values: Values, isWhole: boolean): Promise<Values> {
    const { resource } = this;
    const path = resource.pathOf(key);
    if (isWhole || resource.options.update !== 'PUT') return this.#write(isWhole ? 'PUT' : 'PATCH', path, values, key);
    // A PUT erases what it leaves out, also what the model does not declare.
    return this.#write('PUT', path, values, key, resource.itemIn(await this.#request('GET', path)));
  }

  async #write(method: string, path: string, values: Values, key: unknown, stored?: Values): Promise<Values> {
    const { resource } = this;
    const answer = await this.#request(method, path, resource.bodyOf(values, stored));
    const named = answer.body === undefined ? (key ?? resource.keyIn(values)) : undefined;
    return named === undefined ? resource.rowIn(answer) : this.#read(named);
  }

  async #request(method: string, path: string, body?: unknown): Promise<Answer> {
    const { context, signal, plan } = this.circumstances;
    const headers = await this.transport.headersFor(context);
    const answer = await this.transport.exchange({ method, path, body, headers, signal, isWrite: method !== 'GET' });
    const { ok, status } = answer.response;
    if (ok) return answer;
    if ((status === 404 || status === 410) && path.split('?')[0] !== this.resource.path) throw notFound(plan);
    const said = isPlainObject(answer.body) ? [answer.body.detail, answer.body.message, answer.body.error] : [];
    const reason =
      said.find((text) => typeof text === 'string')?.slice(0, LONGEST_DETAIL) ??
      'Check the URL, the resource and the credentials.';
    const detail = `The API answered ${status || 'with a redirect'} to a ${method} of ${plan.name}. ${reason}`;
    throw Object.assign(errorOfProblem({ status: status < 400 || status === 429 ? 503 : status, detail }), {
      cause: answer.body,
    });
  }
}
