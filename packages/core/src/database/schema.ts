import { checkRules } from '../access/owner-path';
import { qualifiedName } from '../adapter/columns';
import type { TableSchema } from '../adapter/table-schema';
import { ModelDefinitionError } from '../errors/errors';
import { keeps } from '../pipeline/host';
import { planOf } from '../plan/compile-plan';
import { tableOf } from '../plan/compile-table';
import type { Plan } from '../plan/plan';
import { fieldError } from '../plan/resolve-field';
import { defaultOrderOf } from '../query/compile-order';
import { usableRoutesOf } from '../relations/routes';
import { deepFreeze } from '../values/deep';
import type { DatabaseLink } from './link';
import { parentsFirst } from './parents-first';

/** The models that have a table, each after those it refers to. In a circle, the required references decide. */
export function inReferenceOrder(plans: Iterable<Plan>): Plan[] {
  const withTables = [...plans].filter((plan) => plan.table !== undefined && !plan.options.view);
  const parentsOf = (plan: Plan, onlyRequired: boolean): Plan[] =>
    [...plan.relations.values()]
      .filter(({ kind }) => kind === 'belongsTo')
      .filter(({ foreignKey }) => !onlyRequired || foreignKey.every((field) => !field.nullable))
      .flatMap(({ targets }) => targets.map(planOf))
      .filter((target) => withTables.includes(target));
  return parentsFirst(
    parentsFirst(withTables, (plan) => parentsOf(plan, false)),
    (plan) => parentsOf(plan, true),
  );
}

/** A model's table, without the foreign keys to models that are kept elsewhere. */
function tableIn(link: DatabaseLink, plan: Plan): TableSchema {
  defaultOrderOf(plan);
  checkRules(plan);
  const elsewhere = new Set<string>();
  for (const relation of plan.relations.values()) {
    for (const { target } of usableRoutesOf(plan, relation)) {
      if (relation.kind !== 'belongsTo' || keeps(link, plan, target)) continue;
      elsewhere.add(target.name);
      if (relation.declared.onDelete === undefined) continue;
      throw fieldError(
        plan,
        relation,
        `has onDelete, which cannot hold since ${target.name} is kept elsewhere. Remove it.`,
      );
    }
  }
  const table = tableOf(plan);
  const foreignKeys = table.foreignKeys.filter(({ target }) => !elsewhere.has(target.model));
  return elsewhere.size === 0 ? table : deepFreeze({ ...table, foreignKeys });
}

/** The tables of a Database's models, checked against each other. */
export function tablesOf(link: DatabaseLink): TableSchema[] {
  const tables = inReferenceOrder(link.plans).map((plan) => tableIn(link, plan));
  tables.push(...(link.changeLog?.tables ?? []));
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
