import type { Row } from '../adapter/adapter';
import { currentFrame, inFrame } from '../context/frame';
import { QueryError } from '../errors/errors';
import type { Call } from '../pipeline/call';
import type { ParsedInput } from '../pipeline/input';
import { identityOfRow } from '../pipeline/keys';
import type { Plan } from '../plan/plan';
import type { UnitOfWork } from '../transactions/unit-of-work';
import { isList, isObject, type Values } from '../values/kinds';
import { type Loaded, takenFrom } from './edits';
import { setLoaded } from './field-values';
import { stateOf } from './instance-state';
import { type ByKey, Instances } from './instances';
import { Merger } from './merger';
import { Recency, transactionOf } from './recency';
import { twinOf } from './refresh';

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
  return frame.identities ? work() : inFrame({ ...frame, identities: new IdentityMap(frame.unit?.sandbox) }, work);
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
  readonly #merger: Merger;

  constructor(sandbox: UnitOfWork | undefined) {
    this.#merger = new Merger(sandbox);
  }

  noteWritten({ origin }: Call, inputs: readonly ParsedInput[]): void {
    const given = this.#merger.givenTo(origin);
    for (const { source, values } of inputs) {
      given.values.push(values);
      if (!this.#merger.knows(source)) continue;
      const taken = takenFrom(source as Values);
      given.taken.set(source, taken);
      given.takenByKey.set(identityOfRow(taken.state.plan, taken.state.row), source as Values);
    }
  }

  noteReferred({ origin }: Call, model: Values): void {
    this.#merger.givenTo(origin).referred.add(model);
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
          if (!old || this.#merger.recencyOf(old).givenAt > origin.askedAt) continue;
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
      const state = isObject(model) && !this.#merger.knows(model) ? stateOf(model) : undefined;
      const row = state?.isPartial ? undefined : state?.row;
      if (!row || plan.keys.length === 0 || !plan.keys.every(({ column }) => column in row)) return model;
      const isReferred = origin.isWrite && this.#merger.givenTo(origin).referred.has(model);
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
      if (known !== model) return this.#merger.merged(call, known, model, recency, isLockedOut);
      this.#merger.adopt(model, recency);
      return model;
    });
  }

  #byCaller({ host, plan }: Call): Map<string, Instances> {
    const byPlan = entryOf(this.#instances, host.storesItself('read') ? host : host.link, (): ByPlan => new Map());
    return entryOf(byPlan, plan, () => new Map<string, Instances>());
  }

  #placeFor(call: Call, instances: Instances, key: unknown, row: Row, recency: Recency): ByKey {
    const given = call.origin.isWrite ? this.#merger.givenTo(call.origin) : undefined;
    const looksBack = (known: Values): boolean =>
      recency.looksBackFrom(this.#merger.recencyOf(known), row, (stateOf(known) as Loaded).row);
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
    const pass = (): void => this.#merger.catchUp(known, twin, recency, unit?.sandbox);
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
}
