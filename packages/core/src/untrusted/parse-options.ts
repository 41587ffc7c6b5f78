import { QueryError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { quoteName } from '../errors/suggest';
import { planOf } from '../plan/compile-plan';
import type { Plan } from '../plan/plan';
import { Aggregate } from '../query/agg';
import { outputNamed, outputsOf } from '../query/compile-aggregate';
import { countOf, deletedOf, ROW_OPTIONS } from '../query/compile-query';
import { anywhere } from '../query/anywhere';
import { isList, isPlainObject, kindOf, mapValues, setOwn, type Values } from '../values/kinds';
import { type Guard, visibleFieldsOf } from './guard';
import { parseCondition, parseFilter, parseWhere } from './parse-filter';

export const SELECTION_KEYS = ['fields', 'include', 'withCount'];
const SCOPE_KEYS = [...ROW_OPTIONS, ...SELECTION_KEYS, 'recursive'];
const FUNCTIONS = ['count', 'sum', 'avg', 'min', 'max'] as const;

/** The options of a query of rows, or of an include. */
export function parseRowOptions(guard: Guard, plan: Plan, json: Values, depth: number): Values {
  const { where, order, fields, include, withCount, ...rest } = json;
  const countable = (name: string): string => {
    guard.count();
    return guard.relation(plan, name).name;
  };
  if (rest.deleted !== undefined && !guard.allowsDeleted)
    throw new QueryError('This query cannot ask for deleted rows.');
  if (depth === 0) deletedOf(plan, rest.deleted);
  for (const size of ['limit', 'size'])
    if (rest[size] !== undefined) guard.within('pageSize', countOf(size, rest[size]));
  return {
    ...rest,
    ...(where !== undefined && { where: parseWhere(guard, plan, where, depth) }),
    ...(order !== undefined && { order: parseOrder(guard, order, (name) => sortable(guard, plan, name, depth)) }),
    ...(fields !== undefined && { select: parseFields(guard, plan, fields) }),
    ...(include !== undefined && { include: parseInclude(guard, plan, include, depth, {}) }),
    ...(withCount !== undefined && { withCount: guard.names(plan, '"withCount"', withCount).map(countable) }),
  };
}

export function parseAggregateOptions(guard: Guard, plan: Plan, json: Values): Values {
  const { groupBy = [], compute = {}, having, order, ...rest } = json;
  if (!isPlainObject(compute))
    throw new QueryError('"compute" takes figures by name: { "total": { "sum": "field" } }.');
  const grouping = {
    groupBy: guard.names(plan, '"groupBy"', groupBy).map((name) => {
      guard.count();
      return sortable(guard, plan, name, 0);
    }),
    compute: mapValues(compute, (figure, name) => parseFigure(guard, plan, name, figure)),
  };
  const { outputs } = outputsOf(anywhere(plan), grouping);
  const names = {
    model: plan.name,
    has: (name: string) => outputs.has(name),
    parse: (name: string, condition: unknown, depth: number) =>
      parseCondition(guard, outputNamed(outputs, name).field, condition, depth),
  };
  return {
    ...parseRowOptions(guard, plan, rest, 0),
    ...grouping,
    ...(having !== undefined && { having: parseFilter(guard, names, having, 0) }),
    ...(order !== undefined && { order: parseOrder(guard, order, (name) => outputNamed(outputs, name)) }),
  };
}

function parseFigure(guard: Guard, plan: Plan, name: string, json: unknown): Aggregate {
  guard.count();
  checkOptions(`The figure ${quoteName(name)}`, json, [...FUNCTIONS, 'distinct'], QueryError);
  const { distinct, ...chosen } = (json ?? {}) as Values;
  const [fn, ...others] = FUNCTIONS.filter((one) => one in chosen);
  const field = fn && chosen[fn];
  if (fn === 'count' && field === true && others.length === 0 && distinct === undefined) return new Aggregate(fn, []);
  if (
    fn &&
    typeof field === 'string' &&
    others.length === 0 &&
    (distinct === undefined || (fn === 'count' && typeof distinct === 'boolean'))
  ) {
    guard.path(plan, field, 0);
    return new Aggregate(fn, [field, { distinct }]);
  }
  throw new QueryError(`The figure ${quoteName(name)} must be like { "sum": "field" } or { "count": true }.`);
}

function sortable(guard: Guard, plan: Plan, name: string, depth: number): string {
  const path = guard.path(plan, name, depth);
  if (path.field.options.sortable !== false) return name;
  throw new QueryError(`${path.plan.name}.${path.field.name} cannot be sorted or grouped by. Use another field.`);
}

/** `'price DESC, name'`, a list of such, or `{ price: 'desc' }`. */
function parseOrder(guard: Guard, json: unknown, checkName: (name: string) => unknown): Values {
  const steps = isPlainObject(json)
    ? Object.entries(json)
    : (typeof json === 'string' ? [json] : guard.list('"order"', json))
        .flatMap((text) => (typeof text === 'string' ? text.split(',', guard.limits.conditions + 1) : ['']))
        .map((text) => text.trim().split(/\s+/, 3))
        .map(([name = '', direction = 'asc', more]): [string, unknown] => [
          name,
          (more ?? name === '') ? undefined : direction,
        ]);
  const order = {};
  for (const [name, given] of steps) {
    guard.count();
    const direction = typeof given === 'string' ? given.toLowerCase() : undefined;
    if (direction !== 'asc' && direction !== 'desc') {
      throw new QueryError('Each step of "order" must be a field, then perhaps ASC or DESC, as in "price DESC".');
    }
    checkName(name);
    if (!Object.hasOwn(order, name)) setOwn(order, name, direction);
  }
  return order;
}

/** Names, or `{ name: true }` for the only ones, or `{ name: false }` for all but those. */
function parseFields(guard: Guard, plan: Plan, json: unknown): string[] {
  if (!isPlainObject(json)) return guard.names(plan, '"fields"', json).map((name) => guard.requireVisible(plan, name));
  const names = guard.names(plan, '"fields"', Object.keys(json)).map((name) => guard.requireVisible(plan, name));
  if (names.some((name) => typeof json[name] !== 'boolean'))
    throw new QueryError('Each of "fields" must be true or false.');
  const wanted = names.filter((name) => json[name]);
  return wanted.length > 0 ? wanted : visibleFieldsOf(plan).filter((name) => !names.includes(name));
}

/** A name, a list, `{ relation, scope }`, or an object of what to include under each relation. */
function parseInclude(guard: Guard, plan: Plan, json: unknown, depth: number, includes: Values): Values {
  const add = (name: string, scope: unknown): void => {
    guard.count();
    const { targets } = guard.relation(plan, name);
    if (Object.hasOwn(includes, name))
      throw new QueryError(`${plan.name}.${name} is included twice. Say it all in one.`);
    includes[name] = targets.map((target) => parseScope(guard, planOf(target), scope, guard.deeper(depth)))[0];
  };
  if (typeof json === 'string') {
    add(json, {});
  } else if (isList(json) && !guard.list('"include"', json).some(isList)) {
    for (const item of json) parseInclude(guard, plan, item, depth, includes);
  } else if (!isPlainObject(json)) {
    throw new QueryError(`"include" takes a relation's name, an object, or a flat list of those, not ${kindOf(json)}.`);
  } else if (typeof json.relation === 'string' && ('scope' in json || !plan.relations.has('relation'))) {
    checkOptions('An include', json, ['relation', 'scope'], QueryError);
    add(json.relation, json.scope ?? {});
  } else {
    for (const name of Object.keys(json)) {
      if (json[name] === false) guard.relation(plan, name);
      else add(name, json[name] === true ? {} : { include: json[name] });
    }
  }
  return includes;
}

function parseScope(guard: Guard, plan: Plan, json: unknown, depth: number): Values {
  checkOptions('The scope of an include', json, SCOPE_KEYS, QueryError);
  const { recursive = false } = json as Values;
  if (recursive !== false && guard.measuresResults) {
    const asked = recursive === true ? Infinity : countOf('recursive', recursive, 1);
    // One level past the limit shows whether the tree ends within it.
    const levels = Math.min(asked, guard.limits.depth - depth + 2);
    return parseRowOptions(guard, plan, { ...(json as Values), recursive: levels }, depth);
  }
  if (recursive === true) throw new QueryError(`"recursive" takes a number of levels, at most ${guard.limits.depth}.`);
  const below = recursive === false ? depth : guard.deeper(depth, countOf('recursive', recursive, 1) - 1);
  return parseRowOptions(guard, plan, json as Values, below);
}
