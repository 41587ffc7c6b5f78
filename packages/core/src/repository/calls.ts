import { Context } from '../context/context';
import { QueryError, UnsupportedError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import type { Operation } from '../metadata/draft';
import { Call } from '../pipeline/call';
import { hostOf } from '../pipeline/host';
import { type Eventual, promised } from '../values/eventual';
import { isPlainObject } from '../values/kinds';

export function callOf(repository: object, operation: Operation, args: readonly unknown[], bulk = false): Call {
  return new Call(hostOf(repository), operation, bulk, args);
}

/** A call that searches, which storage by key cannot do. */
export function queryCallOf(
  repository: object,
  method: string,
  args: readonly unknown[],
  operation: Operation = 'read',
): Call {
  const call = callOf(repository, operation, args, operation !== 'read');
  if (!call.host.storesItself('create') || !call.host.storesItself(operation)) return call;
  throw new UnsupportedError(
    `${method} needs a database to search, and the repository of ${call.plan.name} stores its rows itself. Go by key, ` +
      'or pass a Database to its constructor.',
  );
}

/** Lets a Context take the place of options that are left out. */
export function optional(options: unknown, args: readonly unknown[]): [unknown, readonly unknown[]] {
  return options instanceof Context ? [undefined, [options, ...args]] : [options, args];
}

export function runQuery<T>(
  repository: object,
  method: string,
  query: unknown,
  args: readonly unknown[],
  read: (call: Call, query: unknown) => Eventual<unknown>,
): Promise<T> {
  return promised(() => {
    const [chosen, rest] = optional(query, args);
    const call = queryCallOf(repository, method, rest).under(chosen);
    return call.start(() => read(call, chosen)) as Promise<T>;
  });
}

const FILTER_OPTIONS = ['signal', 'deleted', 'cache'];

const hasFilterOption = (given: object): boolean => FILTER_OPTIONS.some((name) => Object.hasOwn(given, name));

/** A call by filter, which has no options but may have `{ signal }`, or to read `{ deleted, cache }`, at the front of its extra arguments. */
export function filterCallOf(
  repository: object,
  method: string,
  args: readonly unknown[],
  operation?: Operation,
): Call {
  const first = args[0];
  if (!isPlainObject(first) || !hasFilterOption(first)) return queryCallOf(repository, method, args, operation);
  checkOptions(method, first, operation ? ['signal'] : FILTER_OPTIONS, QueryError);
  return queryCallOf(repository, method, args.slice(1), operation).under(first);
}

export function only<M>(models: readonly unknown[]): M {
  return models[0] as M;
}
