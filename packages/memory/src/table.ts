import { BackendErrors, type Filter, type Row, type TableSchema } from 'decorm';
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
  readonly #indexes: RowIndex[];
  readonly #checks: readonly { name: string; test: RowTest }[];
  readonly #fitting = new WeakSet<TableSchema>();

  constructor(readonly schema: TableSchema) {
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

  indexOn(columns: readonly string[]): RowIndex | undefined {
    return this.#indexes.find(({ schema }) => !schema.where && schema.columns.join() === columns.join());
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
      if (old) index.remove(id, old);
      if (row) index.add(id, row);
    }
    if (row) this.rows.set(id, row);
    else this.rows.delete(id);
  }

  /** Holds a row that has just been put to the table's own constraints, in the order in which PostgreSQL does. */
  check(row: Row, model: TableSchema): void {
    const empty = this.schema.columns.find(({ name, nullable }) => !nullable && row[name] === null);
    if (empty) throw BackendErrors.notNull(model, empty.name);
    const failed = this.#checks.find(({ test }) => !test(row));
    if (failed) throw BackendErrors.check(model, failed.name);
    const clash = this.#indexes.find((index) => index.schema.unique && index.isShared(row));
    if (clash) throw BackendErrors.unique(model, clash.schema.columns);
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

  #candidates(where: Filter): Iterable<number> {
    for (const index of this.#indexes) {
      const lookups = index.lookupsFor(where);
      if (lookups) return new Set(lookups.flatMap((values) => [...index.idsOf(values)]));
    }
    return this.rows.keys();
  }
}
