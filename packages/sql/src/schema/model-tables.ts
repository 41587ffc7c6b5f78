import type { ColumnSchema, TableSchema } from 'decorm';
import { columnsIn, constraintName, earlierNameOf, qualifiedName } from 'decorm/internal';
import {
  checkDefinition,
  columnDefinition,
  createIndex,
  createTable,
  foreignKeyDefinition,
  list,
} from '../compile-schema';
import { compileFilter } from '../compile-filter';
import type { Dialect, TableName } from '../dialect';
import { quote } from '../sql';
import { literalsOf } from '../statement';
import type { Column, Rename, SqlType, Table } from './layout';

/** What a backend decides of how a model's table looks. */
export interface Spelling {
  readonly dialect: Dialect;
  idOf(table: TableName): string;
  typeOf(column: ColumnSchema): SqlType;
  indexName(table: TableSchema, name: string): string;
}

export function tablesOfModels(models: readonly TableSchema[], spelling: Spelling): Table[] {
  const merged = new Map<string, TableSchema>();
  for (const model of models) {
    const id = spelling.idOf(model);
    const first = merged.get(id);
    merged.set(id, first ? joined(first, model) : model);
  }
  return [...merged.values()].map((model) => tableOf(model, spelling));
}

/** Models that share a table each add to it, and the first to speak of something decides. */
function joined(first: TableSchema, next: TableSchema): TableSchema {
  const union = <T extends { name: string }>(ours: readonly T[], theirs: readonly T[]): T[] => [
    ...ours,
    ...theirs.filter(({ name }) => !ours.some((item) => item.name === name)),
  ];
  return {
    ...first,
    key: first.key.length > 0 ? first.key : next.key,
    columns: union(first.columns, next.columns),
    indexes: union(first.indexes, next.indexes),
    checks: union(first.checks, next.checks),
    foreignKeys: union(first.foreignKeys, next.foreignKeys),
  };
}

function tableOf(model: TableSchema, spelling: Spelling): Table {
  const { dialect } = spelling;
  const { name, schema, key } = model;
  return {
    id: spelling.idOf(model),
    name,
    schema,
    isView: false,
    model: { name: model.model, definition: createTable(dialect, model) },
    columns: model.columns.map((column) => columnOf(column, spelling)),
    key:
      key.length === 0
        ? undefined
        : { name: constraintName(name, [], 'pkey'), columns: key, definition: `PRIMARY KEY ${list(key)}` },
    indexes: model.indexes.map((index) => {
      const { columns, unique, nullsEqual, where, isImplied } = index;
      const ownName = spelling.indexName(model, index.name);
      return {
        name: ownName,
        columns: [...new Set([...columns, ...(where ? columnsIn(where) : [])])],
        definition: createIndex(dialect, model, index, ownName),
        key: columns,
        unique,
        nullsEqual,
        where: where && compileFilter(dialect, model, where, literalsOf(dialect)),
        isConstraint: false,
        hasAnyName: !where && !nullsEqual && index.name === constraintName(name, columns, unique ? 'key' : 'idx'),
        isImplied,
      };
    }),
    checks: model.checks.map((check) => ({
      name: check.name,
      columns: columnsIn(check.filter),
      definition: checkDefinition(dialect, model, check),
      condition: `(${compileFilter(dialect, model, check.filter, literalsOf(dialect))}) IS TRUE`,
    })),
    foreignKeys: model.foreignKeys.map((foreignKey) => ({
      name: foreignKey.name,
      columns: foreignKey.columns,
      definition: foreignKeyDefinition(dialect, foreignKey),
      target: { id: spelling.idOf(foreignKey.target), columns: foreignKey.target.columns },
    })),
  };
}

function columnOf(model: ColumnSchema, spelling: Spelling): Column {
  const { dialect } = spelling;
  const { name, nullable, increment, dbDefault, dbGenerated, backfill } = model;
  const type = spelling.typeOf(model);
  const generated = typeof dbGenerated === 'string' ? dbGenerated : undefined;
  const isDefaulted = !increment && generated === undefined && !/^\s*null\s*$/i.test(dbDefault ?? 'null');
  return {
    name,
    type,
    nullable,
    default: isDefaulted ? dbDefault : undefined,
    generated,
    increments: increment,
    identity: increment ? dialect.incrementClause.replace(/ ?PRIMARY KEY ?/, '') : undefined,
    definition: increment ? type.sql : columnDefinition(dialect, model).slice(quote(name).length + 1),
    fill: backfill === undefined ? undefined : dialect.literal(dialect.encode(model, backfill)),
    model,
  };
}

/** The renames that `renamedFrom` asks of a table with these columns, in an order in which each name is free. */
export function renamesOf(table: Table, existing: readonly string[], fold = (name: string): string => name): Rename[] {
  const names = new Set(existing.map(fold));
  const unmoved = new Set(names);
  const renames: Rename[] = [];
  for (let count = -1; count < renames.length;) {
    count = renames.length;
    for (const { name, model } of table.columns) {
      const from = model && !names.has(fold(name)) ? earlierNameOf(model, (one) => unmoved.has(fold(one))) : undefined;
      if (from === undefined) continue;
      for (const set of [names, unmoved]) set.delete(fold(from));
      names.add(fold(name));
      renames.push({ table, from, to: name });
    }
  }
  return renames;
}

export function renameStatement(dialect: Dialect, { table, from, to }: Rename): string {
  return `ALTER TABLE ${dialect.tableName(table)} RENAME COLUMN ${quote(from)} TO ${quote(to)}`;
}

export const titleOf = (table: Table, column?: string): string =>
  qualifiedName(table) + (column === undefined ? '' : `.${column}`);
