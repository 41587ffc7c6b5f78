// Brings a shared instance up to date by a fresh model of its row, and takes that back.
import { type FieldPlan, heldFieldsOf, type Plan, type RelationPlan } from '../plan/plan';
import { deepEqual } from '../values/deep';
import { isObject, type Values } from '../values/kinds';
import { editedFieldsOf, isSame, type Loaded, markOf } from './edits';
import { copyOfLoaded, hydrate } from './hydrate';
import { setState, stateOf } from './instance-state';

export function refresh(known: Values, fresh: Values, kept: readonly FieldPlan[]): void {
  const [before, now] = [stateOf(known), stateOf(fresh)] as [Loaded, Loaded];
  const { plan } = now;
  const fields = plan.stored.filter((field) => !kept.includes(field));
  for (const field of fields) takeField(fresh, known, field);
  noteLoaded(known, fields);
  // What handlers have set. A function would be bound to the other instance.
  for (const name of now.baseline?.keys() ?? [])
    if (!isStored(plan, name) && !['function', 'undefined'].includes(typeof fresh[name]))
      copyMember(fresh, known, name);
  for (const { name } of movedRelationsOf(before, now)) delete known[name];
  setState(known, now);
}

export function takeRelations(known: Values, fresh: Values): void {
  const { plan } = stateOf(fresh) as Loaded;
  for (const name of [...plan.relations.keys(), ...plan.counts.keys()])
    if (fresh[name] !== undefined) copyMember(fresh, known, name);
}

/** Undoes the refresh that is about to be made, so that an edit which a rollback has unsaved can be saved again. */
export function restorerOf(known: Values, fresh: Values): () => void {
  const [before, now] = [stateOf(known), stateOf(fresh)] as [Loaded, Loaded];
  const was = Object.defineProperties({}, Object.getOwnPropertyDescriptors(known));
  return () => {
    // A call outside the transaction has refreshed it since.
    if (stateOf(known) !== now) return;
    const edited = editedFieldsOf(known);
    for (const field of before.plan.stored) if (!edited.includes(field)) copyMember(was, known, field.name);
    for (const { name } of movedRelationsOf(before, now)) copyMember(was, known, name);
    setState(known, before);
  };
}

export function movedRelationsOf(before: Loaded, now: Loaded): RelationPlan[] {
  const relations = [...now.plan.relations.values()];
  return relations.filter((relation) => !heldFieldsOf(relation).every((field) => isSame(field, before, now)));
}

/** Where each object was loaded into. One that the user has put there may be held elsewhere too, or lack its class. */
const homes = new WeakMap<object, readonly [Values, FieldPlan]>();

export function noteLoaded(known: Values, fields: readonly FieldPlan[]): void {
  for (const field of fields) {
    const value = known[field.name];
    if (isObject(value)) homes.set(value, [known, field]);
  }
}

/** A loaded object that has not changed stays, since its owner may be about to edit it. */
function takeField(fresh: Values, known: Values, field: FieldPlan): void {
  const value = known[field.name];
  const home = isObject(value) ? homes.get(value) : undefined;
  const stays =
    home?.[0] === known &&
    home[1] === field &&
    isSame(field, stateOf(known) as Loaded, stateOf(fresh) as Loaded) &&
    deepEqual(markOf(known, field), markOf(fresh, field));
  if (!stays) copyMember(fresh, known, field.name);
}

/** A copy that shares none of the model's objects but those that handlers have set. */
export function twinOf(fresh: Values): Values {
  const { plan, row, baseline } = stateOf(fresh) as Loaded;
  const [twin, loaded] = [copyOfLoaded(plan, fresh), hydrate(plan, row)];
  for (const { name } of plan.stored) if (isObject(twin[name]) && !baseline?.has(name)) twin[name] = loaded[name];
  return twin;
}

function copyMember(from: Values, to: Values, name: string): void {
  const descriptor = Object.getOwnPropertyDescriptor(from, name);
  if (descriptor) Object.defineProperty(to, name, descriptor);
  else delete to[name];
}

function isStored(plan: Plan, name: string): boolean {
  return plan.fieldsByName.get(name)?.transient === false;
}
