import type { Row } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { narrow } from '../model/hydrate';
import { stateOf } from '../model/instance-state';
import type { Call } from '../pipeline/call';
import { identityOfRow } from '../pipeline/keys';
import type { FieldPlan } from '../plan/plan';
import { EVERY_ROW } from '../query/filters';
import type { Eventual } from '../values/eventual';
import { isObject, type Values } from '../values/kinds';
import { testRows } from './test-rows';

function readRulingsOf({ plan, host, clearance }: Call): [FieldPlan, Filter][] {
  const rulings = plan.ruled.map((field): [FieldPlan, Filter] => [
    field,
    clearance.ruling(host, 'read', field).certain,
  ]);
  return rulings.filter(([, filter]) => filter !== EVERY_ROW);
}

/** Whether the caller may not read some field of some row. */
export function concealsFields(call: Call): boolean {
  return call.plan.ruled.length > 0 && readRulingsOf(call).length > 0;
}

/** For each whole row, the fields that the caller may not read. */
export async function unreadableFields(call: Call, rows: readonly Row[]): Promise<FieldPlan[][]> {
  const unreadable = rows.map((): FieldPlan[] => []);
  const outcomes = new Map<Filter, boolean[]>();
  for (const [field, filter] of readRulingsOf(call)) {
    const matches = outcomes.get(filter) ?? (await testRows(call, filter, rows));
    outcomes.set(filter, matches);
    matches.forEach((isReadable, position) => isReadable || unreadable[position]?.push(field));
  }
  return unreadable;
}

/** Lets handlers see the rows whole in `produce`, and then takes from its models what the caller may not read. */
export function concealing(call: Call, rows: readonly Row[], produce: () => Eventual<Values[]>): Eventual<Values[]> {
  if (!concealsFields(call)) return produce();
  const { plan } = call;
  const identify = (row: Row): unknown => (plan.keys.length > 0 ? identityOfRow(plan, row) : row);
  return unreadableFields(call, rows).then(async (unreadable) => {
    const byRow = new Map(rows.map((row, position) => [identify(row), unreadable[position]]));
    // A Suffix may give a copy, which does not say of which row.
    const ofAnyRow = [...new Set(unreadable.flat())];
    const models = await produce();
    for (const model of models.filter(isObject)) {
      const row = stateOf(model)?.row;
      const fields = (row && byRow.get(identify(row))) ?? ofAnyRow;
      if (fields.length > 0)
        narrow(
          plan,
          model,
          plan.stored.filter((field) => !fields.includes(field)),
        );
    }
    return models;
  });
}
