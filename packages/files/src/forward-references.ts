import type { Repository } from 'decorm';
import {
  type FieldPlan,
  isConstraint,
  type Plan,
  planOf,
  storeValue,
  tableIdentity,
  valueProblem,
} from 'decorm/internal';

type Values = Record<string, unknown>;

/** Splits off the rows that refer to a row of their own table which is neither stored nor among the others. */
export async function withoutForwardReferences<T extends { readonly values: Values }>(
  repository: Repository<object>,
  plan: Plan,
  rows: readonly T[],
): Promise<{ ready: readonly T[]; waiting: readonly T[] }> {
  const references = [...plan.relations.values()]
    .filter((relation) => isConstraint(relation) && tableIdentity(planOf(relation.targets[0])) === tableIdentity(plan))
    .map(({ foreignKey }) => foreignKey);
  if (references.length === 0) return { ready: rows, waiting: [] };

  const identityOf = (values: Values, fields: readonly FieldPlan[]): string | undefined =>
    fields.every(
      (field) => (values[field.name] ?? null) !== null && valueProblem(field, values[field.name]) === undefined,
    )
      ? JSON.stringify(fields.map((field) => storeValue(field, values[field.name])))
      : undefined;
  const parents = new Map<string, { key: unknown; children: T[] }>();
  for (const row of rows) {
    for (const fields of references) {
      const identity = identityOf(row.values, fields);
      if (identity === undefined || parents.get(identity)?.children.push(row)) continue;
      const parts = plan.keys.map(({ name }, i) => [name, row.values[fields[i]?.name ?? '']] as const);
      parents.set(identity, { key: parts.length === 1 ? parts[0]?.[1] : Object.fromEntries(parts), children: [row] });
    }
  }
  const stored = await repository.findByIds([...parents.values()].map(({ key }) => key as never));
  for (const model of stored) parents.delete(identityOf(model as Values, plan.keys) ?? '');

  const present = new Set(rows.map(({ values }) => identityOf(values, plan.keys)));
  const waiting = new Set([...parents].flatMap(([identity, { children }]) => (present.has(identity) ? [] : children)));
  for (const { values } of waiting)
    for (const child of parents.get(identityOf(values, plan.keys) ?? '')?.children ?? []) waiting.add(child);
  return { ready: rows.filter((row) => !waiting.has(row)), waiting: rows.filter((row) => waiting.has(row)) };
}
