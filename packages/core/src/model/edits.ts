// The unsaved edits of an instance that several calls share.
import type { FieldPlan } from '../plan/plan';
import { deepEqual } from '../values/deep';
import type { Values } from '../values/kinds';
import { fingerprint } from './field-values';
import { isUntouched } from './hydrate';
import { type InstanceState, setState, stateOf } from './instance-state';

export type Loaded = Required<Pick<InstanceState, 'plan' | 'row'>> & InstanceState;

/** An instance as it was when a write took its values. */
export interface Taken {
  readonly state: Loaded;
  readonly marks: ReadonlyMap<FieldPlan, unknown>;
}

/** A stream changes as it is read, so an attachment is known by its identity. */
const markOf = (instance: Values, field: FieldPlan): unknown =>
  field.attachment ? instance[field.name] : fingerprint(field, instance[field.name]);

export function takenFrom(instance: Values): Taken {
  const state = stateOf(instance) as Loaded;
  return { state, marks: new Map(state.plan.stored.map((field) => [field, markOf(instance, field)])) };
}

/** One that only undoes what the write saves counts too, unless another call has changed the instance meanwhile. */
export function editedSince({ state, marks }: Taken, instance: Values): FieldPlan[] {
  const fields = stateOf(instance) === state ? state.plan.stored : editedFieldsOf(instance);
  return fields.filter(
    (field) => instance[field.name] !== undefined && !deepEqual(marks.get(field), markOf(instance, field)),
  );
}

export function editedFieldsOf(instance: Values): FieldPlan[] {
  const state = stateOf(instance) as Loaded;
  return state.plan.stored.filter(({ name }) => instance[name] !== undefined && !isUntouched(instance, state, name));
}

/** Puts an instance back as it is now, so that an edit which a rollback has unsaved can be saved again. */
export function restorerOf(instance: Values, isWrite: boolean): () => void {
  const state = stateOf(instance) as Loaded;
  const was = Object.defineProperties({}, Object.getOwnPropertyDescriptors(instance));
  return () => {
    const edited = editedFieldsOf(instance);
    if (!isWrite && edited.length > 0) return;
    for (const field of state.plan.stored) if (!edited.includes(field)) copyMember(was, instance, field.name);
    setState(instance, state);
  };
}

export function copyMember(from: Values, to: Values, name: string): void {
  const descriptor = Object.getOwnPropertyDescriptor(from, name);
  if (descriptor) Object.defineProperty(to, name, descriptor);
  else delete to[name];
}
