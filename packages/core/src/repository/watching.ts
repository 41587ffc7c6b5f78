import { Context } from '../context/context';
import type { LiveQuery } from '../live/live-query';
import { watch } from '../live/watch';
import type { Call } from '../pipeline/call';
import { parseKey } from '../pipeline/keys';
import { compileRowChoice, compileShape, optionsOf, ROW_OPTIONS, SHAPE_OPTIONS } from '../query/compile-query';
import { copyOfQuery } from '../query/copy-query';
import type { Values } from '../values/kinds';
import { queryCallOf } from './calls';

const SELECTION = SHAPE_OPTIONS.filter((name) => name !== 'signal');

/** A live query loads through the repository's own methods, so that overrides hold. */
interface Reader {
  find(query: never): Promise<unknown>;
  findById(key: never, shape: never): Promise<unknown>;
}

/** A Context may come in any place, and ends the arguments. */
function split(repository: object, method: string, args: readonly unknown[]): [Call, ...unknown[]] {
  const position = args.findIndex((one) => one instanceof Context);
  const call = queryCallOf(repository, method, position < 0 ? [] : [args[position]]);
  return [call, ...(position < 0 ? args : args.slice(0, position))];
}

function checked(outer: Call, method: string, query: unknown, known: readonly string[]): Values {
  const options = { ...optionsOf(outer.plan, method, query, known) };
  const { vantage } = outer.under(options);
  compileRowChoice(vantage, options);
  compileShape(vantage, options);
  outer.clearance.tenantFilter(outer.plan);
  return options;
}

export function watchAll<T>(repository: Reader, args: readonly unknown[]): LiveQuery<T, unknown> {
  const [outer, first, options] = split(repository, 'watch', args);
  return watch(outer, first, options, (call, given) => {
    const query = checked(call, 'watch', copyOfQuery(given), [...ROW_OPTIONS, ...SELECTION]);
    return () => repository.find(query as never) as Promise<T>;
  });
}

export function watchOne<T>(repository: Reader, first: unknown, args: readonly unknown[]): LiveQuery<T, unknown> {
  const [outer, given, options] = split(repository, 'watchOne', args);
  const kept = copyOfQuery(given);
  return watch(outer, first, options, (call, chosen) => {
    const [key, shape] = [copyOfQuery(chosen), checked(call, 'watchOne', kept, ['deleted', ...SELECTION])];
    parseKey(call.plan, key);
    return () => repository.findById(key as never, shape as never) as Promise<T>;
  });
}
