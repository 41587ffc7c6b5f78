import type { Row } from '../adapter/adapter';
import { currentFrame, inFrame } from '../context/frame';
import { QueryError } from '../errors/errors';
import type { Call, Origin } from '../pipeline/call';
import type { ParsedInput } from '../pipeline/input';
import { identityOfRow } from '../pipeline/keys';
import type { FieldPlan, Plan } from '../plan/plan';
import type { UnitOfWork } from '../transactions/unit-of-work';
import { deepEqual } from '../values/deep';
import { isList, isObject, type Values } from '../values/kinds';
import { oncePer } from '../values/once';
import { markShared } from './circles';
import { editedFieldsOf, editedSince, Given, isSame, type Loaded, takenFrom } from './edits';
import { setLoaded } from './field-values';
import { equalsStored } from './hydrate';
import { stateOf } from './instance-state';
import { type ByKey, Instances } from './instances';
import { Recency, transactionOf } from './recency';
import { movedRelationsOf, noteLoaded, refresh, restorerOf, takeRelations, twinOf } from './refresh';

type ByPlan = Map<Plan, Map<string, Instances>>;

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

/** The transaction whose code gets a call's results. That of a write's own has ended by then. */
function askerOf({ origin, outer }: Call): UnitOfWork | undefined {
  return transactionOf(origin.isWrite ? origin.unit : outer.unit);
}

export class IdentityMap {
  /** By Database or store, model, caller and key. Callers see different fields and relations, so they share nothing. */
  readonly #instances = new Map<object, ByPlan>();
  readonly #known = new WeakMap<object, Recency>();
  readonly #givenTo = oncePer<Origin, Given>(() => new Given());

  noteWritten({ origin }: Call, inputs: readonly ParsedInput[]): void {
    const given = this.#givenTo(origin);
    for (const { source, values } of inputs) {
      given.values.push(values);
      if (!this.#known.has(source)) continue;
      const taken = takenFrom(source as Values);
      given.taken.set(source, taken);
      given.takenByKey.set(identityOfRow(taken.state.plan, taken.state.row), source as Values);
    }
  }

  noteReferred({ origin }: Call, model: Values): void {
    this.#givenTo(origin).referred.add(model);
  }

  /** An instance that had such a key before the insert was sent is of a row that is gone. */
  noteCreated(call: Call, rows: readonly Row[]): void {
    const { plan, origin, outer } = call;
    if (plan.keys.length === 0) return;
    const keys = rows.map((row) => identityOfRow(plan, row));
    for (const instances of this.#byCaller(call).values()) {
      for (const byKey of instances.placesOf(askerOf(call))) {
        for (const key of keys) {
          const old = byKey.get(key);
          if (!old || this.#recencyOf(old).givenAt > origin.askedAt) continue;
          byKey.delete(key);
          outer.unit?.aftermath.addUndo(() => byKey.has(key) || byKey.set(key, old));
        }
      }
    }
  }

  /** The instance for each of these models' rows, brought up to date by that model. */
  unify(
    call: Call,
    models: Values[],
    askedAt = call.origin.askedAt,
    isLocked = call.operation !== 'read' && call.origin.hasLocked,
  ): Values[] {
    const { plan, origin } = call;
    const { unit } = call.outer;
    if (unit?.isAborted) return models;
    const recency = new Recency(call, askedAt);
    const instances = entryOf(this.#byCaller(call), call.clearance.caller.identity, () => new Instances());
    return models.map((model) => {
      const state = isObject(model) && !this.#known.has(model) ? stateOf(model) : undefined;
      const row = state?.isPartial ? undefined : state?.row;
      if (!row || plan.keys.length === 0 || !plan.keys.every(({ column }) => column in row)) return model;
      const isReferred = origin.isWrite && this.#givenTo(origin).referred.has(model);
      if (origin.isWrite && !isReferred) this.#unifyRelated(call, model);
      const key = identityOfRow(plan, row);
      const byKey = this.#placeFor(call, instances, key, row, recency);
      if (isReferred) return byKey.get(key) ?? model;
      const known = entryOf(byKey, key, () => model);
      // After a rollback the row may be gone, and a retry must not find the edits of the attempt before.
      unit?.aftermath.addUndo(() => byKey.get(key) === known && byKey.delete(key));
      const isLockedOut = instances.isLockedAgainst(recency.transaction, known);
      instances.noteGiven(known, byKey, askerOf(call), isLocked && !isLockedOut);
      if (byKey !== instances.shared) this.#passOn(call, instances, key, model, recency);
      if (known !== model) return this.#merged(call, known, model, recency, isLockedOut);
      this.#known.set(markShared(model), recency);
      noteLoaded(model, plan.stored);
      return model;
    });
  }

  #recencyOf(known: Values): Recency {
    return this.#known.get(known) as Recency;
  }

  #byCaller({ host, plan }: Call): Map<string, Instances> {
    const byPlan = entryOf(this.#instances, host.storesItself('read') ? host : host.link, (): ByPlan => new Map());
    return entryOf(byPlan, plan, () => new Map<string, Instances>());
  }

  #placeFor(call: Call, instances: Instances, key: unknown, row: Row, recency: Recency): ByKey {
    const given = call.origin.isWrite ? this.#givenTo(call.origin) : undefined;
    const looksBack = (known: Values): boolean =>
      recency.looksBackFrom(this.#recencyOf(known), row, (stateOf(known) as Loaded).row);
    return instances.placeFor(key, askerOf(call), given?.takenByKey.get(key), looksBack);
  }

  /** What has been written to an instance apart reaches the shared one at the commit, ahead of its handlers. */
  #passOn(
    { origin, outer: { unit } }: Call,
    instances: Instances,
    key: unknown,
    fresh: Values,
    recency: Recency,
  ): void {
    const { transaction } = recency;
    const known = instances.shared.get(key);
    if (!known || !(origin.isWrite || transaction?.hasWritten)) return;
    const twin = twinOf(fresh);
    const pass = (): void => {
      const [before, now] = [stateOf(known), stateOf(twin)] as [Loaded, Loaded];
      const edited = editedFieldsOf(known);
      if (recency.isOutdatedBy(this.#recencyOf(known), now.row, before.row)) return;
      if (!edited.every((field) => isSame(field, before, now))) return;
      refresh(known, twin, edited);
      this.#known.set(known, recency);
    };
    if (transaction) transaction.afterEnd(() => unit?.isAborted || instances.outsideSnapshots(known, pass));
    else instances.outsideSnapshots(known, pass);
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

  /** It gives `fresh` itself where the two cannot be made one. */
  #merged(call: Call, known: Values, fresh: Values, recency: Recency, isLockedOut: boolean): Values {
    const [before, now] = [stateOf(known), stateOf(fresh)] as [Loaded, Loaded];
    const last = this.#recencyOf(known);
    const isSaved = this.#givenTo(call.origin).taken.has(known);
    const isOvertaken = (isLockedOut && !isSaved) || recency.isOvertakenBy(last, now.row, before.row);
    const differs = !deepEqual(before.row, now.row);
    if (isOvertaken && differs) {
      // What a handler or an include has made of the older values does not fit the newer.
      const isMisfit =
        now.baseline !== undefined || movedRelationsOf(before, now).some(({ name }) => fresh[name] !== undefined);
      if (isMisfit || call.operation !== 'read') return fresh;
    } else if (call.origin.isWrite || editedFieldsOf(known).length === 0) {
      const kept = call.origin.isWrite ? this.#editsLeftBy(call, known, now) : [];
      if (!kept) return fresh;
      const { unit } = call.outer;
      if (call.origin.isWrite || unit?.outermost.hasWritten) unit?.aftermath.addUndo(restorerOf(known, fresh));
      refresh(known, fresh, kept);
      if (!isOvertaken) this.#known.set(known, last.followedBy(recency));
    } else if (differs && this.#isBeingSavedAround(call, known)) {
      return fresh;
    }
    takeRelations(known, fresh);
    return known;
  }

  /** Undefined if someone else has changed an edited field. With the new version, the edit would overwrite that unseen. */
  #editsLeftBy({ origin, operation }: Call, known: Values, now: Loaded): FieldPlan[] | undefined {
    const given = this.#givenTo(origin);
    const taken = given.taken.get(known);
    if (taken) return editedSince(taken, known);
    const edited = editedFieldsOf(known);
    const kept = edited.filter((field) => isSame(field, stateOf(known) as Loaded, now));
    const isSettled = (field: FieldPlan): boolean =>
      equalsStored(field, known[field.name], now.row) || (operation !== 'read' && given.names(field, known));
    return edited.every((field) => kept.includes(field) || isSettled(field)) ? kept : undefined;
  }

  /** To a handler of its own save, an instance still has its old version. */
  #isBeingSavedAround(call: Call, known: Values): boolean {
    for (let outer = call.outer.call; outer; outer = outer.outer.call)
      if (this.#givenTo(outer.origin).taken.has(known)) return true;
    return false;
  }
}
