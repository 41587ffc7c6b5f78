import type { Row, TableSchema } from 'decorm';
import { ChangeSet, deepEqual, deepFreeze, identitiesOf, isPlainObject, qualifiedName } from 'decorm/internal';
import type { Engine } from '../engine';
import { Table } from '../table';
import { damaged } from './errors';
import type { TableCommit, TableUpdate } from './store';

/** What the open transaction would commit, or undefined if it has changed nothing. */
export function commitOf(engine: Engine): TableCommit[] | undefined {
  const tables = engine.tables.map((table): TableCommit => {
    const { schema, rows, committed } = table;
    const isNew = engine.findTable(schema, true) !== table;
    return {
      name: qualifiedName(schema),
      lastNumber: String(table.lastNumber),
      schema: isNew ? schema : undefined,
      rows,
      changedIds: isNew ? rows.keys() : [...committed.keys()].filter((id) => committed.get(id) !== rows.get(id)),
    };
  });
  return tables.some(({ schema, changedIds }) => schema || changedIds.length > 0) ? tables : undefined;
}

/** Brings an engine without an open transaction up to what is stored. If it throws, the engine is unfit for use. */
export function applyUpdates(engine: Engine, updates: readonly TableUpdate[], place: string): ChangeSet {
  const known = new Map(engine.tables.map((table) => [qualifiedName(table.schema), table]));
  const changes = new ChangeSet();
  const tables = updates.map((update) => {
    const table = update.schema === undefined ? known.get(update.name) : emptyTable(update, place);
    if (!table) throw damaged(place, `the table "${update.name}" has no schema`);
    const lastNumber = BigInt(update.lastNumber);
    if (lastNumber > table.lastNumber) table.lastNumber = lastNumber;
    const touched = putRows(table, update, place);
    if (touched.length > 0) changes.add(table.schema.name, identitiesOf(table.schema, touched));
    return table;
  });
  engine.replaceTables(tables);
  engine.settle();
  const hasSameTables = tables.length === known.size && updates.every(({ schema }) => schema === undefined);
  return hasSameTables ? changes : ChangeSet.ANYTHING;
}

function emptyTable({ name, schema }: TableUpdate, place: string): Table {
  try {
    const table = new Table(deepFreeze(schema as TableSchema));
    if (qualifiedName(table.schema) === name) return table;
  } catch {
    // To build a table is the test of its schema.
  }
  throw damaged(place, `the schema of "${name}" is malformed`);
}

/** Gives the rows that changed, as they were and as they are. */
function putRows(table: Table, { name, rows }: TableUpdate, place: string): Row[] {
  const touched: Row[] = [];
  for (const [id, row] of rows) {
    if (row !== undefined && !isRowOf(table.schema, row)) throw damaged(place, `a row of "${name}" lacks columns`);
    const before = table.rows.get(id);
    if (deepEqual(before, row)) continue;
    table.reserveId(id);
    try {
      table.put(id, row);
    } catch {
      throw damaged(place, `a row of "${name}" has a value of the wrong type`);
    }
    if (before) touched.push(before);
    if (row) touched.push(row);
  }
  return touched;
}

function isRowOf({ columns }: TableSchema, value: unknown): value is Row {
  return isPlainObject(value) && columns.every(({ name }) => Object.hasOwn(value, name));
}
