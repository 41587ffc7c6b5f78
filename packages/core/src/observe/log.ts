import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { isDuration } from '../transactions/signals';
import { isObject } from '../values/kinds';
import type { Observed } from './observer';
import type { Logger, LogOptions, QueryEvent } from './query-event';
import { Repeats } from './repeats';

const DEFAULTS = { slow: 1000, repeats: 20 };

const CONSOLE: Logger = {
  debug: (details, message) => console.log(`decorm: ${message}${valuesIn(details)}`),
  warn: (details, message) => console.warn(`decorm: ${message}${valuesIn(details)}`),
};

function valuesIn({ values }: Partial<QueryEvent>): string {
  return values && Object.keys(values).length > 0 ? ` ${JSON.stringify(values)}` : '';
}

function isLogger(value: unknown): value is Logger {
  return isObject(value) && typeof value.debug === 'function' && typeof value.warn === 'function';
}

function lineOf({ statement, duration, rows, cached, error }: QueryEvent): string {
  const count = rows === undefined ? [] : `${rows} ${rows === 1 ? 'row' : 'rows'}`;
  const notes = [`${duration.toFixed(1)} ms`, count, cached ? 'cached' : [], error === undefined ? [] : 'failed'];
  return `${statement} (${notes.flat().join(', ')})`;
}

/** What a Database's option `log` comes to: what to do with each query. */
export function logOf(given: unknown): { wantsValues: boolean; write(event: QueryEvent, observed: Observed): void } {
  const options = (given === true ? {} : isLogger(given) ? { logger: given } : given) as LogOptions;
  checkOptions("A Database's log", options, ['logger', 'queries', 'values', 'slow', 'repeats'], ModelDefinitionError);
  const {
    logger = CONSOLE,
    queries = true,
    values = false,
    slow = DEFAULTS.slow,
    repeats = DEFAULTS.repeats,
  } = options;
  if (!isLogger(logger)) throw new ModelDefinitionError('A logger needs the methods debug and warn, as pino has them.');
  if (typeof queries !== 'boolean' || typeof values !== 'boolean')
    throw new ModelDefinitionError("A log's `queries` and `values` must be true or false.");
  if ((slow !== false && !isDuration(slow, 0)) || (repeats !== false && !isDuration(repeats, 2)))
    throw new ModelDefinitionError("A log's `slow` and `repeats` must be false or whole numbers, the second from 2.");
  const loops = repeats === false ? undefined : new Repeats(repeats);
  return {
    wantsValues: values,
    write(event, observed) {
      // Loggers know an error by this name.
      const { error: err, ...rest } = event;
      const details = err === undefined ? rest : { ...rest, err };
      if (slow !== false && event.duration >= slow) logger.warn(details, `Slow query: ${lineOf(event)}`);
      else if (queries) logger.debug(details, lineOf(event));
      if (!loops?.completesLoop(event, observed)) return;
      logger.warn(
        { statement: event.statement, model: event.model, repeats },
        `The same read of ${event.model} has run ${repeats} times for one caller. If that is a loop, use include, findByIds or Op.in: ${event.statement}`,
      );
    },
  };
}
