import { BackendErrors, type ColumnSchema, type Filter, type JsonValue, type Row, type TableSchema } from 'decorm';
import { deepEqual, earlierNameOf, findColumn, requireKeyColumns } from 'decorm/internal';
import { defaultOf } from './db-default';
import type { Engine } from './engine';
import { Table } from './table';

/** Gives each table what its model adds, by building it anew from its rows. */
export function syncTables(engine: Engine, models: readonly TableSchema[]): void {
  const rebuilt = models.flatMap((model) => {
    const old = engine.findTable(model);
    const schema = old ? merged(old.schema, model) : model;
    if (old && deepEqual(schema, old.schema)) return [];
    const table = new Table(schema);
    table.lastNumber = old?.lastNumber ?? 0n;
    for (const row of old?.rows.values() ?? []) table.put(table.newId(), widened(schema, row));
    engine.installTable(table);
    return [table];
  });
  for (const table of rebuilt) {
    try {
      engine.checkRows(table);
    } catch (error) {
      throw BackendErrors.cannotSync(table.schema, error);
    }
  }
}

function merged(old: TableSchema, model: TableSchema): TableSchema {
  const added = model.columns.filter(({ name }) => !findColumn(old, name));
  const exists = (name: string): boolean => findColumn(old, name) !== undefined;
  requireKeyColumns(model, exists);
  const nameNow = (name: string): string =>
    added.find((column) => earlierNameOf(column, exists) === name)?.name ?? name;
  const kept = renameColumns(old, nameNow);
  const union = <T extends { name: string }>(ours: readonly T[], theirs: readonly T[]): T[] => [
    ...ours,
    ...theirs.filter(({ name }) => !ours.some((item) => item.name === name)),
  ];
  const renamedOrKept = (column: ColumnSchema): ColumnSchema =>
    added.find(({ name }) => name === column.name) ?? column;
  return {
    ...kept,
    model: model.model,
    columns: union(kept.columns.map(renamedOrKept), added),
    indexes: union(kept.indexes, model.indexes),
    checks: union(kept.checks, model.checks),
    foreignKeys: union(kept.foreignKeys, model.foreignKeys),
  };
}

function renameColumns(table: TableSchema, nameNow: (name: string) => string): TableSchema {
  const inFilter = (filter: Filter): Filter => {
    if ('filters' in filter) return { ...filter, filters: filter.filters.map(inFilter) };
    if ('filter' in filter) return { ...filter, filter: inFilter(filter.filter) };
    if ('join' in filter) return filter;
    return 'columns' in filter ? inList(filter) : { ...filter, column: nameNow(filter.column) };
  };
  const inList = <T extends { columns: readonly string[] }>(item: T): T => ({
    ...item,
    columns: item.columns.map(nameNow),
  });
  return {
    ...table,
    key: table.key.map(nameNow),
    columns: table.columns.map((column) => ({ ...column, name: nameNow(column.name) })),
    indexes: table.indexes.map((index) => ({ ...inList(index), where: index.where && inFilter(index.where) })),
    checks: table.checks.map((check) => ({ ...check, filter: inFilter(check.filter) })),
    foreignKeys: table.foreignKeys.map(inList),
  };
}

function widened(schema: TableSchema, old: Row): Row {
  const row: Record<string, JsonValue> = {};
  for (const column of schema.columns) {
    const { name, backfill } = column;
    const source = Object.hasOwn(old, name) ? name : earlierNameOf(column, (one) => Object.hasOwn(old, one));
    const value = source === undefined ? undefined : old[source];
    row[name] = value !== undefined ? value : (defaultOf(schema, column) ?? backfill ?? null);
  }
  return row;
}
