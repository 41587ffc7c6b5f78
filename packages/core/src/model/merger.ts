import type { Call, Origin } from '../pipeline/call';
import type { FieldPlan } from '../plan/plan';
import type { UnitOfWork } from '../transactions/unit-of-work';
import { deepEqual } from '../values/deep';
import type { Values } from '../values/kinds';
import { oncePer } from '../values/once';
import { markShared } from './circles';
import { editedFieldsOf, editedSince, Given, isSame, type Loaded } from './edits';
import { equalsStored } from './hydrate';
import { stateOf } from './instance-state';
import type { Recency } from './recency';
import { movedRelationsOf, noteLoaded, refresh, restorerOf, takeRelations } from './refresh';

/** The unit whose rollback may take back what a read has found. Past its own transaction, that is a sandbox. */
function undoerOfReadIn(unit: UnitOfWork | undefined): UnitOfWork | undefined {
  return !unit || unit.outermost.hasWritten ? unit : undoerOfReadIn(unit.outermost.parent);
}

function nearestOpen(unit: UnitOfWork | undefined): UnitOfWork | undefined {
  return !unit || unit.isOpen ? unit : nearestOpen(unit.parent);
}

/** Decides what an identity map's instance takes from a fresh model of its row. */
export class Merger {
  readonly givenTo = oncePer<Origin, Given>(() => new Given());
  readonly #known = new WeakMap<object, Recency>();
  readonly #sandbox: UnitOfWork | undefined;

  /** It takes the sandbox in which the map was begun. */
  constructor(sandbox: UnitOfWork | undefined) {
    this.#sandbox = sandbox;
  }

  knows(model: object): boolean {
    return this.#known.has(model);
  }

  recencyOf(known: Values): Recency {
    return this.#known.get(known) as Recency;
  }

  adopt(model: Values, recency: Recency): void {
    this.#known.set(markShared(model), recency);
    noteLoaded(model, (stateOf(model) as Loaded).plan.stored);
  }

  /** It gives `fresh` itself where the two cannot be made one. */
  merged(call: Call, known: Values, fresh: Values, recency: Recency, isLockedOut: boolean): Values {
    const [before, now] = [stateOf(known), stateOf(fresh)] as [Loaded, Loaded];
    const last = this.recencyOf(known);
    const isSaved = this.#isSavedBy(call.origin, known);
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
      this.#restoreAtRollback(call.origin.isWrite ? unit : undoerOfReadIn(unit), known, fresh);
      refresh(known, fresh, kept);
      if (!isOvertaken) this.#known.set(known, last.followedBy(recency));
    } else if (differs && call.isInside((outer) => this.#isSavedBy(outer, known))) {
      // To a handler of its own save, an instance still has its old version.
      return fresh;
    }
    takeRelations(known, fresh);
    return known;
  }

  /** For what another instance of the row has got, and has committed by now, be it only to a sandbox. */
  catchUp(known: Values, twin: Values, recency: Recency, sandbox: UnitOfWork | undefined): void {
    if (sandbox?.isAborted) return;
    const [before, now] = [stateOf(known), stateOf(twin)] as [Loaded, Loaded];
    const edited = editedFieldsOf(known);
    if (recency.isOutdatedBy(this.recencyOf(known), now.row, before.row)) return;
    if (!edited.every((field) => isSame(field, before, now))) return;
    this.#restoreAtRollback(nearestOpen(sandbox), known, twin);
    refresh(known, twin, edited);
    this.#known.set(known, recency);
  }

  #restoreAtRollback(unit: UnitOfWork | undefined, known: Values, fresh: Values): void {
    if (!unit) return;
    const restore = restorerOf(known, fresh);
    // To a map inside a sandbox its commits are final, and a test may look at its results afterwards.
    unit.aftermath.addUndo(() => this.#sandbox?.isAborted || restore());
  }

  /** Undefined if someone else has changed an edited field. With the new version, the edit would overwrite that unseen. */
  #editsLeftBy({ origin, operation }: Call, known: Values, now: Loaded): FieldPlan[] | undefined {
    const given = this.givenTo(origin);
    const taken = given.taken.get(known);
    if (taken) return editedSince(taken, known);
    const edited = editedFieldsOf(known);
    const kept = edited.filter((field) => isSame(field, stateOf(known) as Loaded, now));
    const isSettled = (field: FieldPlan): boolean =>
      equalsStored(field, known[field.name], now.row) || (operation !== 'read' && given.names(field, known));
    return edited.every((field) => kept.includes(field) || isSettled(field)) ? kept : undefined;
  }

  #isSavedBy(origin: Origin, known: Values): boolean {
    return origin.isWrite && this.givenTo(origin).taken.has(known);
  }
}
