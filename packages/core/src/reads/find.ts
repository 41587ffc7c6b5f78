import { isOwnColumn } from '../adapter/columns';
import { NotFoundError, QueryError } from '../errors/errors';
import { loadValue } from '../model/field-values';
import { aggregateRows, selectRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import { lockingIn } from '../pipeline/row-locks';
import { AGGREGATE_OPTIONS, compileAggregate } from '../query/compile-aggregate';
import { directionsOf } from '../query/compile-order';
import {
  compileRowChoice,
  compileShape,
  LOCK_OPTIONS,
  optionsOf,
  ROW_OPTIONS,
  type RowChoice,
  type Shape,
  SHAPE_OPTIONS,
} from '../query/compile-query';
import { nameOf } from '../query/field-lookup';
import { resolvePath } from '../query/path';
import { columnsFor } from '../relations/columns-needed';
import { loadRows } from '../relations/load-rows';
import type { Eventual } from '../values/eventual';
import type { Values } from '../values/kinds';

export const FIND_OPTIONS = [...ROW_OPTIONS, ...SHAPE_OPTIONS, ...LOCK_OPTIONS, 'cache'];
export const PLUCK_OPTIONS = [...ROW_OPTIONS, 'distinct', 'signal', 'cache'];

export function find(outer: Call, method: string, query: unknown, most = Infinity): Eventual<Values[]> {
  return outer.start((call) => {
    const options = optionsOf(call.plan, method, query, FIND_OPTIONS);
    const choice = compileRowChoice(call.vantage, options);
    const limit = most < (choice.limit ?? Infinity) ? most : choice.limit;
    const { where, order, skip } = choice;
    return findChosen(call, { where, order, limit, skip }, compileShape(call.vantage, options));
  });
}

export function findChosen(call: Call, { where, order, limit, skip }: RowChoice, shape: Shape): Promise<Values[]> {
  const { lock, whenLocked } = lockingIn(call, shape) ?? {};
  const options = { order, limit, skip, lock, whenLocked, columns: columnsFor(call, shape) };
  return selectRows(call, where, options).then((rows) => loadRows(call, rows, shape));
}

export async function findOneOrFail(call: Call, query: unknown): Promise<Values> {
  const [model] = await find(call, 'findOneOrFail', query, 1);
  if (model) return model;
  throw new NotFoundError(`No ${call.plan.name} matches the query. Where that is no fault, use findOne().`);
}

export async function aggregate(call: Call, query: unknown): Promise<Values[]> {
  const { request, load } = compileAggregate(
    call.vantage,
    optionsOf(call.plan, 'aggregate', query, [...AGGREGATE_OPTIONS, 'signal', 'cache']),
  );
  return (await aggregateRows(call, request)).map(load);
}

export async function pluck(call: Call, given: unknown, query: unknown): Promise<unknown[]> {
  const { plan, vantage } = call;
  const name = nameOf(plan, given);
  const { distinct = false, ...options } = optionsOf(plan, 'pluck', query, PLUCK_OPTIONS);
  if (typeof distinct !== 'boolean') throw new QueryError("pluck's option distinct must be true or false.");
  const { field, source } = resolvePath(vantage, name);
  if (distinct) {
    if (directionsOf(plan.name, options.order ?? {}).some(([other]) => other !== name)) {
      throw new QueryError(`The distinct values of ${name} can only be sorted by ${name} itself.`);
    }
    return (await aggregate(call, { ...options, groupBy: [name] })).map((row) => row[name]);
  }
  const { where, ...choice } = compileRowChoice(vantage, options);
  const column = isOwnColumn(source) ? source.column : '#value';
  const wanted = isOwnColumn(source) ? { columns: [column] } : { columns: [], also: { [column]: source } };
  return (await selectRows(call, where, { ...choice, ...wanted })).map((row) => loadValue(field, row[column] ?? null));
}
