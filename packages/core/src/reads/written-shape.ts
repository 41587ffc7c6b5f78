import { constructBare } from '../model/instance-state';
import { hydrate, narrow } from '../model/hydrate';
import { runsCodec, setLoaded } from '../model/field-values';
import type { Call } from '../pipeline/call';
import { remove } from '../pipeline/delete';
import type { Host } from '../pipeline/host';
import { identityOfKey, keyOfModel, parseKeys } from '../pipeline/keys';
import { lockPrevious } from '../pipeline/stores';
import { compileShape, LOCK_OPTIONS, optionsOf, type Shape, SHAPE_OPTIONS, WHOLE_ROW } from '../query/compile-query';
import { loadInto, loadsRelations } from '../relations/load-rows';
import { isPlainObject, type Values } from '../values/kinds';

interface Taken {
  readonly shape: Shape;
  readonly rest: readonly unknown[];
  readonly options?: Values;
}

/** Takes `{ select, include }` from the front of a call's extra arguments. Anything else there is the caller's own. */
export function takeShape(host: Host, method: string, args: readonly unknown[]): Taken {
  if (args.length === 0) return { shape: WHOLE_ROW, rest: args };
  const [first, ...rest] = args;
  const known = method.startsWith('read') ? [...SHAPE_OPTIONS, ...LOCK_OPTIONS] : SHAPE_OPTIONS;
  // These would not hold, and a caller who wrote them is counting on them.
  const mistaken = host.storesItself('create') ? [] : ['where', ...LOCK_OPTIONS];
  if (!isPlainObject(first) || ![...known, ...mistaken].some((name) => Object.hasOwn(first, name)))
    return { shape: WHOLE_ROW, rest: args };
  return { shape: compileShape(host, optionsOf(host.plan, method, first, known)), rest, options: first };
}

/** Relations are loaded and codecs run in the write's transaction, so a call that fails there has still left nothing. */
export function writeInShape(outer: Call, shape: Shape, write: (call: Call) => Promise<Values[]>): Promise<Values[]> {
  if (!loadsRelations(shape) && !runsCodec(outer.plan)) {
    return outer.tracked(() => write(outer), shape.select && ((models) => copiesIn(outer, shape, models)));
  }
  return outer.atomically(async (call) => {
    const models = await write(call);
    await loadInto(call, models, shape);
    return copiesIn(call, shape, models);
  });
}

/** A deleted row comes back with the relations that it had. */
export function removeInShape(outer: Call, keys: readonly unknown[], shape: Shape): Promise<Values[]> {
  if (!loadsRelations(shape)) return writeInShape(outer, shape, (call) => remove(call, keys));
  const { plan } = outer;
  const identify = (model: Values): unknown => identityOfKey(keyOfModel(plan, model));
  return outer.atomically(async (call) => {
    const before = (await lockPrevious(call, parseKeys(call, keys))).map((row) => hydrate(plan, row));
    await loadInto(call, before, shape);
    const byKey = new Map(before.map((model) => [identify(model), model]));
    const models = await remove(call, keys);
    for (const model of models) {
      const loaded = byKey.get(identify(model)) ?? {};
      for (const member of plan.members) {
        if (!plan.fieldsByName.has(member.name) && member.name in loaded) setLoaded(model, member, loaded[member.name]);
      }
    }
    return copiesIn(call, shape, models);
  });
}

/** The write's `@afterCommit` handlers may have yet to see the whole models. */
function copiesIn({ plan }: Call, { select }: Shape, models: Values[]): Values[] {
  if (!select) return models;
  return models.map((model) => {
    const copy = constructBare(plan.modelClass);
    for (const { name } of plan.members) delete copy[name];
    return narrow(plan, Object.defineProperties(copy, Object.getOwnPropertyDescriptors(model)), select);
  });
}
