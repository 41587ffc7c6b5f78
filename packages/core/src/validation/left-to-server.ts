import { EVENTS, handlersOf } from '../operations/operations';
import type { Plan } from '../plan/plan';
import { isAbsent, type Values } from '../values/kinds';

/** The fields of a draft that a client cannot judge, since the server's handlers or its context have yet to fill them. */
export function leftToServer(plan: Plan, model: Values, operation: 'create' | 'update'): string[] {
  const handlers = handlersOf(plan)[EVENTS[operation].on] ?? [];
  return plan.fields
    .filter(({ name, holdsTenant, stamp }) => {
      if (handlers.some(({ key }) => key === undefined || key === name)) return true;
      return isAbsent(model[name]) && (handlers.length > 0 || holdsTenant === true || stamp?.isAuthor === true);
    })
    .map(({ name }) => name);
}
