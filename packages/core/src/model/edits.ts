// The unsaved edits of an instance that several calls share.
import type { FieldPlan } from '../plan/plan';
import { deepEqual } from '../values/deep';
import type { Values } from '../values/kinds';
import { fingerprint } from './field-values';
import { isUntouched } from './hydrate';
import { type InstanceState, stateOf } from './instance-state';

export type Loaded = Required<Pick<InstanceState, 'plan' | 'row'>> & InstanceState;

/** An instance as it was when a write took its values. */
export interface Taken {
  readonly state: Loaded;
  readonly marks: ReadonlyMap<FieldPlan, unknown>;
}

/** What one write was given. */
export class Given {
  /** The shared instances that it saves. */
  readonly taken = new Map<object, Taken>();
  /** The same, by the identity of their keys. */
  readonly takenByKey = new Map<unknown, Values>();
  /** The loaded models that it only refers to, whose values may be of any age. */
  readonly referred = new Set<object>();
  readonly values: Values[] = [];
  #namesByRow: Map<string, Set<string>> | undefined;

  /** Whether it has a value for this field, under the instance's key or under none. */
  names({ name }: FieldPlan, instance: Values): boolean {
    const { keys } = (stateOf(instance) as Loaded).plan;
    const rowOf = (values: Values): string => keys.map((key) => values[key.name]).join();
    if (!this.#namesByRow) {
      this.#namesByRow = new Map();
      for (const values of this.values) {
        const names = this.#namesByRow.get(rowOf(values)) ?? [];
        this.#namesByRow.set(rowOf(values), new Set([...names, ...Object.keys(values)]));
      }
    }
    return [instance, {}].some((values) => this.#namesByRow?.get(rowOf(values))?.has(name));
  }
}

/** A stream changes as it is read, so an attachment is known by its identity. */
export const markOf = (instance: Values, field: FieldPlan): unknown =>
  field.attachment ? instance[field.name] : fingerprint(field, instance[field.name]);

export function takenFrom(instance: Values): Taken {
  const state = stateOf(instance) as Loaded;
  return { state, marks: new Map(state.plan.stored.map((field) => [field, markOf(instance, field)])) };
}

/** One that only undoes what the write saves counts too, unless another call has changed that field meanwhile. */
export function editedSince({ state, marks }: Taken, instance: Values): FieldPlan[] {
  const [now, edited] = [stateOf(instance) as Loaded, editedFieldsOf(instance)];
  const isAsLoaded = (field: FieldPlan): boolean =>
    isSame(field, state, now) && deepEqual(state.baseline?.get(field.name), now.baseline?.get(field.name));
  return state.plan.stored.filter(
    (field) =>
      instance[field.name] !== undefined &&
      (edited.includes(field) || isAsLoaded(field)) &&
      !deepEqual(marks.get(field), markOf(instance, field)),
  );
}

export function editedFieldsOf(instance: Values): FieldPlan[] {
  const state = stateOf(instance) as Loaded;
  return state.plan.stored.filter(({ name }) => instance[name] !== undefined && !isUntouched(instance, state, name));
}

export function isSame({ column }: FieldPlan, before: Loaded, now: Loaded): boolean {
  return deepEqual(before.row[column], now.row[column]);
}
