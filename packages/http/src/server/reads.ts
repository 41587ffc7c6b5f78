import { ForbiddenError, QueryError } from 'decorm';
import { anywhere, type FieldPlan, jsonValueOf, mapValues, outputsOf, type Plan, type Values } from 'decorm/internal';
import type { Operation } from '../wire/operation';
import { valueAsJson } from '../wire/rows';
import { keyOf, keysOf, partOfQuery, queryOf, requireKey, shapeOf } from './arguments';
import { Inputs } from './inputs';
import { load } from './load';
import type { Service, Visit } from './service';

/** How one method is served: the members that its operation may have, and the work. */
export interface Method {
  readonly takes: readonly (keyof Operation)[];
  run(visit: Visit, plan: Plan, operation: Operation): Promise<unknown>;
}

/** The query that shows whether a filter without a limit has more rows than a page may. */
export function probing({ limits }: Service, query: Values, filter: unknown): Values {
  return (filter as Values | undefined)?.limit === undefined ? { ...query, limit: limits.pageSize + 1 } : query;
}

/** A part of a result must not pass for all of it. */
export function whole<T>({ limits: { pageSize } }: Service, rows: readonly T[]): readonly T[] {
  if (rows.length <= pageSize) return rows;
  throw new QueryError(
    `More than ${pageSize} rows match, the most in one answer. Give a limit, or use scroll or stream.`,
  );
}

/** A sum may be past its field's limits, and is then no value of it. */
function figureAsJson(field: FieldPlan, value: unknown): unknown {
  return field.options.codec || field.embedding ? valueAsJson(field, value) : jsonValueOf(value);
}

function byKey(method: 'read' | 'findById'): Method {
  return {
    takes: ['key', 'filter'],
    async run({ service }, plan, { key, filter }) {
      const repository = service.repositoryOf(plan);
      const model = await repository[method as 'read'](keyOf(plan, key), ...shapeOf(service, plan, filter, true));
      return model ? service.found(plan, model) : null;
    },
  };
}

function byKeys(method: 'readAll' | 'findByIds'): Method {
  return {
    takes: ['keys', 'filter'],
    async run(visit, plan, { keys, filter }) {
      const { service } = visit;
      const shape = shapeOf(service, plan, filter, true);
      const models = await service.repositoryOf(plan)[method as 'readAll'](keysOf(visit, plan, keys), ...shape);
      return models.map((model) => service.found(plan, model));
    },
  };
}

function paged(method: 'paginate' | 'scroll'): Method {
  return {
    takes: ['filter'],
    async run({ service }, plan, { filter }) {
      if (method === 'scroll') requireKey(plan);
      const page = await service.repositoryOf(plan)[method as 'scroll'](queryOf(service, plan, filter, method));
      return { ...page, items: page.items.map((model) => service.found(plan, model)) };
    },
  };
}

function counting(method: 'count' | 'exists'): Method {
  return {
    takes: ['filter'],
    async run({ service }, plan, { filter }) {
      const { where = {}, deleted } = partOfQuery(service, plan, filter, ['where', 'deleted']);
      return { [method]: await service.repositoryOf(plan)[method](where as never, ...(deleted ? [{ deleted }] : [])) };
    },
  };
}

export const READS: Readonly<Record<string, Method>> = {
  read: byKey('read'),
  findById: byKey('findById'),
  readAll: byKeys('readAll'),
  findByIds: byKeys('findByIds'),
  paginate: paged('paginate'),
  scroll: paged('scroll'),
  count: counting('count'),
  exists: counting('exists'),
  load: { takes: ['rows', 'filter'], run: load },

  find: {
    takes: ['filter'],
    async run({ service }, plan, { filter }) {
      const models = await service.repositoryOf(plan).find(probing(service, queryOf(service, plan, filter), filter));
      return whole(service, models).map((model) => service.found(plan, model));
    },
  },

  aggregate: {
    takes: ['filter'],
    async run({ service }, plan, { filter }) {
      const query = queryOf(service, plan, filter, 'aggregate');
      const { outputs } = outputsOf(anywhere(plan), query);
      const rows = await service.repositoryOf(plan).aggregate(probing(service, query, filter));
      return whole(service, rows).map((row) =>
        mapValues(row, (value, name) => figureAsJson(outputs.get(name)?.field as FieldPlan, value)),
      );
    },
  },

  pluck: {
    takes: ['field', 'distinct', 'filter'],
    async run({ service }, plan, { field: name, distinct, filter }) {
      if (typeof name !== 'string') throw new QueryError('pluck takes the name of a field as "field".');
      const { field } = service.guard().path(plan, name, 0);
      if (distinct === true) queryOf(service, plan, { groupBy: [name] }, 'aggregate');
      const query = partOfQuery(service, plan, filter, ['where', 'order', 'limit', 'skip', 'deleted']);
      const values = await service
        .repositoryOf(plan)
        .pluck(name, { ...probing(service, query, filter), distinct: distinct as boolean });
      return whole(service, values).map((value) => figureAsJson(field, value));
    },
  },

  can: {
    takes: ['action', 'key', 'values'],
    async run(visit, plan, { action, key, values }) {
      const { service } = visit;
      if ((action === 'restore' || action === 'purge') && !service.options.deleted) return { can: false };
      if (action !== 'create' && values !== undefined) requireKey(plan);
      const inputs = new Inputs(visit, action === 'create' ? 'create' : 'update');
      try {
        const subject =
          values === undefined ? (key === undefined ? [] : [keyOf(plan, key)]) : [await inputs.one(plan, values)];
        return { can: await service.repositoryOf(plan).can(action as 'read', ...subject) };
      } catch (error) {
        if (error instanceof ForbiddenError) return { can: false };
        throw error;
      }
    },
  },
};
