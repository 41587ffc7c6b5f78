import type { Explanation } from '../adapter/adapter';
import { QueryError, UnsupportedError } from '../errors/errors';
import type { Call } from '../pipeline/call';
import { compileRowChoice, compileShape, optionsOf } from '../query/compile-query';
import { columnsFor } from '../relations/columns-needed';
import { FIND_OPTIONS } from './find';

export async function explain(call: Call, query: unknown): Promise<Explanation> {
  const { analyze = false, ...options } = optionsOf(call.plan, 'explain', query, [...FIND_OPTIONS, 'analyze']);
  if (typeof analyze !== 'boolean') throw new QueryError("explain's option analyze must be true or false.");
  const { where, ...choice } = compileRowChoice(call.vantage, options);
  const shape = compileShape(call.vantage, options);
  // Looking at a query should not keep others from its rows.
  const locking = analyze ? undefined : shape.locking;
  const selected = { table: call.table, where: call.within(where), columns: columnsFor(call, shape) };
  const request = Object.freeze({ ...selected, ...choice, ...locking, analyze });
  const explanation = await call.send('read', async (adapter, scope) => adapter.explain?.(request, scope));
  if (explanation) return explanation;
  throw new UnsupportedError('This backend does not say how it runs a query. Give its adapter an explain() method.');
}
