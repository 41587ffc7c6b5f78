import type { Row } from '../adapter/adapter';
import { currentFrame, inFrame } from '../context/frame';
import { QueryError } from '../errors/errors';
import type { Call, Origin } from '../pipeline/call';
import { identityOfRow } from '../pipeline/keys';
import { heldFieldsOf, type Plan } from '../plan/plan';
import { deepEqual } from '../values/deep';
import { isList, isObject, type Values } from '../values/kinds';
import { markShared } from './circles';
import { copyMember, editedFieldsOf, editedSince, type Loaded, restorerOf, type Taken, takenFrom } from './edits';
import { setLoaded } from './field-values';
import { setState, stateOf } from './instance-state';
import { Recency } from './recency';

type ByPlan = Map<Plan, Map<string, Map<unknown, Values>>>;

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
  readonly #known = new WeakMap<object, Recency>();
  readonly #retired = new WeakSet<object>();
  /** What each write took from the instances that it was given. */
  readonly #taken = new WeakMap<Origin, Map<object, Taken>>();

  noteWritten({ origin }: Call, sources: readonly unknown[]): void {
    const taken = this.#taken.get(origin) ?? new Map<object, Taken>();
    this.#taken.set(origin, taken);
    for (const source of sources) if (isObject(source) && this.#known.has(source)) taken.set(source, takenFrom(source));
  }

  /** For rows that have just been removed or created. An instance with such a key is of a row that is gone. */
  retire(call: Call, rows: readonly Row[]): void {
    for (const byKey of this.#byCaller(call).values()) {
      for (const row of rows) {
        const known = byKey.get(identityOfRow(call.plan, row));
        if (known) this.#retired.add(known);
      }
    }
  }

  /** The instance for each of these models' rows, brought up to date by that model. */
  unify(call: Call, models: readonly Values[], recency = new Recency(call)): Values[] {
    const { plan } = call;
    const byKey = entryOf(this.#byCaller(call), call.clearance.caller.identity, () => new Map<unknown, Values>());
    return models.map((model) => {
      const state = isObject(model) && !this.#known.has(model) ? stateOf(model) : undefined;
      const row = state?.isPartial ? undefined : state?.row;
      if (!row || plan.keys.length === 0 || !plan.keys.every(({ column }) => column in row)) return model;
      if (call.origin.isWrite) this.#unifyRelated(call, model, recency);
      const key = identityOfRow(plan, row);
      const held = byKey.get(key);
      // A delete still gives the instance that the row had.
      const known = held && (call.operation === 'delete' || !this.#retired.has(held)) ? held : model;
      byKey.set(key, known);
      // After a rollback the row may be gone, and a retry must not find the edits of the attempt before.
      call.outer.unit?.aftermath.addUndo(() => byKey.get(key) === known && byKey.delete(key));
      if (known === model) this.#known.set(markShared(model), recency);
      else this.#update(call, known, model, recency);
      return known;
    });
  }

  #byCaller({ host, plan }: Call): Map<string, Map<unknown, Values>> {
    const byPlan = entryOf(this.#instances, host.storesItself('read') ? host : host.link, (): ByPlan => new Map());
    return entryOf(byPlan, plan, () => new Map<string, Map<unknown, Values>>());
  }

  /** A read has done so level by level, and a write not at all. */
  #unifyRelated(call: Call, model: Values, recency: Recency): void {
    const unifyOne = (related: unknown): unknown => {
      const plan = isObject(related) ? stateOf(related)?.plan : undefined;
      return plan ? this.unify(call.on(call.host.visit(plan), 'read'), [related as Values], recency)[0] : related;
    };
    for (const relation of call.plan.relations.values()) {
      const related = model[relation.name];
      if (isObject(related)) setLoaded(model, relation, isList(related) ? related.map(unifyOne) : unifyOne(related));
    }
  }

  #update(call: Call, known: Values, fresh: Values, recency: Recency): void {
    const [before, now] = [stateOf(known), stateOf(fresh)] as [Loaded, Loaded];
    const { plan } = now;
    const isSame = (column: string): boolean => deepEqual(before.row[column], now.row[column]);
    const edited = editedFieldsOf(known);
    const last = this.#known.get(known) as Recency;
    const isNewer = last.yieldsTo(call, before.row, now.row);
    // With a newer version, unsaved edits would overwrite a change that their author has not seen.
    if ((isNewer || deepEqual(before.row, now.row)) && (edited.length === 0 || call.origin.isWrite)) {
      call.outer.unit?.aftermath.addUndo(restorerOf(known, call.origin.isWrite));
      const taken = this.#taken.get(call.origin)?.get(known);
      const kept = taken ? editedSince(taken, known) : edited.filter(({ column }) => isSame(column));
      for (const field of plan.stored) if (!kept.includes(field)) copyMember(fresh, known, field.name);
      // What handlers have set. A function would be bound to the other instance.
      for (const name of now.baseline?.keys() ?? [])
        if (!isStored(plan, name) && !['function', 'undefined'].includes(typeof fresh[name]))
          copyMember(fresh, known, name);
      for (const relation of plan.relations.values())
        if (!heldFieldsOf(relation).every(({ column }) => isSame(column))) delete known[relation.name];
      setState(known, now);
      if (isNewer) this.#known.set(known, last.followedBy(recency));
    }
    for (const name of [...plan.relations.keys(), ...plan.counts.keys()])
      if (fresh[name] !== undefined) copyMember(fresh, known, name);
  }
}

function isStored(plan: Plan, name: string): boolean {
  return plan.fieldsByName.get(name)?.transient === false;
}
