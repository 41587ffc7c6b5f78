import type { Row } from '../adapter/adapter';
import type { Exchange } from '../adapter/intercepted';
import type { TableSchema } from '../adapter/table-schema';
import { walkRequest } from '../adapter/walk';
import { embeddedPlanOf, planOf } from '../plan/compile-plan';
import { planOfTable } from '../plan/compile-table';
import { type FieldPlan, isConcealed, type Plan } from '../plan/plan';
import { deepCopy } from '../values/deep';
import type { JsonValue } from '../values/json';
import { oncePer } from '../values/once';

const MOST_VALUES = 100;
const HIDDEN = '[hidden]';

function isSecret(plan: Plan, field: FieldPlan, trail: readonly Plan[] = []): boolean {
  if (isConcealed(plan, field) || field.encryption || field.access?.read) return true;
  const inner = field.embedding && embeddedPlanOf(field);
  if (inner && !trail.includes(inner) && inner.stored.some((one) => isSecret(inner, one, [...trail, inner])))
    return true;
  const parts = (field.derivation?.from ?? []).flatMap((name) => plan.fieldsByName.get(name) ?? []);
  return parts.some((part) => isSecret(plan, part, trail));
}

/** Whether it is secret, or holds the key of a row whose key is. */
function givesSecretAway(plan: Plan, field: FieldPlan, trail: readonly FieldPlan[] = []): boolean {
  if (isSecret(plan, field)) return true;
  const references = [...plan.relations.values()].filter(({ kind }) => kind === 'belongsTo');
  return references.some(({ foreignKey, targets }) =>
    targets.map(planOf).some((target) => {
      const key = target.keys[foreignKey.indexOf(field)];
      return key !== undefined && !trail.includes(key) && givesSecretAway(target, key, [...trail, key]);
    }),
  );
}

/** The columns whose values may be shown. Whatever is not known to be harmless is left out. */
const shownColumnsOf = oncePer((table: TableSchema): Set<string> => {
  const plan = planOfTable(table);
  return new Set(plan?.stored.filter((field) => !givesSecretAway(plan, field)).map(({ column }) => column));
});

/** A request's values by field, up to a hundred of each. A joined model's fields have its name in front. */
export function valuesOf(exchange: Exchange): Record<string, JsonValue[]> {
  const { request } = exchange;
  const found = new Map<string, JsonValue[]>();
  const add = (table: TableSchema, column: string, value: JsonValue): void => {
    const field = table.columns.find(({ name }) => name === column)?.field ?? column;
    const name = table === request.table ? field : `${table.model}.${field}`;
    const values = found.get(name) ?? [];
    if (values.length < MOST_VALUES) values.push(shownColumnsOf(table).has(column) ? deepCopy(value) : HIDDEN);
    found.set(name, values);
  };
  const addRow = (row: Row): void => Object.entries(row).forEach(([name, value]) => add(request.table, name, value));

  if ('set' in request) [request.set, request.add].forEach(addRow);
  if (exchange.method === 'insert') {
    exchange.request.rows.slice(0, MOST_VALUES).forEach(addRow);
  } else if (exchange.method === 'update') {
    for (const { match, set } of exchange.request.rows.slice(0, MOST_VALUES)) [match, set].forEach(addRow);
  } else {
    walkRequest(exchange.request, {
      leaf(table, leaf) {
        if (leaf.op === 'isNull') return;
        if (leaf.op === 'tupleIn')
          return leaf.tuples.forEach((tuple) => leaf.columns.forEach((name, i) => add(table, name, tuple[i] ?? null)));
        const values = 'values' in leaf ? leaf.values : ['value' in leaf ? leaf.value : leaf.pattern];
        for (const value of values.slice(0, MOST_VALUES)) add(leaf.through?.at(-1)?.table ?? table, leaf.column, value);
      },
    });
  }
  return Object.fromEntries(found);
}
