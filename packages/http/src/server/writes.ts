import { ForbiddenError, type Key, Op, QueryError, VersionConflictError } from 'decorm';
import {
  aboutItem,
  deepEqual,
  isAbsent,
  isConcealed,
  isManaged,
  type Plan,
  planOf,
  type Values,
} from 'decorm/internal';
import { hidesInside, isServerMade } from '../wire/writable';
import { keyOf, keysOf, objectOf, partOfQuery, requireKey, shapeOf } from './arguments';
import { fixedFieldsIn, Inputs, settleFixedFields } from './inputs';
import type { Method } from './reads';
import type { Service } from './service';

/** Undefined where the values name no whole key, which the write itself then refuses. */
function keyIn({ keys }: Plan, values: Values): Key | undefined {
  if (keys.some(({ name }) => isAbsent(values[name]))) return undefined;
  return (keys.length === 1 ? values[keys[0]?.name ?? ''] : values) as Key;
}

/** Holds an update to the fields that only the server writes. */
async function settle(service: Service, plan: Plan, values: Values, key = keyIn(plan, values)): Promise<void> {
  requireKey(plan);
  const fields = fixedFieldsIn(plan, values).filter((field) => !field.key);
  if (fields.length > 0 && key !== undefined)
    settleFixedFields(plan, values, fields, await service.repositoryOf(plan).read(key));
}

/** `replace` resets what is left out, but a client leaves out what it was never shown. */
async function replace(service: Service, plan: Plan, values: Values, shape: Values[]): Promise<unknown> {
  const repository = service.repositoryOf(plan);
  const unseen = plan.stored.filter(
    (field) => !field.hidden && !isManaged(field) && (isConcealed(plan, field) || hidesInside(field)),
  );
  const key = keyIn(plan, values);
  if (unseen.length === 0 || key === undefined) return repository.replace(values, ...shape);
  return service.database.transaction(async () => {
    const stored = await repository.read(key, { lock: 'update' });
    for (const { name } of unseen) if (!(name in values) && name in stored) values[name] = stored[name];
    return repository.replace(values, ...shape);
  });
}

/** For a model without a version: the values that the client read take its place. */
function ifUnchanged(
  service: Service,
  plan: Plan,
  key: Key,
  json: unknown,
  write: () => Promise<unknown>,
): Promise<unknown> {
  const expected = Object.entries(objectOf('"expected"', json));
  return service.database.transaction(async () => {
    const shown = service.json(plan, await service.repositoryOf(plan).read(key, { lock: 'update' }));
    if (expected.every(([name, value]) => deepEqual(shown[name], value))) return write();
    throw new VersionConflictError(
      `This ${plan.name} has been changed since it was read. Read it again and reapply the change.`,
    );
  });
}

/** An upsert may name a generated value only to say which stored row it means, or repeat it. */
async function settleUpsert(service: Service, plan: Plan, values: Values, on: readonly string[]): Promise<void> {
  // To a create null means that there is no value, and an update would store it.
  for (const { name } of plan.stored.filter(isServerMade)) if (values[name] === null) delete values[name];
  const fields = fixedFieldsIn(plan, values);
  if (fields.length === 0) return;
  const repository = service.repositoryOf(plan);
  const where = Object.fromEntries(on.map((name) => [name, values[name] ?? Op.isNull()]));
  const stored = await repository.findOne({ where, lock: 'update' });
  // A target that is left to a default or derived may name a row that was not found here.
  const isNew = !stored && on.every((name) => name in values);
  settleFixedFields(plan, values, isNew ? fields.filter(isServerMade) : fields, stored);
}

async function eachRow(rows: readonly Values[], bulk: boolean, step: (row: Values) => Promise<void>): Promise<void> {
  for (const [position, row] of rows.entries()) {
    await step(row).catch((error: unknown) => {
      throw aboutItem(error, bulk ? position : undefined);
    });
  }
}

function ofOneRow(method: 'create' | 'update' | 'replace'): Method {
  return {
    takes: ['values', 'filter'],
    async run(visit, plan, { values, filter }) {
      const { service } = visit;
      const shape = shapeOf(service, plan, filter);
      const input = await new Inputs(visit, method === 'create' ? method : 'update').one(plan, values);
      if (method !== 'create') await settle(service, plan, input);
      const writing =
        method === 'replace'
          ? replace(service, plan, input, shape)
          : service.repositoryOf(plan)[method](input, ...shape);
      return service.json(plan, await writing);
    },
  };
}

function ofRows(purpose: 'create' | 'update'): Method {
  return {
    takes: ['rows', 'filter'],
    async run(visit, plan, { rows, filter }) {
      const { service } = visit;
      const shape = shapeOf(service, plan, filter);
      const inputs = await new Inputs(visit, purpose).all(plan, rows);
      if (purpose === 'update') await eachRow(inputs, true, (input) => settle(service, plan, input));
      const models = await service.repositoryOf(plan)[`${purpose}All`](inputs, ...shape);
      return models.map((model) => service.json(plan, model));
    },
  };
}

function upserting(bulk: boolean): Method {
  return {
    takes: [bulk ? 'rows' : 'values', 'on', 'onConflict', 'filter'],
    async run(visit, plan, { values, rows, on, onConflict, filter }) {
      const { service } = visit;
      const guard = service.guard();
      if (on === undefined) requireKey(plan);
      const names = on === undefined ? plan.keys.map(({ name }) => name) : guard.names(plan, '"on"', on);
      for (const name of names) guard.requireVisible(plan, name);
      const options = { ...shapeOf(service, plan, filter)[0], on: names, onConflict } as never;
      const inputs = new Inputs(visit, 'upsert');
      const given = bulk ? await inputs.all(plan, rows) : [await inputs.one(plan, values)];
      const repository = service.repositoryOf(plan);
      const write = async (): Promise<unknown> => {
        await eachRow(given, bulk, (row) => settleUpsert(service, plan, row, names));
        if (!bulk) return service.json(plan, await repository.upsert(given[0] as Values, options));
        return (await repository.upsertAll(given, options)).map((model) => service.json(plan, model));
      };
      return given.some((row) => fixedFieldsIn(plan, row).length > 0) ? service.database.transaction(write) : write();
    },
  };
}

function byKey(method: 'delete' | 'restore' | 'purge'): Method {
  return {
    takes: ['key', 'filter'],
    async run({ service }, plan, { key, filter }) {
      if (method !== 'delete' && !plan.deletedAt)
        throw new QueryError(`${plan.name} keeps no deleted rows to ${method}.`);
      if (method !== 'delete' && !service.options.deleted)
        throw new ForbiddenError(
          `This server does not let clients ${method} rows. Give createHandler { deleted: true }.`,
        );
      const shape = shapeOf(service, plan, filter);
      return service.json(plan, await service.repositoryOf(plan)[method](keyOf(plan, key), ...shape));
    },
  };
}

function linking(method: 'link' | 'unlink'): Method {
  return {
    takes: ['key', 'relation', 'keys'],
    async run(visit, plan, { key, relation, keys }) {
      const { service } = visit;
      const { name, targets } = service.guard().relation(plan, typeof relation === 'string' ? relation : '');
      const others = keysOf(visit, planOf(targets[0]), keys);
      return { count: await service.repositoryOf(plan)[method](keyOf(plan, key), name, others) };
    },
  };
}

/** Every row is meant only where that is said: `{ "where": { "and": [] } }`. */
function restrictionOf(service: Service, plan: Plan, filter: unknown): never {
  const { where } = partOfQuery(service, plan, filter, ['where']);
  if (JSON.stringify((filter as Values | undefined)?.where) === '{"and":[]}') return Op.all as never;
  return (where ?? {}) as never;
}

export const WRITES: Readonly<Record<string, Method>> = {
  upsert: upserting(false),
  upsertAll: upserting(true),
  delete: byKey('delete'),
  restore: byKey('restore'),
  purge: byKey('purge'),
  link: linking('link'),
  unlink: linking('unlink'),
  create: ofOneRow('create'),
  update: ofOneRow('update'),
  replace: ofOneRow('replace'),
  createAll: ofRows('create'),
  updateAll: ofRows('update'),

  patch: {
    takes: ['key', 'values', 'expected', 'filter'],
    async run(visit, plan, { key, values, expected, filter }) {
      const { service } = visit;
      const [named, shape] = [keyOf(plan, key), shapeOf(service, plan, filter)];
      const changes = await new Inputs(visit, 'update').one(plan, values);
      await settle(service, plan, changes, named);
      const write = (): Promise<unknown> => service.repositoryOf(plan).patch(named, changes, ...shape);
      return service.json(
        plan,
        await (expected === undefined ? write() : ifUnchanged(service, plan, named, expected, write)),
      );
    },
  },

  deleteAll: {
    takes: ['keys', 'filter'],
    async run(visit, plan, { keys, filter }) {
      const { service } = visit;
      const models = await service
        .repositoryOf(plan)
        .deleteAll(keysOf(visit, plan, keys), ...shapeOf(service, plan, filter));
      return models.map((model) => service.json(plan, model));
    },
  },

  updateWhere: {
    takes: ['filter', 'values'],
    async run(visit, plan, { filter, values }) {
      const where = restrictionOf(visit.service, plan, filter);
      const changes = await new Inputs(visit, 'update').one(plan, values);
      settleFixedFields(
        plan,
        changes,
        fixedFieldsIn(plan, changes).filter((field) => !field.key),
      );
      return { count: await visit.service.repositoryOf(plan).updateWhere(where, changes) };
    },
  },

  deleteWhere: {
    takes: ['filter'],
    async run({ service }, plan, { filter }) {
      return { count: await service.repositoryOf(plan).deleteWhere(restrictionOf(service, plan, filter)) };
    },
  },
};
