import { columnsIn } from '../adapter/columns';
import type { CheckSchema, ForeignKeySchema, IndexSchema, TableSchema } from '../adapter/table-schema';
import { ModelDefinitionError, QueryError } from '../errors/errors';
import type { IndexDraft } from '../metadata/draft';
import { compileFilter } from '../query/compile-filter';
import { storedFieldNamed } from '../query/field-lookup';
import { allOf, isNull } from '../query/filters';
import { withinRow } from '../query/vantage';
import { deepFreeze } from '../values/deep';
import { embeddedPlanOf, planOf } from './compile-plan';
import { describeColumn, digestColumnOf, storedColumnsOf, typeOf } from './describe-column';
import { constraintName, identifierProblem } from './naming';
import { isConstraint, type Plan, uniqueFieldsOf } from './plan';
import { fieldError } from './resolve-field';

const tables = new WeakMap<Plan, TableSchema>();
const plans = new WeakMap<TableSchema, Plan>();

export function planOfTable(table: TableSchema): Plan | undefined {
  return plans.get(table);
}

/** The model as adapters see it. Unlike the plan, this needs every field's type. */
export function tableOf(plan: Plan): TableSchema {
  let table = tables.get(plan);
  if (!table) {
    requireTypes(plan, new Set());
    tables.set(plan, (table = describeTable(plan)));
    plans.set(table, plan);
  }
  return table;
}

/** The part of the table that a model's checks read, for a store that has no table and may know no other types. */
export function checkedTableOf(plan: Plan): TableSchema {
  const checks = asDefinition(plan, () => checksOf(plan, plan.table ?? plan.name));
  return {
    ...valuesTableOf(
      plan,
      checks.flatMap((check) => columnsIn(check.filter)),
    ),
    checks,
  };
}

/** Some of a model's columns as its rows have them inside Decorm, which is before any encryption. */
export function valuesTableOf(plan: Plan, names: readonly string[]): TableSchema {
  const columns = plan.stored
    .filter((field) => names.includes(field.column))
    .map((field) => describeColumn(plan, field));
  return {
    model: plan.name,
    name: plan.table ?? plan.name,
    columns,
    key: [],
    indexes: [],
    checks: [],
    foreignKeys: [],
  };
}

function describeTable(plan: Plan): TableSchema {
  const fields = plan.stored;
  const name = tableNameOf(plan);
  if (fields.length === 0) throw new ModelDefinitionError(`${plan.name} has no stored fields. Decorate at least one.`);
  const key = plan.keys.map((field) => field.column);
  const foreignKeys = foreignKeysOf(plan, name);
  const declared = asDefinition(plan, () => plan.indexes.map((index) => indexOf(plan, name, index)));
  const searched = [plan.tenant?.column ?? [], ...plan.encrypted.map((field) => digestColumnOf(field) ?? [])].flat();
  declared.push(...lookupIndexes(name, searched, key, declared));
  const table: TableSchema = {
    model: plan.name,
    name,
    schema: plan.options.schema,
    columns: fields.flatMap((field) => storedColumnsOf(plan, field)),
    key,
    indexes: withoutRepeats([...declared, ...foreignKeyIndexes(name, foreignKeys, key, declared)]),
    checks: withoutRepeats(asDefinition(plan, () => [...checksOf(plan, name), ...enumChecksOf(plan, name)])),
    foreignKeys: withoutRepeats(foreignKeys),
    ...(plan.options.view && { isView: true }),
  };
  for (const { name: identifier } of [
    table,
    { name: table.schema ?? name },
    ...table.columns,
    ...table.indexes,
    ...table.checks,
  ]) {
    const problem = identifierProblem(identifier);
    if (problem) throw new ModelDefinitionError(`In ${plan.name}, "${identifier}" ${problem}. Choose another name.`);
  }
  // The round trip drops the undefined options.
  return deepFreeze(JSON.parse(JSON.stringify(table)) as TableSchema);
}

function tableNameOf(plan: Plan): string {
  if (plan.table !== undefined) return plan.table;
  throw new ModelDefinitionError(`${plan.name} is declared with \`table: false\`, so it has no rows of its own.`);
}

function requireTypes(plan: Plan, seen: Set<Plan>): void {
  if (seen.has(plan)) return;
  seen.add(plan);
  for (const field of plan.stored) {
    typeOf(plan, field);
    if (field.embedding) requireTypes(embeddedPlanOf(field), seen);
  }
}

function indexOf(plan: Plan, table: string, index: IndexDraft): IndexSchema {
  const fields = uniqueFieldsOf(plan, index).map((name) => storedFieldNamed(plan, name));
  const incomparable = fields.find((field) => field.seal ?? (field.type === 'json' || field.array));
  if (index.unique && incomparable) {
    throw fieldError(plan, incomparable, 'is hashed, JSON or an array, which cannot be @unique().');
  }
  const opaque = fields.find((field) => field.encryption && !field.encryption.searchable);
  if (opaque) throw fieldError(plan, opaque, 'is encrypted, so an index needs @encrypted({ searchable: true }).');
  const columns = fields.map((field) => digestColumnOf(field) ?? field.column);
  const parts = [
    ...(index.where === undefined ? [] : [compileFilter(withinRow(plan), index.where)]),
    ...(index.unique && plan.deletedAt ? [isNull(plan.deletedAt.column)] : []),
  ];
  const where = parts.length > 0 ? allOf(parts) : undefined;
  const nullsEqual = index.nulls === 'equal';
  const variant = where !== undefined || nullsEqual ? [where, nullsEqual] : undefined;
  const name = index.name ?? constraintName(table, columns, index.unique ? 'key' : 'idx', variant);
  return { name, columns, unique: index.unique, nullsEqual, where };
}

function checksOf(plan: Plan, table: string): CheckSchema[] {
  return plan.checks.map((check) => {
    const filter = compileFilter(withinRow(plan), check.filter);
    return { name: check.name ?? constraintName(table, columnsIn(filter), 'check', filter), filter };
  });
}

function enumChecksOf(plan: Plan, table: string): CheckSchema[] {
  return plan.stored.flatMap(({ column, allowedValues: values, array, seal, encryption, options }): CheckSchema[] => {
    if (!values || array || seal || encryption || options.codec || options.dbType !== undefined) return [];
    const filters = [{ op: 'isNull', column } as const, { op: 'in', column, values } as const];
    return [{ name: constraintName(table, [column], 'enum'), filter: { op: 'or', filters } }];
  });
}

function foreignKeysOf(plan: Plan, table: string): ForeignKeySchema[] {
  const toTables = [...plan.relations.values()].filter(
    (relation) => isConstraint(relation) && !planOf(relation.targets[0]).options.view,
  );
  return toTables.map((relation) => {
    const target = planOf(relation.targets[0]);
    const columns = relation.foreignKey.map((field) => field.column);
    return {
      name: constraintName(table, columns, 'fkey'),
      columns,
      target: {
        model: target.name,
        name: tableNameOf(target),
        schema: target.options.schema,
        columns: target.keys.map((field) => field.column),
      },
    };
  });
}

/** For the tenant, which every query names, and for digests, which exist to be searched. */
function lookupIndexes(
  table: string,
  columns: readonly string[],
  key: readonly string[],
  declared: readonly IndexSchema[],
): IndexSchema[] {
  const leading = [key[0], ...declared.filter((index) => !index.where).map((index) => index.columns[0])];
  return columns
    .filter((column) => !leading.includes(column))
    .map((column) => ({
      name: constraintName(table, [column], 'idx'),
      columns: [column],
      unique: false,
      nullsEqual: false,
    }));
}

/** Without these, each delete of a parent would read all of its children's table. */
function foreignKeyIndexes(
  table: string,
  foreignKeys: readonly ForeignKeySchema[],
  key: readonly string[],
  declared: readonly IndexSchema[],
): IndexSchema[] {
  const indexed = [key, ...declared.filter((index) => !index.where).map((index) => index.columns)];
  return foreignKeys
    .filter(({ columns }) => !indexed.some((leading) => columns.every((column, i) => leading[i] === column)))
    .map(({ columns }) => ({
      name: constraintName(table, columns, 'idx'),
      columns,
      unique: false,
      nullsEqual: false,
      isImplied: true,
    }));
}

/** A subclass may repeat what its parent declares. */
function withoutRepeats<T>(items: readonly T[]): T[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}

/** A bad filter or field name in a decorator is a fault of the model, not of a query. */
export function asDefinition<T>(plan: Plan, compile: () => T): T {
  try {
    return compile();
  } catch (error) {
    if (!(error instanceof QueryError)) throw error;
    throw new ModelDefinitionError(`An index, check or order of ${plan.name} is declared wrongly. ${error.message}`);
  }
}
