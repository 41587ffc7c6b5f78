import type { Operation } from '../metadata/draft';
import { copyOfLoaded, hydrate, keepSelected } from '../model/hydrate';
import { runsCodec, setLoaded } from '../model/field-values';
import { Call } from '../pipeline/call';
import { remove } from '../pipeline/delete';
import type { Host } from '../pipeline/host';
import { identityOfKey, keyOfModel, parseKeys } from '../pipeline/keys';
import { lockPrevious } from '../pipeline/stores';
import {
  compileShape,
  KEY_OPTIONS,
  LOCK_OPTIONS,
  optionsOf,
  type Shape,
  SHAPE_OPTIONS,
  WHOLE_ROW,
} from '../query/compile-query';
import { loadInto, loadsRelations } from '../relations/load-rows';
import type { Eventual } from '../values/eventual';
import { isPlainObject, type Values } from '../values/kinds';

/** Makes a call, and takes `{ select, include }` from the front of its extra arguments. Anything else there is the caller's own. */
export function shapedCall(
  host: Host,
  method: string,
  operation: Operation,
  bulk: boolean,
  args: readonly unknown[],
): { call: Call; shape: Shape } {
  const first = args[0];
  const known = operation === 'read' ? KEY_OPTIONS : SHAPE_OPTIONS;
  if (!isPlainObject(first) || !namesAnOption(host, first, known))
    return { call: new Call(host, operation, bulk, args), shape: WHOLE_ROW };
  const options = optionsOf(host.plan, method, first, known);
  const call = new Call(host, operation, bulk, args.slice(1)).under(options);
  return { call, shape: compileShape(call.vantage, options) };
}

export function namesAnOption(host: Host, given: Values, known: readonly string[]): boolean {
  // These would not hold, and a caller who wrote them is counting on them.
  const mistaken = host.storesItself('create') ? [] : ['where', 'deleted', ...LOCK_OPTIONS];
  return [...known, ...mistaken].some((name) => Object.hasOwn(given, name));
}

/** Relations are loaded and codecs run in the write's transaction, so a call that fails there has still left nothing. */
export function writeInShape(outer: Call, shape: Shape, write: (call: Call) => Eventual<Values[]>): Eventual<Values[]> {
  if (!loadsRelations(shape) && !runsCodec(outer.plan)) {
    return outer.during(
      () => write(outer),
      (shape.select ?? outer.outer.identities) && ((models) => resultsOf(outer, shape, models)),
    );
  }
  return outer.atomically(async (call) => {
    const models = await write(call);
    await loadInto(call, models, shape);
    return resultsOf(call, shape, models);
  });
}

/** A deleted row comes back with the relations that it had. */
export function removeInShape(
  outer: Call,
  keys: readonly unknown[],
  shape: Shape,
  isPurge = false,
): Eventual<Values[]> {
  if (!loadsRelations(shape)) return writeInShape(outer, shape, (call) => remove(call, keys, isPurge));
  const { plan } = outer;
  const identify = (model: Values): unknown => identityOfKey(keyOfModel(plan, model));
  return outer.atomically(async (call) => {
    const before = (await lockPrevious(call, parseKeys(call, keys))).map((row) => hydrate(plan, row));
    await loadInto(call, before, shape);
    const byKey = new Map(before.map((model) => [identify(model), model]));
    const models = await remove(call, keys, isPurge);
    for (const model of models) {
      const loaded = byKey.get(identify(model)) ?? {};
      for (const member of plan.members) {
        if (!plan.fieldsByName.has(member.name) && member.name in loaded) setLoaded(model, member, loaded[member.name]);
      }
    }
    return resultsOf(call, shape, models);
  });
}

/** A selection is made of copies, since the write's `@afterCommit` handlers may have yet to see the whole models. */
function resultsOf(call: Call, { select }: Shape, models: Values[]): Values[] {
  const { plan, outer } = call;
  const unified = outer.identities?.unify(call, models) ?? models;
  return select ? models.map((model) => keepSelected(plan, copyOfLoaded(plan, model), select)) : unified;
}
