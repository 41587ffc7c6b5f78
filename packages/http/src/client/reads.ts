import { Context, NotFoundError, Op, QueryError, UnsupportedError } from 'decorm';
import {
  aboutItem,
  anywhere,
  compileAggregate,
  countOf,
  type FieldPlan,
  heldFieldsOf,
  isList,
  isModelOf,
  isPlainObject,
  isRecord,
  KEY_OPTIONS,
  keyIn,
  kindOf,
  listOf,
  loadValue,
  mapValues,
  namesAnOption,
  optional,
  outputsOf,
  type ParsedInput,
  parseInputs,
  parseKey,
  QUERY_OPTIONS,
  resolvePath,
  setLoaded,
  type Values,
} from 'decorm/internal';
import { keyAsJson } from '../wire/keys';
import { valueAsJson } from '../wire/rows';
import type { FarCall } from './far-call';
import { NewRows, spellChanges } from './spell-input';
import { spellAggregate } from './spell-query';

/** A server's default, for a page and for the keys of a request. */
const ROWS_AT_ONCE = 1000;

const firstOf = (args: readonly unknown[]): unknown => optional(args[0], [])[0];

export function spellKey({ plan }: FarCall, key: unknown): unknown {
  return keyAsJson(plan, parseKey(plan, key));
}

export function spellKeys(far: FarCall, keys: unknown): unknown[] {
  return listOf(far.method, keys).map((key, position) => {
    try {
      return spellKey(far, key);
    } catch (error) {
      throw aboutItem(error, position);
    }
  });
}

/** Takes the options that a call by key may have in front of its extra arguments. */
export function takeShape(far: FarCall, given: unknown, known: readonly string[]): void {
  if (isPlainObject(given) && namesAnOption(far.call.host, given, known)) far.take(given, known);
}

async function find(far: FarCall, most?: number): Promise<Values[]> {
  const { limit } = far.take(firstOf(far.args), QUERY_OPTIONS.find);
  const filter = most === undefined || limit === 0 ? far.filter : { ...far.filter, limit: most };
  return (await far.send<unknown[]>('find', { filter })).map(far.model);
}

async function findById(far: FarCall, shape: unknown): Promise<Values | undefined> {
  far.take(shape, KEY_OPTIONS);
  const row = await far.send('findById', { key: spellKey(far, far.args[0]), filter: far.filter });
  return row === null ? undefined : far.model(row);
}

async function paged(far: FarCall, method: 'paginate' | 'scroll'): Promise<unknown> {
  far.take(firstOf(far.args), QUERY_OPTIONS[method]);
  const page = await far.send<{ items: unknown[] }>(method, { filter: far.filter });
  return {
    ...(method === 'scroll' && { next: undefined, previous: undefined }),
    ...page,
    items: page.items.map(far.model),
  };
}

async function counted(far: FarCall, method: 'count' | 'exists'): Promise<unknown> {
  const [where, options] =
    method === 'exists' || (far.args.length > 0 && !(far.args[0] instanceof Context)) ? far.args : [Op.all];
  const known = ['signal', 'deleted', 'cache'];
  const given = isPlainObject(options) && known.some((name) => name in options) ? options : {};
  far.take({ ...far.take(given, known), where }, [...known, 'where']);
  return (await far.send<Values>(method, { filter: far.filter }))[method];
}

/** A page at a time, so it is no snapshot. */
export async function* stream(far: FarCall): AsyncGenerator<Values, void, undefined> {
  const { batchSize = ROWS_AT_ONCE, signal } = far.take(firstOf(far.args), [...QUERY_OPTIONS.find, 'batchSize']);
  const { limit = Infinity, skip = 0, ...filter } = far.filter as Values & { limit?: number; skip?: number };
  const size = Math.min(countOf('batchSize', batchSize, 1), ROWS_AT_ONCE);
  let after: unknown;
  for (let passed = 0; passed < skip + limit;) {
    const page = await far.send<{ items: unknown[]; next?: string }>('scroll', {
      filter: { ...filter, size: Math.min(size, skip + limit - passed), after },
    });
    for (const item of page.items) {
      (signal as AbortSignal | undefined)?.throwIfAborted();
      if (passed++ >= skip) yield far.model(item);
    }
    if ((after = page.next) === undefined) return;
  }
}

async function load(far: FarCall): Promise<unknown> {
  const { plan, args } = far;
  const models = isList(args[0]) ? Array.from(args[0]) : [args[0]];
  if (!models.every(isRecord))
    throw new QueryError(`load takes models of ${plan.name}, not ${kindOf(models.find((model) => !isRecord(model)))}.`);
  const { include } = far.take({ include: args[1] ?? null }, KEY_OPTIONS);
  const relations = [...plan.relations.values()].filter(({ name }) => (include as Values)[name]);
  const fields = [...plan.keys, ...relations.flatMap(heldFieldsOf)];
  const spell = (model: Values): Values =>
    Object.fromEntries(
      fields.flatMap((field) =>
        model[field.name] === undefined ? [] : [[field.name, valueAsJson(field, model[field.name])]],
      ),
    );
  for (let start = 0; start < models.length; start += ROWS_AT_ONCE) {
    const some = models.slice(start, start + ROWS_AT_ONCE);
    const rows = (await far.send<unknown[]>('load', { rows: some.map(spell), filter: far.filter })).map(far.model);
    for (const relation of relations)
      some.forEach((model, position) => setLoaded(model, relation, rows[position]?.[relation.name]));
  }
  return args[0];
}

async function can(far: FarCall): Promise<unknown> {
  const { plan, call } = far;
  const [action, subject] = far.args;
  const ask = async (members: Values): Promise<unknown> => (await far.send<Values>('can', { action, ...members })).can;
  if (far.args.length < 2 || subject instanceof Context) return ask({});
  const key = action === 'create' ? undefined : keyAsJson(plan, keyIn(plan, subject));
  if (action !== 'create' && (action !== 'update' || !isModelOf(plan, subject))) return ask({ key });
  const input = (await parseInputs(call, [subject], { changesOnly: action === 'update' }))[0] as ParsedInput;
  if (action === 'create') return ask({ values: await new NewRows().spell(call, input) });
  return ask({ values: { ...spellChanges(plan, input), ...keyValues(far, key) } });
}

export function keyValues({ plan: { keys } }: FarCall, key: unknown): Values {
  return keys.length === 1 ? { [keys[0]?.name ?? '']: key } : (key as Values);
}

export const READS: Readonly<Record<string, (far: FarCall) => Promise<unknown>>> = {
  find: (far) => find(far),
  findOne: async (far) => (await find(far, 1))[0],
  findById: (far) => findById(far, firstOf(far.args.slice(1))),
  existsById: async (far) => (await findById(far, undefined)) !== undefined,
  paginate: (far) => paged(far, 'paginate'),
  scroll: (far) => paged(far, 'scroll'),
  count: (far) => counted(far, 'count'),
  exists: (far) => counted(far, 'exists'),
  explain: () =>
    Promise.reject(new UnsupportedError('A server does not show its queries to a client. Call explain there.')),
  load,
  can,

  async findOneOrFail(far) {
    const [model] = await find(far, 1);
    if (!model)
      throw new NotFoundError(`No ${far.plan.name} matches the query. Where that is no fault, use findOne().`);
    return model;
  },

  async read(far) {
    takeShape(far, far.args[1], KEY_OPTIONS);
    return far.model(await far.send('read', { key: spellKey(far, far.args[0]), filter: far.filter }));
  },

  async readAll(far) {
    takeShape(far, far.args[1], KEY_OPTIONS);
    return (await far.send<unknown[]>('readAll', { keys: spellKeys(far, far.args[0]), filter: far.filter })).map(
      far.model,
    );
  },

  async findByIds(far) {
    far.take(firstOf(far.args.slice(1)), KEY_OPTIONS);
    return (await far.send<unknown[]>('findByIds', { keys: spellKeys(far, far.args[0]), filter: far.filter })).map(
      far.model,
    );
  },

  async pluck(far) {
    const { field } = resolvePath(anywhere(far.plan), far.args[0]);
    const { distinct } = far.take(firstOf(far.args.slice(1)), QUERY_OPTIONS.pluck);
    const values = await far.send<never[]>('pluck', { field: far.args[0], distinct, filter: far.filter });
    return values.map((value) => (value === null ? null : loadValue(field, value)));
  },

  async aggregate(far) {
    const { plan } = far;
    const query = far.take(firstOf(far.args), QUERY_OPTIONS.aggregate);
    compileAggregate(anywhere(plan), query);
    const { outputs } = outputsOf(anywhere(plan), query);
    const rows = await far.send<Values[]>('aggregate', { filter: spellAggregate(plan, query) });
    return rows.map((row) =>
      mapValues(row, (value, name) => loadValue(outputs.get(name)?.field as FieldPlan, value as never)),
    );
  },
};
