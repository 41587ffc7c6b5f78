import { currentFrame, inFrame } from '../context/frame';
import { QueryError } from '../errors/errors';
import type { Call } from '../pipeline/call';
import { identityOfRow } from '../pipeline/keys';
import { type FieldPlan, heldFieldsOf, type Plan } from '../plan/plan';
import { deepEqual } from '../values/deep';
import { isList, isObject, type Values } from '../values/kinds';
import { markShared } from './circles';
import { setLoaded } from './field-values';
import { isUntouched } from './hydrate';
import { type InstanceState, setState, stateOf } from './instance-state';

type ByPlan = Map<Plan, Map<string, Map<unknown, Values>>>;
type Loaded = Required<Pick<InstanceState, 'plan' | 'row'>> & InstanceState;

/**
 * Within `work`, and all that it awaits, reads and writes give one instance for each row. Inside another it changes nothing.
 *
 * @example
 * await withIdentityMap(async () => (await users.read(7)) === (await posts.read(1, { include: { author: true } })).author);
 */
export function withIdentityMap<T>(work: () => T): T {
  if (typeof work !== 'function') throw new QueryError('withIdentityMap takes a function that makes the calls.');
  const frame = currentFrame();
  return frame.identities ? work() : inFrame({ ...frame, identities: new IdentityMap() }, work);
}

function entryOf<K, V>(map: Map<K, V>, key: K, make: () => V): V {
  if (!map.has(key)) map.set(key, make());
  return map.get(key) as V;
}

export class IdentityMap {
  /** By Database or store, model, caller and key. Callers see different fields and relations, so they share nothing. */
  readonly #instances = new Map<object, ByPlan>();
  readonly #known = new WeakSet<object>();
  /** The call that an instance was last given to, to be written. */
  readonly #writtenBy = new WeakMap<object, object>();

  noteWritten({ origin }: Call, sources: readonly unknown[]): void {
    for (const source of sources) if (isObject(source)) this.#writtenBy.set(source, origin);
  }

  /** The instance for each of these models' rows, brought up to date by that model. */
  unify(call: Call, models: readonly Values[]): Values[] {
    const { host, plan } = call;
    const byPlan = entryOf(this.#instances, host.storesItself('read') ? host : host.link, (): ByPlan => new Map());
    const byCaller = entryOf(byPlan, plan, () => new Map<string, Map<unknown, Values>>());
    const byKey = entryOf(byCaller, call.clearance.caller.identity, () => new Map<unknown, Values>());
    return models.map((model) => {
      const state = isObject(model) && !this.#known.has(model) ? stateOf(model) : undefined;
      const row = state?.isPartial ? undefined : state?.row;
      if (!row || plan.keys.length === 0 || !plan.keys.every(({ column }) => column in row)) return model;
      if (call.origin.isWrite) this.#unifyRelated(call, model);
      const key = identityOfRow(plan, row);
      const known = entryOf(byKey, key, () => model);
      // After a rollback the row may be gone, and a retry must not find the edits of the attempt before.
      call.outer.unit?.aftermath.addUndo(() => byKey.get(key) === known && byKey.delete(key));
      this.#known.add(markShared(known));
      if (known !== model) this.#update(call, known, model);
      return known;
    });
  }

  /** A read has done so level by level, and a write not at all. */
  #unifyRelated(call: Call, model: Values): void {
    const unifyOne = (related: unknown): unknown => {
      const plan = isObject(related) ? stateOf(related)?.plan : undefined;
      return plan ? this.unify(call.on(call.host.visit(plan), 'read'), [related as Values])[0] : related;
    };
    for (const relation of call.plan.relations.values()) {
      const related = model[relation.name];
      if (isObject(related)) setLoaded(model, relation, isList(related) ? related.map(unifyOne) : unifyOne(related));
    }
  }

  #update(call: Call, known: Values, fresh: Values): void {
    const [before, now] = [stateOf(known), stateOf(fresh)] as [Loaded, Loaded];
    const { plan } = now;
    const isSame = (column: string): boolean => deepEqual(before.row[column], now.row[column]);
    const edited = editedFieldsOf(known);
    // With a newer version, unsaved edits would overwrite a change that their author has not seen.
    if (edited.length === 0 || call.origin.isWrite) {
      call.outer.unit?.aftermath.addUndo(restorerOf(known, call.origin.isWrite));
      const isSaved = this.#writtenBy.get(known) === call.origin;
      const kept = isSaved ? [] : edited.filter(({ column }) => isSame(column));
      for (const field of plan.stored) if (!kept.includes(field)) copyMember(fresh, known, field.name);
      // What handlers have set. A function would be bound to the other instance.
      for (const name of now.baseline?.keys() ?? [])
        if (!isStored(plan, name) && !['function', 'undefined'].includes(typeof fresh[name]))
          copyMember(fresh, known, name);
      for (const relation of plan.relations.values())
        if (!heldFieldsOf(relation).every(({ column }) => isSame(column))) delete known[relation.name];
      setState(known, now);
    }
    for (const name of [...plan.relations.keys(), ...plan.counts.keys()])
      if (fresh[name] !== undefined) copyMember(fresh, known, name);
  }
}

function editedFieldsOf(instance: Values): FieldPlan[] {
  const state = stateOf(instance) as Loaded;
  return state.plan.stored.filter(({ name }) => instance[name] !== undefined && !isUntouched(instance, state, name));
}

/** Puts an instance back as it is now, so that an edit which a rollback has unsaved can be saved again. */
function restorerOf(instance: Values, isWrite: boolean): () => void {
  const state = stateOf(instance) as Loaded;
  const was = Object.defineProperties({}, Object.getOwnPropertyDescriptors(instance));
  return () => {
    const editedSince = editedFieldsOf(instance);
    if (!isWrite && editedSince.length > 0) return;
    for (const field of state.plan.stored) if (!editedSince.includes(field)) copyMember(was, instance, field.name);
    setState(instance, state);
  };
}

function isStored(plan: Plan, name: string): boolean {
  return plan.fieldsByName.get(name)?.transient === false;
}

function copyMember(from: Values, to: Values, name: string): void {
  const descriptor = Object.getOwnPropertyDescriptor(from, name);
  if (descriptor) Object.defineProperty(to, name, descriptor);
  else delete to[name];
}
