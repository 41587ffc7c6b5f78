import { Context } from '../context/context';
import { currentFrame } from '../context/frame';
import type { Operation } from '../metadata/draft';
import { hydrate } from '../model/hydrate';
import { Call } from '../pipeline/call';
import { runHandlers } from '../pipeline/hooks';
import { hostOf } from '../pipeline/host';
import { forEachItem } from '../pipeline/items';
import { keyAsRow, keyOfModel, loadKey, parseKey } from '../pipeline/keys';
import { lockPrevious } from '../pipeline/stores';
import type { Values } from '../values/kinds';

// What a Prefix and a Suffix do until they are overridden.

function callOf(repository: object, operation: Operation, args: readonly unknown[]): [Call, Context] {
  const host = hostOf(repository);
  const running = currentFrame().call;
  const call =
    running?.host === host && running.operation === operation ? running : new Call(host, operation, false, args);
  const last = args.at(-1);
  return [call, last instanceof Context ? last : call.context];
}

export async function prefixOfModel<M>(
  repository: object,
  operation: 'create' | 'update',
  model: M,
  args: unknown[],
): Promise<[M, ...unknown[]]> {
  const [call, context] = callOf(repository, operation, args);
  await runHandlers(call, 'on', context, model as Values);
  return [model, ...args];
}

export async function prefixOfKey<K>(
  repository: object,
  operation: 'read' | 'delete',
  key: K,
  args: unknown[],
): Promise<[K, ...unknown[]]> {
  const [call, context] = callOf(repository, operation, args);
  const { plan } = call;
  if (!call.host.handlers[`on.${operation}`]) return [key, ...args];
  const storedKey = parseKey(plan, key);
  const [row] = operation === 'delete' ? await lockPrevious(call, [{ key: storedKey, index: undefined }]) : [];
  const model = hydrate(plan, row ?? keyAsRow(plan, storedKey));
  await runHandlers(call, 'on', context, model);
  // An @onRead handler may have put the key in another form.
  return [operation === 'read' ? (loadKey(plan, keyOfModel(plan, model)) as K) : key, ...args];
}

export async function suffixOfModel<M>(repository: object, operation: Operation, model: M, given: unknown): Promise<M> {
  const [call, context] = callOf(repository, operation, [given]);
  await runHandlers(call, 'after', context, model as Values);
  return model;
}

/** A bulk hook goes through the single one, so that overriding that is enough. */
export async function eachInTurn<T>(items: readonly T[], hook: (item: T) => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  const positions = items.map((_item, index) => ({ index }));
  await forEachItem(positions, async ({ index }) => results.push(await hook(items[index] as T)));
  return results;
}

export async function prefixOfEach<T>(
  items: readonly T[],
  args: unknown[],
  prefix: (item: T) => Promise<[T, ...unknown[]]>,
): Promise<[T[], ...unknown[]]> {
  return [await eachInTurn(items, async (item) => (await prefix(item))[0]), ...args];
}
