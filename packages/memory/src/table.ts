import { BackendErrors, type ColumnSchema, type Filter, type Row, type TableSchema } from 'decorm';
import { compileRowTest, findColumn, type RowTest } from 'decorm/internal';
import { Journal } from './journal';
import { PagedMap } from './paged-map';
import { cutTo, RowIndex } from './row-index';

/** What rows are looked up for: to be read in some order, or to be changed. */
export type Purpose = 'any order' | 'key order' | 'change';

/** Rows and, for a change, their ids side by side with them. */
export interface Found {
  readonly ids: number[];
  readonly rows: Row[];
}

/** One table's rows and indexes. A row is never changed, only replaced, so it can be handed out as it is. */
export class Table {
  readonly rows = new PagedMap<number, Row>();
  /** The last number given to a row. As in PostgreSQL, a rollback does not take it back. */
  lastNumber = 0n;
  #lastId = 0;
  /** Copies, since the engine goes through a frozen array slowly. */
  readonly columns: readonly ColumnSchema[];
  readonly foreignKeys: TableSchema['foreignKeys'];
  readonly journal = new Journal();
  readonly #indexes: RowIndex[];
  readonly #checks: readonly { name: string; test: RowTest }[];
  readonly #fitting = new WeakSet<TableSchema>();

  constructor(readonly schema: TableSchema) {
    this.columns = [...schema.columns];
    this.foreignKeys = [...schema.foreignKeys];
    const key = schema.key.length > 0 ? [{ columns: schema.key, unique: true, nullsEqual: false }] : [];
    this.#indexes = [...key, ...schema.indexes].map((index) => new RowIndex(schema, index));
    for (const { columns } of schema.foreignKeys) {
      if (!this.indexOn(columns))
        this.#indexes.push(new RowIndex(schema, { columns, unique: false, nullsEqual: false }));
    }
    this.#checks = schema.checks.map(({ name, filter }) => ({ name, test: compileRowTest(schema, filter) }));
  }

  /** How the open transaction found the rows that it has touched. This is what everyone else sees. */
  get committed(): ReadonlyMap<number, Row | undefined> {
    return this.journal.originals;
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

  /** `put`, so that it can be undone. */
  change(id: number, row: Row | undefined): void {
    this.journal.add(id, this.rows.get(id));
    this.put(id, row);
  }

  undoTo(mark: number): void {
    this.journal.undoTo(mark, (id, before) => this.put(id, before));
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
    for (const { name, nullable } of this.columns)
      if (!nullable && row[name] === null) throw BackendErrors.notNull(model, name);
    for (const { name, test } of this.#checks) if (!test(row)) throw BackendErrors.check(model, name);
    for (const index of this.#indexes) {
      if (index.schema.unique && index.isShared(row)) throw BackendErrors.unique(model, index.schema.columns);
    }
  }

  /** The matching rows, found by index where one fits. */
  find(where: Filter, test: RowTest, committedOnly: boolean, purpose: Purpose = 'any order'): Found {
    const hidden = committedOnly && this.journal.length > 0 ? this.committed : undefined;
    const { candidates, most } = this.#candidates(where, purpose);
    const rows = new Array<Row>(most);
    // The candidates' list is written over, always behind the one that is being read.
    const ids = purpose === 'change' ? (candidates ?? []) : undefined;
    let count = 0;
    const take = (row: Row | undefined, id: number): void => {
      if (!row || !test(row)) return;
      if (ids) ids[count] = id;
      rows[count++] = row;
    };
    const takeVisible = hidden ? (row: Row | undefined, id: number) => hidden.has(id) || take(row, id) : take;
    if (candidates) candidates.forEach((id) => takeVisible(this.rows.get(id), id));
    else this.rows.forEach(takeVisible);
    hidden?.forEach(take);
    return { ids: ids ? cutTo(count, ids) : [], rows: cutTo(count, rows) };
  }

  /** How `find` goes about it. */
  explain(where: Filter): string {
    const index = this.#indexes.find((one) => one.lookupsFor(where));
    return index ? `look up ${this.schema.name} by (${index.schema.columns.join(', ')})` : `scan ${this.schema.name}`;
  }

  /** Without candidates, every row has to be tested. `most` is 0 where nothing limits the number of matches. */
  #candidates(where: Filter, purpose: Purpose): { candidates: number[] | undefined; most: number } {
    for (const index of this.#indexes) {
      const lookups = index.lookupsFor(where);
      if (!lookups) continue;
      const most = Math.min(index.mostAt(lookups), this.rows.size);
      // Sorting what an index gives costs more than testing the other rows, if those are the fewer.
      const scans = purpose === 'key order' && most > this.rows.size / 2;
      return { candidates: scans ? undefined : index.idsAt(lookups, most), most };
    }
    return { candidates: undefined, most: 0 };
  }
}
