// Turns each test of equality on an encrypted field into one on its digest, wherever a request has a filter.
import type { Filter, Join, Source } from '../adapter/filter';
import type { TableSchema } from '../adapter/table-schema';
import { digestColumnOf } from '../plan/describe-column';
import type { FieldPlan, Plan } from '../plan/plan';
import { not, tested } from '../query/filters';
import { encryptedPlanOf } from './encrypted-tables';
import type { Keyring } from './keyring';

export function searchable(keyring: Keyring, table: TableSchema, filter: Filter): Filter {
  if ('filters' in filter)
    return Object.freeze({ ...filter, filters: filter.filters.map((part) => searchable(keyring, table, part)) });
  if (filter.op === 'not') return not(searchable(keyring, table, filter.filter));
  if (filter.op === 'exists') return Object.freeze({ ...filter, join: searchableJoin(keyring, filter.join) });
  if (filter.op === 'tupleIn') return searchableTuples(keyring, table, filter);

  const source = searchableSource(keyring, filter);
  const owner = encryptedAt(table, filter);
  const column = owner && digestColumnOf(owner.field);
  if (!owner || column === undefined || (filter.op !== 'eq' && filter.op !== 'in')) return source;
  const bindings = keyring.bindingsOf(owner.plan, owner.field);
  const values = ('values' in filter ? filter.values : [filter.value]).flatMap((value) =>
    bindings.map((binding) => keyring.digest(binding, owner.field, value)),
  );
  return tested({ column, ...(source.through && { through: source.through }) }, { op: 'in', values });
}

export function encryptedAt(
  table: TableSchema,
  { column, through }: Source,
): { plan: Plan; field: FieldPlan } | undefined {
  const plan = encryptedPlanOf(through?.at(-1)?.table ?? table);
  const field = plan?.encrypted.find((one) => one.column === column);
  return plan && field && { plan, field };
}

export function searchableSource<S extends Source>(keyring: Keyring, source: S): S {
  return source.through
    ? Object.freeze({ ...source, through: source.through.map((join) => searchableJoin(keyring, join)) })
    : source;
}

function searchableJoin(keyring: Keyring, join: Join): Join {
  return Object.freeze({ ...join, where: searchable(keyring, join.table, join.where) });
}

function searchableTuples(keyring: Keyring, table: TableSchema, filter: Filter & { op: 'tupleIn' }): Filter {
  let { tuples } = filter;
  const columns = filter.columns.map((column, position) => {
    const owner = encryptedAt(table, { column });
    if (!owner) return column;
    const { plan, field } = owner;
    tuples = tuples.flatMap((tuple) =>
      keyring
        .bindingsOf(plan, field)
        .map((binding) => tuple.with(position, keyring.digest(binding, field, tuple[position] ?? null))),
    );
    return digestColumnOf(field) ?? column;
  });
  return Object.freeze({ op: 'tupleIn', columns, tuples });
}
