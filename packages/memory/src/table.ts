import { BackendErrors, type ColumnSchema, type Filter, type Row, type TableSchema } from 'decorm';
import { compileRowTest, findColumn, type RowTest } from 'decorm/internal';
import { RowIndex } from './row-index';

/** One table's rows and indexes. A row is never changed, only replaced, so it can be handed out as it is. */
export class Table {
  readonly rows = new Map<number, Row>();
  /** How the open transaction found the rows that it has touched. This is what everyone else sees. */
  readonly committed = new Map<number, Row | undefined>();
  /** The last number given to a row. As in PostgreSQL, a rollback does not take it back. */
  lastNumber = 0n;
  #lastId = 0;
  /** A copy, since the engine goes through a frozen array slowly. */
  readonly #columns: readonly ColumnSchema[];
  readonly #indexes: RowIndex[];
  readonly #checks: readonly { name: string; test: RowTest }[];
  readonly #fitting = new WeakSet<TableSchema>();

  constructor(readonly schema: TableSchema) {
    this.#columns = [...schema.columns];
    const key = schema.key.length > 0 ? [{ columns: schema.key, unique: true, nullsEqual: false }] : [];
    this.#indexes = [...key, ...schema.indexes].map((index) => new RowIndex(schema, index));
    for (const { columns } of schema.foreignKeys) {
      if (!this.indexOn(columns))
        this.#indexes.push(new RowIndex(schema, { columns, unique: false, nullsEqual: false }));
    }
    this.#checks = schema.checks.map(({ name, filter }) => ({ name, test: compileRowTest(schema, filter) }));
  }

  newId(): number {
    return ++this.#lastId;
  }

  /** Keeps `newId` from giving an id that a row has got elsewhere. */
  reserveId(id: number): void {
    if (id > this.#lastId) this.#lastId = id;
  }

  indexOn(columns: readonly string[]): RowIndex | undefined {
    for (const index of this.#indexes) if (index.isOn(columns)) return index;
    return undefined;
  }

  requireColumnsOf(model: TableSchema): void {
    if (this.#fitting.has(model)) return;
    const missing = model.columns.find(({ name }) => !findColumn(this.schema, name));
    if (missing) throw BackendErrors.missingColumn(model, missing.name);
    this.#fitting.add(model);
  }

  /** Stores, replaces or removes a row, unchecked. */
  put(id: number, row: Row | undefined): void {
    const old = this.rows.get(id);
    for (const index of this.#indexes) {
      if (old && row && index.isSameIn(old, row)) continue;
      if (old) index.remove(id, old);
      if (row) index.add(id, row);
    }
    if (row) this.rows.set(id, row);
    else this.rows.delete(id);
  }

  /** Holds a row that has just been put to the table's own constraints, in the order in which PostgreSQL does. */
  check(row: Row, model: TableSchema): void {
    for (const { name, nullable } of this.#columns)
      if (!nullable && row[name] === null) throw BackendErrors.notNull(model, name);
    for (const { name, test } of this.#checks) if (!test(row)) throw BackendErrors.check(model, name);
    for (const index of this.#indexes) {
      if (index.schema.unique && index.isShared(row)) throw BackendErrors.unique(model, index.schema.columns);
    }
  }

  /** The matching rows with their ids, found by index where one fits. */
  find(where: Filter, test: RowTest, committedOnly: boolean): [number, Row][] {
    const hidden = committedOnly && this.committed.size > 0 ? this.committed : undefined;
    const found: [number, Row][] = [];
    for (const id of this.#candidates(where)) {
      const row = this.rows.get(id);
      if (row && !hidden?.has(id) && test(row)) found.push([id, row]);
    }
    for (const [id, row] of hidden ?? []) if (row && test(row)) found.push([id, row]);
    return found;
  }

  /** How `find` goes about it. */
  explain(where: Filter): string {
    const index = this.#indexes.find((one) => one.lookupsFor(where));
    return index ? `look up ${this.schema.name} by (${index.schema.columns.join(', ')})` : `scan ${this.schema.name}`;
  }

  #candidates(where: Filter): Iterable<number> {
    for (const index of this.#indexes) {
      const lookups = index.lookupsFor(where);
      if (!lookups) continue;
      if (lookups.length === 1) return index.idsOf(lookups[0] ?? []);
      const ids = new Set<number>();
      for (const values of lookups) for (const id of index.idsOf(values)) ids.add(id);
      return ids;
    }
    return this.rows.keys();
  }
}
