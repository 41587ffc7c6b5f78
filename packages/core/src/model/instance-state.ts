import type { Row } from '../adapter/adapter';
import type { ModelConstructor } from '../metadata/options';
import { type FieldPlan, type Plan, tableIdentity } from '../plan/plan';
import type { Values } from '../values/kinds';

const STATE = Symbol('decorm.state');

/** What an instance remembers of where it came from, so that an update can tell what the user changed. */
export interface InstanceState {
  readonly plan: Plan;
  /** The row it was loaded from. */
  readonly row?: Row;
  /** A `select` has chosen its fields. */
  isPartial?: boolean;
  /** Fingerprints of values that the user did not give: those of initialisers and handlers. They outrank `row`. */
  baseline?: Map<string, unknown>;
  /** Hashes that it holds without having been loaded, by field. */
  sealed?: Values;
}

// A symbol rather than a WeakMap, so that it is found through a reactive proxy too.
export function stateOf(instance: object): InstanceState | undefined {
  return (instance as { [STATE]?: InstanceState })[STATE];
}

export function setState(instance: object, state: InstanceState): InstanceState {
  // The engine reads a complete descriptor faster.
  Object.defineProperty(instance, STATE, { value: state, writable: false, enumerable: false, configurable: true });
  return state;
}

/** Whether the field holds the very hash that was stored, rather than plain text. */
export function holdsSealedValue(instance: object, field: FieldPlan): boolean {
  const state = stateOf(instance);
  const value = (instance as Values)[field.name];
  if (!state || !field.seal || typeof value !== 'string') return false;
  const loadedAs = state.plan.fieldsByName.get(field.name);
  return (
    value === state.sealed?.[field.name] || (loadedAs?.seal !== undefined && value === state.row?.[loadedAs.column])
  );
}

let bareClass: unknown;

/** Runs the class's constructor and initialisers, and none of what `new Model(values)` adds. */
export function constructBare(modelClass: ModelConstructor): Values {
  const outer = bareClass;
  bareClass = modelClass;
  try {
    return new modelClass() as Values;
  } finally {
    bareClass = outer;
  }
}

export function isBeingConstructedBare(modelClass: unknown): boolean {
  return modelClass === bareClass;
}

/** Whether it is a model of another table, whose key would mean some other row here. */
export function isStrangerTo(plan: Plan, instance: object): boolean {
  const own = stateOf(instance)?.plan;
  return own !== undefined && tableIdentity(own) !== tableIdentity(plan);
}
