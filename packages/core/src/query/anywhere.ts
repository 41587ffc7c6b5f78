import { tableOf } from '../plan/compile-table';
import type { Plan } from '../plan/plan';
import { EVERY_ROW } from './filters';
import type { Vantage } from './vantage';

/** For checking a query that no repository has been chosen for. */
export function anywhere(plan: Plan): Vantage {
  return {
    plan,
    join: (target) => ({ ...anywhere(target), table: tableOf(target), scope: EVERY_ROW }),
    visit: anywhere,
    admit: () => undefined,
  };
}
