import { platform } from '#platform';
import type { Row } from '../adapter/adapter';
import type { FieldPlan, Plan } from '../plan/plan';
import { compileCopier, type CopyStep } from '../values/copier';
import { deepEqual } from '../values/deep';
import type { JsonValue } from '../values/json';
import type { Values } from '../values/kinds';
import { oncePer } from '../values/once';
import { blankMakerOf } from './blank';
import { fingerprint, isLoadedAsStored, loadValue, setLoaded } from './field-values';
import { constructBare, type InstanceState, setState, stateOf } from './instance-state';

/** Makes the instance for a stored row. What the row lacks is absent, whatever its initialiser. */
export function hydrate(plan: Plan, row: Row): Values {
  return hydratorOf(plan).instanceOf(row);
}

export function hydrateAll(plan: Plan, rows: readonly Row[]): Values[] {
  return rows.map(hydratorOf(plan).instanceOf);
}

/** More would wait for their rows long enough for the collector to copy them. */
const MOST_MADE_AHEAD = 2000;

/**
 * `hydrateAll` for rows that a server is about to be asked for. Giving an instance its state is most of the work, and
 * needs no row, so it is done once the request has left.
 */
export function hydratorAhead(plan: Plan, count: number): (rows: readonly Row[]) => Values[] {
  const { isInert, instanceOf, shellOf, fill } = hydratorOf(plan);
  const shells: Values[] = [];
  let wanted = isInert ? Math.min(count, MOST_MADE_AHEAD) : 0;
  const makeShells = (): void => {
    while (shells.length < wanted) shells.push(shellOf(undefined));
  };
  // The request may have some promises to go through first.
  queueMicrotask(() => platform.afterThisTick(makeShells));
  return (rows) => {
    wanted = 0;
    return rows.map((row) => {
      const shell = shells.pop();
      return shell ? fill(shell, row) : instanceOf(row);
    });
  };
}

interface Hydrator {
  readonly isInert: boolean;
  readonly instanceOf: (row: Row) => Values;
  /** An instance with its state and without its values. */
  readonly shellOf: (row: Row | undefined) => Values;
  readonly fill: (shell: Values, row: Row) => Values;
}

const hydratorOf = oncePer((plan: Plan): Hydrator => {
  const [{ make, isInert }, load] = [blankMakerOf(plan), compileCopier(plan.stored.map(loadingStep))];
  const shellOf: Hydrator['shellOf'] = (row) => {
    const shell = make();
    setState(shell, { plan, row });
    return shell;
  };
  return {
    isInert,
    shellOf,
    instanceOf: (row) => load(row, shellOf(row), undefined),
    fill(shell, row) {
      (stateOf(shell) as { row?: Row }).row = row;
      return load(row, shell, undefined);
    },
  };
});

function loadingStep(field: FieldPlan): CopyStep {
  const { name, column, hidden } = field;
  const isSame = isLoadedAsStored(field);
  const convert = (stored: JsonValue | undefined, instance: Values): unknown => {
    if (stored === undefined) return void delete instance[name];
    const value = isSame ? stored : loadValue(field, stored);
    return hidden || value === undefined ? setLoaded(instance, field, value) : value;
  };
  return { from: column, to: name, convert };
}

/** Another instance with the same values, relations and history. */
export function copyOfLoaded(plan: Plan, instance: Values): Values {
  const copy = constructBare(plan.modelClass);
  for (const { name } of plan.members) delete copy[name];
  return Object.defineProperties(copy, Object.getOwnPropertyDescriptors(instance));
}

/** Drops all but the selected fields, as though no others had been loaded. */
export function narrow(plan: Plan, instance: Values, selected: readonly FieldPlan[]): Values {
  for (const field of plan.stored) if (!selected.includes(field)) delete instance[field.name];
  const state = stateOf(instance);
  const row = state?.row;
  if (!row) return instance;
  const kept = selected.filter(({ column }) => column in row);
  const baseline =
    state.baseline && new Map([...state.baseline].filter(([name]) => name in instance || !plan.fieldsByName.has(name)));
  setState(instance, {
    ...state,
    baseline,
    row: Object.fromEntries(kept.map(({ column }) => [column, row[column] ?? null])),
  });
  return instance;
}

export function keepSelected(plan: Plan, instance: Values, select: readonly FieldPlan[]): Values {
  const state = stateOf(narrow(plan, instance, select));
  if (state) state.isPartial = true;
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
  if (loaded === value) return true;
  // Two spellings of a decimal can be one value.
  if (isLoadedAsStored(field) && field.type !== 'decimal') return false;
  return deepEqual(fingerprint(field, loaded), fingerprint(field, value));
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
