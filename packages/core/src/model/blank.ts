import { lineage } from '../metadata/declarations';
import type { Plan } from '../plan/plan';
import { blankMaker } from '../values/copier';
import type { Values } from '../values/kinds';
import { constructBare } from './instance-state';

/** Decorm's own classes, whose constructors do nothing for a bare instance. */
export const inertClasses = new WeakSet<object>();

export interface BlankMaker {
  readonly make: () => Values;
  /** Whether it runs none of the user's code. */
  readonly isInert: boolean;
}

/**
 * Makes the instances that rows are loaded into: as the constructor leaves them, but without relations. Deleting a property
 * makes an object slow for good, so a constructor that only declares fields is imitated instead of run.
 */
export function blankMakerOf(plan: Plan): BlankMaker {
  const { modelClass } = plan;
  const related = [...plan.relations.keys(), ...plan.counts.keys()];
  const construct = (): Values => {
    const instance = constructBare(modelClass);
    for (const name of related) delete instance[name];
    return instance;
  };
  const sources = lineage(modelClass)
    .filter((owner) => !inertClasses.has(owner))
    .map((owner) => Function.prototype.toString.call(owner));
  if (!sources.every(hasNoCodeOfItsOwn)) return { make: construct, isInert: false };
  const declared = Object.getOwnPropertyDescriptors(constructBare(modelClass));
  const prototype = modelClass.prototype as object;
  const isOnlyDeclared = (name: string | symbol): boolean =>
    typeof name === 'string' &&
    !(name in prototype) &&
    hasNoInitialiser(name, sources.join('\n')) &&
    declared[name]?.enumerable === true &&
    'value' in declared[name] &&
    declared[name].value === undefined;
  if (!Reflect.ownKeys(declared).every(isOnlyDeclared)) return { make: construct, isInert: false };

  const blank = blankMaker(prototype);
  const names = Object.keys(declared).filter((name) => !related.includes(name));
  // Loading the row then creates the same properties, in the same order.
  if (names.every((name, position) => name === plan.stored[position]?.name)) return { make: blank, isInert: true };
  const make = (): Values => {
    const instance = blank();
    for (const name of names) instance[name] = undefined;
    return instance;
  };
  return { make, isInert: true };
}

/** Neither a constructor nor a private member, which no look at an instance would show. In doubt it says no. */
function hasNoCodeOfItsOwn(source: string): boolean {
  return source.startsWith('class') && !/constructor|#/.test(source);
}

/** An initialiser that gave undefined once may give something else the next time. In doubt it says no. */
function hasNoInitialiser(name: string, source: string): boolean {
  if (!/^\w+$/.test(name)) return false;
  const isDeclared = new RegExp(`[\\s{;}]${name}\\s*[;}]`).test(source);
  return isDeclared && !new RegExp(`(?<![\\w.])${name}['"\\]]*\\s*[=/]`).test(source);
}
