import type { Row } from '../adapter/adapter';
import type { FieldPlan, Plan } from '../plan/plan';
import { deepEqual } from '../values/deep';
import type { Values } from '../values/kinds';
import { fingerprint, loadValue, setLoaded } from './field-values';
import { constructBare, type InstanceState, setState, stateOf } from './instance-state';

/** Makes the instance for a stored row. What the row lacks is absent, whatever its initialiser. */
export function hydrate(plan: Plan, row: Row): Values {
  const instance = constructBare(plan.modelClass);
  for (const field of plan.stored) {
    const stored = row[field.column];
    if (stored === undefined) delete instance[field.name];
    else setLoaded(instance, field, loadValue(field, stored));
  }
  for (const name of plan.relations.keys()) delete instance[name];
  for (const name of plan.counts.keys()) delete instance[name];
  setState(instance, { plan, row });
  return instance;
}

/** Drops all but the selected fields, as though no others had been loaded. */
export function narrow(plan: Plan, instance: Values, selected: readonly FieldPlan[]): Values {
  for (const field of plan.stored) if (!selected.includes(field)) delete instance[field.name];
  const state = stateOf(instance);
  const row = state?.row;
  if (row)
    setState(instance, {
      ...state,
      row: Object.fromEntries(selected.map(({ column }) => [column, row[column] ?? null])),
    });
  return instance;
}

/** Whether the user left the field as it was loaded, or as its initialiser set it. */
export function isUntouched(instance: Values, state: InstanceState, name: string): boolean {
  const field = state.plan.fieldsByName.get(name);
  if (!field) return false;
  if (state.baseline?.has(name)) return deepEqual(state.baseline.get(name), fingerprint(field, instance[name]));
  return state.row !== undefined && equalsStored(field, instance[name], state.row);
}

export function equalsStored(field: FieldPlan, value: unknown, row: Row): boolean {
  const stored = row[field.column];
  if (stored === undefined || field.transient) return false;
  const loaded = loadValue(field, stored);
  return loaded === value || deepEqual(fingerprint(field, loaded), fingerprint(field, value));
}

/** Takes what handlers did to a loaded instance as part of how it was loaded, so that no update writes it back. */
export function rebase(instance: Values): void {
  const state = stateOf(instance);
  if (!state?.row) return;
  for (const name of Object.getOwnPropertyNames(instance)) {
    if (isUntouched(instance, state, name)) continue;
    const field = state.plan.fieldsByName.get(name);
    (state.baseline ??= new Map()).set(name, field && fingerprint(field, instance[name]));
  }
}
