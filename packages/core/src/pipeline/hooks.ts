import type { Context } from '../context/context';
import { inFrame, outsideTransaction } from '../context/frame';
import { ModelDefinitionError } from '../errors/errors';
import type { HandlerEntry } from '../metadata/draft';
import { copyOfLoaded, hydrate, rebase } from '../model/hydrate';
import { EVENTS } from '../operations/operations';
import { reportingTo } from '../transactions/resource';
import { after, type Eventual } from '../values/eventual';
import { isList, isObject, isPromiseLike, type Values } from '../values/kinds';
import type { Call } from './call';
import type { AnyMethod } from './host';
import { forEachItem, type Item } from './items';
import { identityOfKey, keyOfModel } from './keys';

/** Runs the Prefix of each input, or the bulk Prefix where it is overridden, and gives the inputs to go on with. */
export function runPrefix(
  call: Call,
  items: readonly Item[],
  inputs: readonly unknown[],
): Eventual<readonly unknown[]> {
  const { host, operation } = call;
  if (host.overridesHook(operation, 'Prefix')) return invokePrefix(call, items, inputs);
  if (!host.handlers[EVENTS[operation].on]) return inputs;
  // The Prefix of a key has a model to make first. That of a model only runs the handlers.
  if (operation === 'read' || operation === 'delete') return invokePrefix(call, items, inputs);
  const context = call.args.at(-1) as Context;
  return after(
    forEachItem(items, (_item, position) => runHandlers(call, 'on', context, inputs[position] as Values)),
    () => inputs,
  );
}

async function invokePrefix(
  call: Call,
  items: readonly Item[],
  inputs: readonly unknown[],
): Promise<readonly unknown[]> {
  const invoke = async (name: string, input: unknown): Promise<[unknown, readonly unknown[]]> => {
    const result = await call.enter(() => call.host.invoke(name, input, ...call.args));
    if (isList(result) && result.length > 0) return [result[0], call.withContext(result.slice(1))];
    throw new ModelDefinitionError(
      `${name} of ${call.plan.name} must return the arguments to go on with: [input, ...args].`,
    );
  };
  const bulkName = `${call.operation}AllPrefix`;
  if (call.bulk && call.host.overrides(bulkName)) {
    const [list, args] = await invoke(bulkName, [...inputs]);
    call.args = args;
    if (isList(list)) return list;
    throw new ModelDefinitionError(`${bulkName} of ${call.plan.name} must return a list first: [inputs, ...args].`);
  }
  const results: unknown[] = [];
  await forEachItem(items, async (item, position) => {
    [results[position], item.args] = await invoke(`${call.operation}Prefix`, inputs[position]);
  });
  return results;
}

/** Runs the Suffix of each result, or the bulk Suffix where it is overridden, and gives what the caller gets. */
export function runSuffix(call: Call, items: readonly Item[], models: Values[]): Eventual<Values[]> {
  const { host, operation } = call;
  if (host.overridesHook(operation, 'Suffix')) return invokeSuffix(call, items, models).then(rebased);
  const [handlers, events] = [host.handlers, EVENTS[operation]];
  if (!handlers[events.after] && !handlers[events.afterCommit]) return models;
  const running = forEachItem(items, ({ args = call.args }, position) =>
    runHandlers(call, 'after', args.at(-1) as Context, models[position] as Values),
  );
  return after(running, () => rebased(models));
}

function rebased(results: Values[]): Values[] {
  for (const result of results) if (isObject(result)) rebase(result);
  return results;
}

async function invokeSuffix(call: Call, items: readonly Item[], models: readonly Values[]): Promise<Values[]> {
  const invoke = async <T>(name: string, result: T, args = call.args): Promise<T> =>
    ((await call.enter(() => call.host.invoke(name, result, args.at(-1)))) as T | undefined) ?? result;
  const bulkName = `${call.operation}AllSuffix`;
  let results = [...models];
  if (call.bulk && call.host.overrides(bulkName)) {
    results = await invoke(bulkName, results);
  } else {
    await forEachItem(items, async (item, position) => {
      results[position] = await invoke(`${call.operation}Suffix`, models[position] as Values, item.args);
    });
  }
  return results;
}

/** It gives a promise only once a handler has. */
export function runHandlers(
  call: Call,
  phase: 'on' | 'after',
  context: Context,
  model: Values,
): Promise<void> | undefined {
  const [handlers, events] = [call.host.handlers, EVENTS[call.operation]];
  const now = handlers[events[phase]] ?? [];
  const later = phase === 'after' ? handlers[events.afterCommit] : undefined;
  if (now.length === 0 && !later) return undefined;
  const old = oldModelOf(call, model);
  const runFrom = (first: number): Promise<void> | undefined => {
    for (let position = first; position < now.length; position++) {
      const outcome = call.enter(() => runHandler(call, now[position] as HandlerEntry, context, model, old));
      if (isPromiseLike(outcome)) return Promise.resolve(outcome).then(() => runFrom(position + 1));
    }
    if (!later) return undefined;
    // By then the model itself has lost the fields that its caller may not read.
    const whole = call.plan.ruled.length > 0 ? copyOfLoaded(call.plan, model) : model;
    return runAfterCommit(call, later, (entry) => runHandler(call, entry, context, whole, old));
  };
  return runFrom(0);
}

async function runAfterCommit(
  call: Call,
  entries: readonly HandlerEntry[],
  runOne: (entry: HandlerEntry) => unknown,
): Promise<void> {
  for (const entry of entries) {
    const run = (): Promise<void> =>
      inFrame(outsideTransaction(call.frame), () => reportingTo(call.host.linkIfAny?.onError, () => runOne(entry)));
    if (call.outer.unit?.isSandbox === false) call.outer.unit.aftermath.addCallback(run);
    else await run();
  }
}

function runHandler(
  call: Call,
  { action, data, key }: HandlerEntry,
  context: Context,
  model: Values,
  old?: Values,
): unknown {
  if (typeof action !== 'string') return Reflect.apply(action, call.host.repository, [context, data, key, model, old]);
  // From the prototype, since a Prefix may have put a plain copy in the model's place.
  return (Reflect.get(call.plan.modelClass.prototype as object, action) as AnyMethod).call(model, context, old);
}

function oldModelOf(call: Call, model: Values): Values | undefined {
  if (call.operation !== 'update') return undefined;
  const { plan, previous } = call;
  const row = previous.only ?? previous.get(identityOfKey(keyOfModel(plan, model)));
  return row && hydrate(plan, row);
}
