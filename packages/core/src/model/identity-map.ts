import type { Row } from '../adapter/adapter';
import { currentFrame, inFrame } from '../context/frame';
import { QueryError } from '../errors/errors';
import type { Call, Origin } from '../pipeline/call';
import { identityOfRow } from '../pipeline/keys';
import { type FieldPlan, heldFieldsOf, type Plan, type RelationPlan } from '../plan/plan';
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
  /** What each write took from the instances that it was given. */
  readonly #taken = new WeakMap<Origin, Map<object, Taken>>();

  noteWritten({ origin }: Call, sources: readonly unknown[]): void {
    const taken = this.#taken.get(origin) ?? new Map<object, Taken>();
    this.#taken.set(origin, taken);
    for (const source of sources) if (isObject(source) && this.#known.has(source)) taken.set(source, takenFrom(source));
  }

  /** An instance that had such a key before the insert was sent is of a row that is gone. */
  noteCreated(call: Call, rows: readonly Row[]): void {
    const { plan, origin, outer } = call;
    if (plan.keys.length === 0) return;
    const keys = rows.map((row) => identityOfRow(plan, row));
    for (const byKey of this.#byCaller(call).values()) {
      for (const key of keys) {
        const old = byKey.get(key);
        if (!old || this.#recencyOf(old).givenAt > origin.askedAt) continue;
        byKey.delete(key);
        outer.unit?.aftermath.addUndo(() => byKey.has(key) || byKey.set(key, old));
      }
    }
  }

  /** The instance for each of these models' rows, brought up to date by that model. */
  unify(call: Call, models: readonly Values[], askedAt = call.origin.askedAt): Values[] {
    const { plan } = call;
    const recency = new Recency(call, askedAt);
    const byKey = entryOf(this.#byCaller(call), call.clearance.caller.identity, () => new Map<unknown, Values>());
    return models.map((model) => {
      const state = isObject(model) && !this.#known.has(model) ? stateOf(model) : undefined;
      const row = state?.isPartial ? undefined : state?.row;
      if (!row || plan.keys.length === 0 || !plan.keys.every(({ column }) => column in row)) return model;
      if (call.origin.isWrite) this.#unifyRelated(call, model);
      const key = identityOfRow(plan, row);
      const known = entryOf(byKey, key, () => model);
      // After a rollback the row may be gone, and a retry must not find the edits of the attempt before.
      call.outer.unit?.aftermath.addUndo(() => byKey.get(key) === known && byKey.delete(key));
      if (known !== model) return this.#merged(call, known, model, recency);
      this.#known.set(markShared(model), recency);
      return model;
    });
  }

  #recencyOf(known: Values): Recency {
    return this.#known.get(known) as Recency;
  }

  #byCaller({ host, plan }: Call): Map<string, Map<unknown, Values>> {
    const byPlan = entryOf(this.#instances, host.storesItself('read') ? host : host.link, (): ByPlan => new Map());
    return entryOf(byPlan, plan, () => new Map<string, Map<unknown, Values>>());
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

  #merged(call: Call, known: Values, fresh: Values, recency: Recency): Values {
    const [before, now] = [stateOf(known), stateOf(fresh)] as [Loaded, Loaded];
    const { plan } = now;
    const last = this.#recencyOf(known);
    const isOvertaken = recency.isOvertakenBy(last, now.row, before.row);
    if (isOvertaken && !deepEqual(before.row, now.row)) {
      // What a handler or an include has made of the older values does not fit the newer.
      const isMisfit =
        now.baseline !== undefined || movedRelationsOf(before, now).some(({ name }) => fresh[name] !== undefined);
      if (isMisfit) return fresh;
    } else if (call.origin.isWrite || editedFieldsOf(known).length === 0) {
      // With a newer version, unsaved edits would overwrite a change that their author has not seen.
      this.#update(call, known, fresh);
      if (!isOvertaken) this.#known.set(known, last.followedBy(recency));
    }
    for (const name of [...plan.relations.keys(), ...plan.counts.keys()])
      if (fresh[name] !== undefined) copyMember(fresh, known, name);
    return known;
  }

  #update({ origin, outer }: Call, known: Values, fresh: Values): void {
    const [before, now] = [stateOf(known), stateOf(fresh)] as [Loaded, Loaded];
    const { plan } = now;
    outer.unit?.aftermath.addUndo(restorerOf(known, origin.isWrite));
    const taken = this.#taken.get(origin)?.get(known);
    const kept = taken
      ? editedSince(taken, known)
      : editedFieldsOf(known).filter((field) => isSame(field, before, now));
    for (const field of plan.stored) if (!kept.includes(field)) copyMember(fresh, known, field.name);
    // What handlers have set. A function would be bound to the other instance.
    for (const name of now.baseline?.keys() ?? [])
      if (!isStored(plan, name) && !['function', 'undefined'].includes(typeof fresh[name]))
        copyMember(fresh, known, name);
    for (const { name } of movedRelationsOf(before, now)) delete known[name];
    setState(known, now);
  }
}

function isSame({ column }: FieldPlan, before: Loaded, now: Loaded): boolean {
  return deepEqual(before.row[column], now.row[column]);
}

function movedRelationsOf(before: Loaded, now: Loaded): RelationPlan[] {
  const relations = [...now.plan.relations.values()];
  return relations.filter((relation) => !heldFieldsOf(relation).every((field) => isSame(field, before, now)));
}

function isStored(plan: Plan, name: string): boolean {
  return plan.fieldsByName.get(name)?.transient === false;
}
