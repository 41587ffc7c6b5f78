import { qualifiedName } from '../adapter/columns';
import type { TableSchema } from '../adapter/table-schema';
import { ModelDefinitionError } from '../errors/errors';
import { planOf } from '../plan/compile-plan';
import { tableOf } from '../plan/compile-table';
import type { Plan } from '../plan/plan';
import { defaultOrderOf } from '../query/compile-query';
import { parentsFirst } from './parents-first';

/** The models that have a table, each after those it refers to. */
export function inReferenceOrder(plans: Iterable<Plan>): Plan[] {
  const withTables = [...plans].filter((plan) => plan.table !== undefined);
  return parentsFirst(withTables, (plan) =>
    [...plan.relations.values()].map(({ target }) => planOf(target)).filter((target) => withTables.includes(target)),
  );
}

/** The tables of a Database's models, checked against each other. */
export function tablesOf(plans: Iterable<Plan>): TableSchema[] {
  const tables = inReferenceOrder(plans).map((plan) => {
    defaultOrderOf(plan);
    return tableOf(plan);
  });
  const tableNames = new Set(tables.map(qualifiedName));
  const indexOwners = new Map<string, TableSchema>();
  for (const table of tables) {
    for (const { target } of table.foreignKeys) {
      if (tableNames.has(qualifiedName(target))) continue;
      throw new ModelDefinitionError(
        `${table.model} refers to ${target.model}. Add ${target.model} to the Database's models.`,
      );
    }
    for (const { name } of table.indexes) {
      const key = qualifiedName({ name, schema: table.schema });
      const owner = indexOwners.get(key);
      if (owner && (owner === table || owner.name !== table.name)) {
        throw new ModelDefinitionError(
          `${owner.model} and ${table.model} both have an index "${name}". Give one another name.`,
        );
      }
      indexOwners.set(key, table);
    }
  }
  return tables;
}
