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
    for (const table of this.#tables.values()) if (table.committed.size > 0) table.committed.clear();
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
    const table = this.#tableOf(model);
    const valuesOf = (row: Row, columns: readonly string[]): Row => {
      const values: Record<string, JsonValue> = {};
      for (const name of columns) values[name] = row[name] ?? null;
      return values;
    };
    return eachRow(rows, (given) => {
      const [taken] = onConflict
        ? matchingIn(table, model, onConflict.columns, valuesOf(given, onConflict.columns))
        : [];
      if (!onConflict || !taken) return this.#write(table, model, table.newId(), completed(table, model, given));
      const change = { set: valuesOf(given, onConflict.update), add: {} };
      return this.#write(table, model, taken[0], assigned(model, taken[1], change, onConflict.touch));
    });
  }

  update({ table: model, rows }: UpdateRequest): (Row | undefined)[] {
    const table = this.#tableOf(model);
    return eachRow(rows, ({ match, set }) => {
      const [found] = matchingIn(table, model, model.key, match);
      return found && this.#write(table, model, found[0], Object.assign({}, found[1], set));
    });
  }

  updateWhere(request: UpdateWhereRequest): Row[] {
    const { table: model, touch } = request;
    const table = this.#tableOf(model);
    return this.reads()
      .find(request)
      .map(([id, row]) => this.#write(table, model, id, assigned(model, row, request, touch)));
  }

  deleteWhere(request: DeleteWhereRequest): Row[] {
    const table = this.#tableOf(request.table);
    const found = this.reads().find(request);
    for (const [id] of found) this.#put(table, id, undefined);
    // Checked at the end, so that rows which refer to each other can go together.
    for (const referrer of this.#tables.values()) {
      for (const { columns, target } of referrer.schema.foreignKeys) {
        const index = this.findTable(target) === table ? referrer.indexOn(columns) : undefined;
        if (index && found.some(([, row]) => index.has(valuesAt(row, target.columns)))) {
          throw BackendErrors.stillReferenced(request.table, referrer.schema, columns);
        }
      }
    }
    return found.map(([, row]) => row);
  }

  checkRows(table: Table): void {
    eachRow([...table.rows.values()], (row) => {
      table.check(row, table.schema);
      this.#checkParents(table, row, table.schema);
    });
  }

  #checkParents(table: Table, row: Row, model: TableSchema): void {
    for (const { columns, target } of table.schema.foreignKeys) {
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

  #write(table: Table, model: TableSchema, id: number, row: Row): Row {
    this.#put(table, id, row);
    table.check(row, model);
    this.#checkParents(table, row, model);
    return row;
  }

  #put(table: Table, id: number, row: Row | undefined): void {
    const before = table.rows.get(id);
    if (!table.committed.has(id)) table.committed.set(id, before);
    this.#undoLog.push(() => table.put(id, before));
    table.put(id, row);
  }
}

/** The rows that have these values, among which are those of `columns`. */
function matchingIn(table: Table, model: TableSchema, columns: readonly string[], values: Row): [number, Row][] {
  const found: [number, Row][] = [];
  for (const id of table.indexOn(columns)?.idsOf(valuesAt(values, columns)) ?? table.rows.keys()) {
    const row = table.rows.get(id) as Row;
    if (hasValues(model, row, values)) found.push([id, row]);
  }
  return found;
}

function hasValues(model: TableSchema, row: Row, values: Row): boolean {
  for (const name of Object.keys(values)) {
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
  for (const column of table.schema.columns) {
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
  const next = { ...row, ...set };
  for (const [name, amount] of Object.entries(add)) {
    const sum = addToColumn(columnOf(model, name), row[name] ?? null, amount);
    if (sum === undefined) throw BackendErrors.outOfRange(model, [name]);
    next[name] = sum;
  }
  return touch && !deepEqual(next, row) ? assigned(model, next, touch) : next;
}
