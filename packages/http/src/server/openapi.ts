import { jsonSchema } from 'decorm';
import {
  embeddedPlanOf,
  isConcealed,
  isManaged,
  isNumeric,
  mapValues,
  type Plan,
  planOf,
  type Values,
} from 'decorm/internal';
import { isServerMade, isWritable } from '../wire/writable';
import { METHODS } from './perform';
import { READS } from './reads';
import type { Service } from './service';

const ref = (name: string): Values => ({ $ref: `#/components/schemas/${name}` });
const listOf = (items: unknown): Values => ({ type: 'array', items });
const objectOf = (properties: Values): Values => ({ type: 'object', properties });
const content = (schema: unknown, type = 'application/json'): Values => ({ content: { [type]: { schema } } });
const [TEXT, INTEGER, OBJECT] = [{ type: 'string' }, { type: 'integer' }, { type: 'object' }];

const FILTER = { name: 'filter', in: 'query', description: 'A query, as JSON.', ...content(OBJECT) };
const IF_MATCH = {
  name: 'If-Match',
  in: 'header',
  description: 'The ETag that the row must still have.',
  schema: TEXT,
};
const EVENTS = { description: 'Server-sent events: result, problem and end.', ...content(TEXT, 'text/event-stream') };

const PROBLEM = {
  ...objectOf({
    ...{ type: TEXT, title: TEXT, status: INTEGER, detail: TEXT, code: TEXT, index: INTEGER, operation: INTEGER },
    errors: { type: 'object', additionalProperties: { type: 'object', additionalProperties: TEXT } },
    fields: listOf(TEXT),
  }),
  required: ['type', 'title', 'status', 'detail', 'code'],
};

/** All that a model without a key can do. */
const KEYLESS = /^(find|count|exists|aggregate|pluck|paginate|load|can|(create|upsert)(All)?|(update|delete)Where)$/;

/** What a row is sent as, what creates one, and what changes one. */
type Use = '' | 'Input' | 'Changes';

class Schemas {
  readonly byName: Values = { Problem: PROBLEM };
  readonly #names = new Map<Plan, string>();

  constructor(readonly service: Service) {}

  nameOf(plan: Plan): string {
    let name = this.#names.get(plan);
    if (name) return name;
    const isTaken = (one: string): boolean => ['', 'Input', 'Changes'].some((use) => one + use in this.byName);
    for (name = plan.name.replace(/[^\w.-]/g, '_'); isTaken(name);) name += '_';
    this.#names.set(plan, name);
    const uses = ['', 'Input', 'Changes'] as const;
    for (const use of uses) this.byName[name + use] = {};
    for (const use of uses) this.byName[name + use] = this.#schemaOf(plan, use);
    return name;
  }

  of(plan: Plan, use: Use = ''): Values {
    return ref(this.nameOf(plan) + use);
  }

  #schemaOf(plan: Plan, use: Use): Values {
    const whole = jsonSchema(plan.modelClass) as { properties: Record<string, Values>; required: string[] };
    const properties: Values = {};
    for (const field of plan.fields) {
      const isWritten =
        isWritable(plan, field, use === 'Input' ? 'create' : 'update') && !isManaged(field) && !isServerMade(field);
      if (use === '' ? isConcealed(plan, field) : !isWritten && !(use === 'Changes' && field.guardsWrites)) continue;
      const own = {
        ...whole.properties[field.name],
        readOnly: undefined,
        ...(use === 'Changes' && { default: undefined }),
      };
      const inner = field.embedding && this.of(embeddedPlanOf(field), use === '' ? '' : 'Input');
      const schema = inner ? withReferences(own, inner) : own;
      const isCounter = use === 'Changes' && field.type && isNumeric(field.type) && !field.guardsWrites && !field.array;
      properties[field.name] = isCounter
        ? { anyOf: [schema, { ...objectOf({ $increment: {} }), required: ['$increment'] }] }
        : schema;
    }
    for (const relation of use === 'Changes' ? [] : plan.relations.values()) {
      if (!this.service.shows(plan, relation)) continue;
      const targets = relation.targets.map((target) => this.of(planOf(target), use));
      // A nested row leaves out its foreign key, or is only a "$key".
      const one = use === '' ? { anyOf: relation.many ? targets : [...targets, { type: 'null' }] } : OBJECT;
      properties[relation.name] = relation.many ? listOf(one) : one;
      if (use === '' && plan.counts.has(`${relation.name}Count`)) properties[`${relation.name}Count`] = INTEGER;
    }
    const required = use === 'Input' ? whole.required.filter((name) => name in properties) : [];
    return { ...objectOf(properties), description: plan.options.description, ...(required.length > 0 && { required }) };
  }
}

function withReferences(schema: unknown, reference: Values): unknown {
  if (Array.isArray(schema)) return schema.map((one) => withReferences(one, reference));
  if (typeof schema !== 'object' || schema === null) return schema;
  return '$ref' in schema ? { ...schema, ...reference } : mapValues(schema, (one) => withReferences(one, reference));
}

function operation(operationId: string, tag: string, answer: Values, more: Values = {}, status = 200): Values {
  const problem = { description: 'A problem.', ...content(ref('Problem'), 'application/problem+json') };
  return {
    operationId,
    tags: [tag],
    ...more,
    responses: { [status]: { description: 'Done.', ...answer }, default: problem },
  };
}

const taking = (schema: unknown): Values => ({ requestBody: { required: true, ...content(schema) } });

function resultOf(method: string, row: Values): Values {
  if (['count', 'updateWhere', 'deleteWhere', 'link', 'unlink'].includes(method)) return objectOf({ count: INTEGER });
  if (method === 'exists' || method === 'can') return objectOf({ [method]: { type: 'boolean' } });
  if (method === 'scroll') return objectOf({ items: listOf(row), next: TEXT, previous: TEXT });
  if (method === 'paginate') return objectOf({ items: listOf(row), total: INTEGER, page: INTEGER, pages: INTEGER });
  if (method === 'aggregate' || method === 'pluck') return listOf(method === 'pluck' ? {} : OBJECT);
  if (method === 'findById') return { anyOf: [row, { type: 'null' }] };
  return /All$|^find|^load/.test(method) ? listOf(row) : row;
}

function pathsOf(schemas: Schemas, plan: Plan): Values {
  const [name, path] = [schemas.nameOf(plan), `/${encodeURIComponent(plan.table ?? '')}`];
  const [row, input, changes] = [schemas.of(plan), schemas.of(plan, 'Input'), schemas.of(plan, 'Changes')];
  const one = (method: string, answer: Values, more?: Values, status?: number): Values =>
    operation(`${method}${name}`, name, answer, more, status);
  const tagged = { ...content(row), ...(plan.version && { headers: { ETag: { schema: TEXT } } }) };
  const writes = (operations: Values): Values => (plan.options.view ? {} : operations);
  const created = { ...content({ oneOf: [row, listOf(row)] }), headers: { Location: { schema: TEXT } } };
  const paths: Values = {
    [path]: {
      parameters: [FILTER],
      get: one('list', content(listOf(row))),
      ...writes({
        post: one('post', created, taking({ oneOf: [input, listOf(input)] }), 201),
        ...(plan.keys.length > 0 && { patch: one('patchAll', content(listOf(row)), taking(listOf(changes))) }),
      }),
    },
    [`${path}/-/watch`]: { get: one('watch', EVENTS, { parameters: [FILTER] }) },
  };
  if (plan.keys.length > 0) {
    const description = `The ${plan.keys.map((field) => field.name).join(', then a comma and the ')}.`;
    const parameters = [{ name: 'key', in: 'path', required: true, description, schema: TEXT }, FILTER];
    const guarded = { parameters: [IF_MATCH] };
    paths[`${path}/{key}`] = {
      parameters,
      get: one('get', tagged),
      ...writes({
        put: one('put', tagged, { ...guarded, ...taking(changes) }),
        patch: one('patch', tagged, { ...guarded, ...taking(changes) }),
        delete: one('delete', content(row), guarded),
      }),
    };
    paths[`${path}/{key}/-/watch`] = { parameters, get: one('watchOne', EVENTS) };
  }
  for (const [method, { takes }] of METHODS) {
    const isOff = (method === 'restore' || method === 'purge') && !(plan.deletedAt && schemas.service.options.deleted);
    if (isOff || (plan.keys.length === 0 && !KEYLESS.test(method)) || (plan.options.view && !(method in READS)))
      continue;
    const values = method.startsWith('create') ? input : method === 'load' ? OBJECT : changes;
    const members: Values = {
      values,
      rows: listOf(values),
      keys: listOf({}),
      filter: OBJECT,
      field: TEXT,
      relation: TEXT,
    };
    const answer = content(resultOf(method, row));
    const body = objectOf(Object.fromEntries(takes.map((member) => [member, members[member] ?? {}])));
    paths[`${path}/-/${method}`] = {
      ...(method in READS &&
        takes.join() === 'filter' && { get: one(`get_${method}_`, answer, { parameters: [FILTER] }) }),
      post: one(`call_${method}_`, answer, taking(body)),
    };
  }
  return paths;
}

/** The OpenAPI 3.1 document of a service. It names no hidden field, but for those that a client may write. */
export function openApiOf(service: Service, base: string): Values {
  const schemas = new Schemas(service);
  const own = (id: string, answer: Values, body: Values): Values => ({
    post: operation(id, 'all', answer, taking(body)),
  });
  const batch = objectOf({
    operations: listOf({ ...objectOf({ table: TEXT, method: TEXT }), required: ['table', 'method'] }),
  });
  const queries = listOf({ ...objectOf({ table: TEXT, key: {}, filter: OBJECT }), required: ['table'] });
  return {
    openapi: '3.1.0',
    info: { title: 'API', version: '1' },
    servers: [{ url: base || '/' }],
    paths: {
      ...Object.assign({}, ...[...service.byTable.values()].map((plan) => pathsOf(schemas, plan))),
      '/-/ping': { get: operation('ping', 'all', content(OBJECT)) },
      '/-/batch': own('batch', content(objectOf({ results: listOf({}) })), batch),
      '/-/watch': own('watch', EVENTS, objectOf({ id: TEXT, queries })),
      ...(service.link.changeLog && {
        '/-/sync/push': own('push', content(OBJECT), OBJECT),
        '/-/sync/pull': own('pull', content(OBJECT), OBJECT),
      }),
    } as Values,
    components: { schemas: schemas.byName },
  };
}
