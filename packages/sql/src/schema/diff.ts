import type { Alteration, Changes, SchemaChange } from './change';
import { diffTable } from './diff-table';
import { type Comparison, haveSameItems, type Table } from './layout';
import type { Flavour } from './tokens';

/** What makes the database fit the models, after the renames. It never drops a table, a type or a schema. */
export function diff({ actual, wanted }: Pick<Comparison, 'actual' | 'wanted'>, flavour: Flavour): SchemaChange {
  const isKeyOfModel = (id: string, columns: readonly string[]): boolean =>
    [...actual.tables, ...wanted.tables].some(
      (table) => table.id === id && haveSameItems(table.key?.columns ?? [], columns),
    );
  const fitted = (table: Table, model: Table): Table =>
    table.isView ? table : diffTable(table, model, { flavour, isKeyOfModel });
  return {
    schemas: changesOf(
      actual.schemas,
      wanted.schemas,
      (name) => name,
      (name) => name,
    ),
    enums: changesOf(
      actual.enums,
      wanted.enums,
      ({ name }) => name,
      (ours, theirs) => (haveSameItems(ours.labels, theirs.labels) ? ours : theirs),
    ),
    tables: changesOf(actual.tables, wanted.tables, ({ id }) => id, fitted),
  };
}

function changesOf<T>(
  actual: readonly T[],
  wanted: readonly T[],
  idOf: (item: T) => string,
  fit: (actual: T, wanted: T) => T,
): Changes<T> {
  const byId = new Map(actual.map((item) => [idOf(item), item]));
  return {
    created: wanted.filter((item) => !byId.has(idOf(item))),
    dropped: [],
    altered: wanted.flatMap((item): Alteration<T>[] => {
      const before = byId.get(idOf(item));
      if (before === undefined) return [];
      const after = fit(before, item);
      return after === before ? [] : [{ before, after }];
    }),
  };
}
