import { ModelDefinitionError, QueryError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import type { ModelConstructor } from '../metadata/options';
import { declaredPlanOf } from '../plan/compile-plan';
import { tableOf } from '../plan/compile-table';
import type { Plan } from '../plan/plan';
import { AGGREGATE_OPTIONS, compileAggregate } from '../query/compile-aggregate';
import { compileRowChoice, compileShape, countOf, ROW_OPTIONS } from '../query/compile-query';
import type { AggregateQuery, PageQuery, Query, ScrollQuery } from '../query/types';
import { anywhere } from '../query/anywhere';
import { DEFAULT_PAGE_SIZE } from '../reads/paging';
import type { Values } from '../values/kinds';
import { DEFAULT_LIMITS, Guard, type QueryLimits } from './guard';
import { parseAggregateOptions, parseRowOptions, SELECTION_KEYS } from './parse-options';

/** What `parseQuery` takes. */
export interface ParseQueryOptions<Method = 'find'> {
  /** The method that the query is for. Defaults to `'find'`, whose queries also fit `findOne` and `stream`. */
  readonly for?: Method;
  /** Allows the operator `regexp`, with which a caller can keep a process or a server busy for long. */
  readonly regexp?: boolean;
  /** Allows `deleted`, with which a caller sees the deleted rows that it may read. */
  readonly deleted?: boolean;
  readonly limits?: Partial<QueryLimits>;
}

/** The type of query for each method. */
export interface QueriesOf<M> {
  find: Query<M>;
  paginate: PageQuery<M>;
  scroll: ScrollQuery<M>;
  aggregate: AggregateQuery<M>;
}

const KEYS: ReadonlyMap<unknown, readonly string[]> = new Map([
  ['find', [...ROW_OPTIONS, ...SELECTION_KEYS]],
  ['paginate', ['where', 'order', 'deleted', 'page', 'size', ...SELECTION_KEYS]],
  ['scroll', ['where', 'order', 'deleted', 'after', 'before', 'size', ...SELECTION_KEYS]],
  ['aggregate', AGGREGATE_OPTIONS],
]);

/**
 * Reads a query that came from outside, as JSON text or already parsed. Hidden fields are refused, and so is a query
 * past the limits. A missing query asks for the first page.
 *
 * @example
 * await tracks.find(parseQuery(Track, '{ "where": { "price": { "lt": 1 } }, "order": "name DESC", "limit": 10 }'));
 */
export function parseQuery<M extends object, Method extends keyof QueriesOf<M> = 'find'>(
  modelClass: ModelConstructor<M>,
  json: unknown,
  options: ParseQueryOptions<Method> = {},
): QueriesOf<M>[Method] {
  const plan = declaredPlanOf(modelClass, 'parseQuery');
  tableOf(plan);
  return parseGuarded(guardOf(options), plan, json, options.for ?? 'find');
}

export function parseGuarded(guard: Guard, plan: Plan, json: unknown, method: string): Values {
  const keys = KEYS.get(method);
  if (!keys)
    throw new ModelDefinitionError(`parseQuery's option \`for\` must be one of: ${[...KEYS.keys()].join(', ')}.`);
  const given = (typeof json === 'string' ? parseText(guard, json) : json) ?? {};
  checkOptions(`A query of ${plan.name}`, given, keys, QueryError);

  const { pageSize, includedRows } = guard.limits;
  const query =
    method === 'aggregate'
      ? parseAggregateOptions(guard, plan, given as Values)
      : parseRowOptions(guard, plan, given as Values, 0);
  if (keys.includes('limit')) query.limit ??= pageSize;
  else query.size = countOf('size', query.size ?? Math.min(DEFAULT_PAGE_SIZE, pageSize), 1);
  if (query.page !== undefined) countOf('page', query.page, 1);
  if (query.include !== undefined) query.maxIncluded = includedRows;

  // Compiling it finds wrong operands now, where the caller is ready for bad input.
  if (method === 'aggregate') {
    compileAggregate(anywhere(plan), query);
  } else {
    compileRowChoice(anywhere(plan), query);
    compileShape(anywhere(plan), query);
  }
  return query;
}

export function guardOf(options: ParseQueryOptions<unknown>, reaches: Guard['reaches'] = () => true): Guard {
  checkOptions('parseQuery', options, ['for', 'regexp', 'deleted', 'limits'], ModelDefinitionError);
  checkOptions("parseQuery's limits", options.limits, Object.keys(DEFAULT_LIMITS), ModelDefinitionError);
  const limits = { ...DEFAULT_LIMITS, ...options.limits };
  const wrong = Object.entries(limits).find(([, limit]) => !Number.isSafeInteger(limit) || limit < 0);
  if (wrong) throw new ModelDefinitionError(`parseQuery's limit ${wrong[0]} must be a whole number, 0 or more.`);
  return new Guard(limits, options.regexp === true, options.deleted === true, reaches);
}

function parseText(guard: Guard, text: string): unknown {
  guard.within('textLength', text.length);
  try {
    return text.trim() === '' ? {} : JSON.parse(text);
  } catch {
    // The parser's own message quotes the text.
    throw new QueryError('The query is not valid JSON.');
  }
}
