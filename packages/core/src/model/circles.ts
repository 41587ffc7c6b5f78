// Under an identity map, relations can lead in circles. This cuts them where a model is turned into data.
import type { Plan } from '../plan/plan';

const shared = new WeakSet<object>();
const path: { readonly instance: object; readonly relation: object }[] = [];
const followed = new Map<object, Set<object>>();

export function markShared<T extends object>(instance: T): T {
  shared.add(instance);
  return instance;
}

export function isShared(instance: object): boolean {
  return shared.has(instance);
}

/** What `show` makes of a member, or undefined for a relation of a model that is being shown already. */
export function withoutCircles<T>(plan: Plan, instance: object, name: string, show: () => T): T | undefined {
  const relation = shared.has(instance) && plan.relations.get(name);
  if (!relation) return show();
  if (path.some((step) => step.instance === instance)) return undefined;
  const owners = followed.get(relation) ?? new Set();
  // Else every way through a web of rows would be spelt out.
  if (owners.has(instance) && path.some((step) => step.relation === relation)) return undefined;
  followed.set(relation, owners.add(instance));
  path.push({ instance, relation });
  try {
    return show();
  } finally {
    path.pop();
    if (path.length === 0) followed.clear();
  }
}
