import {
  type Assignments,
  BackendErrors,
  DecormError,
  type DeleteWhereRequest,
  type InsertRequest,
  type JsonValue,
  type Row,
  type TableSchema,
  type UpdateRequest,
  type UpdateWhereRequest,
} from 'decorm';
import { addToColumn, columnOf, deepEqual, identityOf, qualifiedName, valuesAt } from 'decorm/internal';
import { defaultOf } from './db-default';
import { Reads } from './reads';
import type { Table } from './table';

/** A synchronous relational store with an undo log. The adapter around it sees that it has one writer at a time. */
export class Engine {
  #tables: ReadonlyMap<string, Table> = new Map();
  #committedTables = this.#tables;
  #undoLog: (() => void)[] = [];

  /** A place in the undo log, to roll back to. */
  get mark(): number {
    return this.#undoLog.length;
  }

  rollbackTo(mark: number): void {
    for (const undo of this.#undoLog.splice(mark).reverse()) undo();
  }

  /** Does all of `work`, or if it throws, none. */
  atomically<T>(work: () => T): T {
    const { mark } = this;
    try {
      return work();
    } catch (error) {
      this.rollbackTo(mark);
      throw error;
    }
  }

  /** Makes the present state the one that everyone sees. */
  settle(): void {
    this.#undoLog = [];
    for (const table of this.#tables.values()) table.journal.clear();
    this.#committedTables = this.#tables;
  }

  findTable(name: { name: string; schema?: string }, committedOnly = false): Table | undefined {
    return (committedOnly ? this.#committedTables : this.#tables).get(qualifiedName(name));
  }

  get tables(): Table[] {
    return [...this.#tables.values()];
  }

  get committedTables(): Table[] {
    return [...this.#committedTables.values()];
  }

  installTable(table: Table): void {
    this.replaceTables([...this.#tables.values(), table]);
  }

  replaceTables(tables: readonly Table[]): void {
    const before = this.#tables;
    this.#tables = new Map(tables.map((table) => [qualifiedName(table.schema), table]));
    this.#undoLog.push(() => (this.#tables = before));
  }

  reads(committedOnly = false): Reads {
    return new Reads((model) => this.#tableOf(model, committedOnly), committedOnly);
  }

  insert({ table: model, rows, onConflict }: InsertRequest): Row[] {
    const table = this.#toChange(model);
    const create = (given: Row): Row => this.#write(table, model, table.newId(), completed(table, model, given));
    if (!onConflict) return eachRow(rows, create);
    const [columns, update] = [[...onConflict.columns], [...onConflict.update]];
    return eachRow(rows, (given) => {
      const id = idOfMatch(table, model, columns, picked(given, columns));
      if (id === undefined) return create(given);
      const change = { set: picked(given, update), add: NOTHING };
      return this.#write(table, model, id, assigned(model, table.rows.get(id) as Row, change, onConflict.touch));
    });
  }

  update({ table: model, rows }: UpdateRequest): (Row | undefined)[] {
    const table = this.#toChange(model);
    return eachRow(rows, ({ match, set }) => {
      const id = idOfMatch(table, model, model.key, match);
      return id === undefined ? undefined : this.#write(table, model, id, Object.assign({}, table.rows.get(id), set));
    });
  }

  updateWhere(request: UpdateWhereRequest): Row[] {
    const { table: model, touch } = request;
    const table = this.#toChange(model);
    const { ids, rows } = this.reads().find(request, 'change');
    return rows.map((row, i) => this.#write(table, model, ids[i] as number, assigned(model, row, request, touch)));
  }

  deleteWhere(request: DeleteWhereRequest): Row[] {
    const table = this.#toChange(request.table);
    const { ids, rows } = this.reads().find(request, 'change');
    ids.forEach((id) => table.change(id, undefined));
    // Checked at the end, so that rows which refer to each other can go together.
    for (const referrer of this.#tables.values()) {
      for (const { columns, target } of referrer.schema.foreignKeys) {
        const index = this.findTable(target) === table ? referrer.indexOn(columns) : undefined;
        if (index && rows.some((row) => index.has(valuesAt(row, target.columns)))) {
          throw BackendErrors.stillReferenced(request.table, referrer.schema, columns);
        }
      }
    }
    return rows;
  }

  checkRows(table: Table): void {
    eachRow(table.rows.values(), (row) => {
      table.check(row, table.schema);
      this.#checkParents(table, row, table.schema);
    });
  }

  #checkParents(table: Table, row: Row, model: TableSchema): void {
    for (const { columns, target } of table.foreignKeys) {
      const key = valuesAt(row, columns);
      if (key.includes(null) || this.findTable(target)?.indexOn(target.columns)?.has(key)) continue;
      throw BackendErrors.missingParent(model, columns);
    }
  }

  #tableOf(model: TableSchema, committedOnly = false): Table {
    const table = this.findTable(model, committedOnly);
    if (!table) throw BackendErrors.missingTable(model);
    table.requireColumnsOf(model);
    return table;
  }

  /** The table, with a step in the undo log for whatever the request goes on to change in it. */
  #toChange(model: TableSchema): Table {
    const table = this.#tableOf(model);
    const { length } = table.journal;
    this.#undoLog.push(() => table.undoTo(length));
    return table;
  }

  #write(table: Table, model: TableSchema, id: number, row: Row): Row {
    table.change(id, row);
    table.check(row, model);
    this.#checkParents(table, row, model);
    return row;
  }
}

const NOTHING: Row = {};

function picked(row: Row, columns: readonly string[]): Row {
  const values: Record<string, JsonValue> = {};
  for (const name of columns) values[name] = row[name] ?? null;
  return values;
}

/** The first row that has these values, among which are those of `columns`. */
function idOfMatch(table: Table, model: TableSchema, columns: readonly string[], values: Row): number | undefined {
  for (const id of table.indexOn(columns)?.idsOf(valuesAt(values, columns)) ?? table.rows.keys()) {
    if (hasValues(model, table.rows.get(id) as Row, values)) return id;
  }
  return undefined;
}

function hasValues(model: TableSchema, row: Row, values: Row): boolean {
  for (const name in values) {
    if (!Object.hasOwn(values, name)) continue;
    const column = columnOf(model, name);
    if (identityOf(column, row[name] ?? null) !== identityOf(column, values[name] ?? null)) return false;
  }
  return true;
}

function eachRow<T, R>(rows: readonly T[], write: (row: T) => R): R[] {
  return rows.map((row, index) => {
    try {
      return write(row);
    } catch (error) {
      if (error instanceof DecormError) error.index = index;
      throw error;
    }
  });
}

function completed(table: Table, model: TableSchema, given: Row): Row {
  const row: Record<string, JsonValue> = {};
  for (const column of table.columns) {
    const value = given[column.name];
    if (column.increment) {
      const number = value === undefined || value === null ? table.lastNumber + 1n : BigInt(value as string | number);
      if (number > table.lastNumber) table.lastNumber = number;
      const stored = addToColumn(column, null, column.type === 'bigint' ? String(number) : Number(number));
      if (stored === undefined) throw BackendErrors.outOfRange(model, [column.name]);
      row[column.name] = stored;
    } else {
      row[column.name] = value === undefined ? defaultOf(model, column) : value;
    }
  }
  return row;
}

function assigned(model: TableSchema, row: Row, { set, add }: Assignments, touch?: Assignments): Row {
  const next: Record<string, JsonValue> = Object.assign({}, row, set);
  for (const name of Object.keys(add)) {
    const sum = addToColumn(columnOf(model, name), row[name] ?? null, add[name] as JsonValue);
    if (sum === undefined) throw BackendErrors.outOfRange(model, [name]);
    next[name] = sum;
  }
  if (touch) for (const name in next) if (!deepEqual(next[name], row[name])) return assigned(model, next, touch);
  return next;
}
