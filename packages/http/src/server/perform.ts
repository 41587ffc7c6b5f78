import { QueryError } from 'decorm';
import { checkOptions, currentFrame, inFrame, isObject, quoteName, suggest } from 'decorm/internal';
import type { Operation } from '../wire/operation';
import { listOf, objectOf } from './arguments';
import { type Method, READS } from './reads';
import { faultyOperations, Refusal, tooLarge } from './refusal';
import type { Visit } from './service';
import { withoutUnserved } from './unserved';
import { WRITES } from './writes';

export const METHODS: ReadonlyMap<string, Method> = new Map(Object.entries({ ...READS, ...WRITES }));

export function methodNamed(given: unknown): Method {
  const name = typeof given === 'string' ? given : '';
  const method = METHODS.get(name);
  if (method) return method;
  throw new Refusal(404, 'NO_ROUTE', `There is no method ${quoteName(name)}. ${suggest(name, METHODS.keys())}`);
}

/** Runs an operation that came as JSON, and gives its result as JSON. */
export async function perform(visit: Visit, json: unknown): Promise<unknown> {
  const { table, method: name, ...members } = objectOf('An operation', json);
  const [plan, method] = [visit.service.planOf(table), methodNamed(name)];
  checkOptions(`${name as string} of ${plan.name}`, members, method.takes, QueryError);
  if (plan.options.view && (name as string) in WRITES)
    throw new QueryError(`${plan.name} is a view, so it can only be read.`);
  const { guessed, service } = visit;
  guessed.clear();
  try {
    return await inFrame({ ...currentFrame(), guessed }, () => method.run(visit, plan, json as Operation));
  } catch (error) {
    throw withoutUnserved(service, plan, error);
  }
}

/** All of the operations, or none. */
export async function performBatch(visit: Visit, json: unknown): Promise<{ results: unknown[] }> {
  const { database, limits } = visit.service;
  checkOptions('A batch', json, ['operations'], QueryError);
  const operations = listOf('operations', objectOf('A batch', json).operations);
  if (operations.length > limits.batchSize)
    throw tooLarge(`A batch may have at most ${limits.batchSize} operations. Send them in several.`);
  return database.transaction(async () => {
    const results: unknown[] = [];
    let rowCount = 0;
    try {
      for (const operation of operations) {
        const result = await perform(visit, operation);
        rowCount += rowsIn(result);
        if (rowCount > limits.includedRows)
          throw tooLarge(
            `A batch may give at most ${limits.includedRows} objects and values in lists. Read them apart.`,
          );
        results.push(result);
      }
    } catch (error) {
      if (isObject(error)) faultyOperations.set(error, results.length);
      throw error;
    }
    return { results };
  });
}

/** Each read is within its own limits, which a thousand of them together would not be. */
function rowsIn(json: unknown): number {
  if (!isObject(json)) return 0;
  const inside = Object.values(json).reduce((sum: number, value) => sum + rowsIn(value), 0);
  return inside + (Array.isArray(json) ? json.length : 0);
}
