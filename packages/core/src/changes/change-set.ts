import type { Row, WriteResult } from '../adapter/adapter';
import { columnOf, isOwnColumn } from '../adapter/columns';
import type { Filter } from '../adapter/filter';
import type { WriteExchange } from '../adapter/intercepted';
import type { TableSchema } from '../adapter/table-schema';
import { isList } from '../values/kinds';
import { oncePer } from '../values/once';

/** Past that, a table counts as changed throughout. */
const MOST_KEYS = 10_000;

/** Which rows some writes may have changed. Tables go by their bare name, as one model may spell out a schema and another not. */
export class ChangeSet {
  static readonly ANYTHING = new ChangeSet(true);
  /** The identities of each table's rows, or undefined for any of them. */
  readonly tables = new Map<string, Set<string> | undefined>();

  constructor(readonly isAnything = false) {}

  get isEmpty(): boolean {
    return !this.isAnything && this.tables.size === 0;
  }

  add(table: string, identities?: Iterable<string>): this {
    const known = this.tables.has(table) ? this.tables.get(table) : new Set<string>();
    if (known && identities) for (const identity of identities) known.add(identity);
    this.tables.set(table, known && identities && known.size <= MOST_KEYS ? known : undefined);
    return this;
  }

  /** Either set may be changed by this, so only the result is of further use. */
  joinedWith(other: ChangeSet): ChangeSet {
    if (this.isAnything || other.isAnything) return ChangeSet.ANYTHING;
    for (const [table, identities] of other.tables) this.add(table, identities);
    return this;
  }

  addWrite(exchange: WriteExchange, result: unknown): void {
    const { table } = exchange.request;
    const { count, rows } = isList(result) ? writtenOf(result as (Row | undefined)[]) : (result as WriteResult);
    if (count === 0) return;
    const keys =
      rows.length < count && 'where' in exchange.request ? keysPinnedBy(table, exchange.request.where) : rows;
    this.add(table.name, keys && identitiesOf(table, keys));
  }
}

function writtenOf(results: readonly (Row | undefined)[]): WriteResult {
  const rows = results.filter((row) => row !== undefined);
  return { count: rows.length, rows };
}

/** The key's columns by name, or none if two spellings of a key may be one row to the database. */
const exactKeyOf = oncePer((table: TableSchema): string[] => {
  const isExact = table.key.every((name) => {
    const { type, dbType, collation = 'binary' } = columnOf(table, name);
    const isPlainText = type === 'string' && dbType === undefined && collation === 'binary';
    return isPlainText || type === 'integer' || type === 'bigint' || type === 'uuid' || type === 'date';
  });
  return isExact ? table.key.toSorted() : [];
});

/** Undefined where the table's rows cannot be told apart by their keys. */
export function identitiesOf(table: TableSchema, rows: readonly Row[]): string[] | undefined {
  const columns = exactKeyOf(table);
  if (columns.length === 0 || rows.length > MOST_KEYS) return undefined;
  const textsOf = (row: Row): string[] => columns.map((name) => `${row[name] as string | number}`);
  return rows.map((row) => (columns.length === 1 ? textsOf(row).join() : JSON.stringify(textsOf(row))));
}

/** The only keys that a matching row can have, if the filter names them. */
export function keysPinnedBy(table: TableSchema, filter: Filter): Row[] | undefined {
  const pinned = pinnedBy(table.key, filter);
  const isWhole = (row: Row): boolean => table.key.every((name) => name in row);
  return table.key.length > 0 && pinned?.every(isWhole) ? pinned : undefined;
}

/** Values that a matching row has in some of the columns: all those of one of these rows. */
function pinnedBy(columns: readonly string[], filter: Filter): Row[] | undefined {
  switch (filter.op) {
    case 'eq':
    case 'in': {
      if (!columns.includes(filter.column) || !isOwnColumn(filter)) return undefined;
      return ('values' in filter ? filter.values : [filter.value]).map((value) => ({ [filter.column]: value }));
    }
    case 'tupleIn':
      if (!filter.columns.every((name) => columns.includes(name))) return undefined;
      return filter.tuples.map((tuple) =>
        Object.fromEntries(filter.columns.map((name, i) => [name, tuple[i] ?? null])),
      );
    case 'or': {
      const parts = filter.filters.map((part) => pinnedBy(columns, part));
      return parts.every((part) => part !== undefined) ? parts.flat() : undefined;
    }
    case 'and': {
      const parts = filter.filters.map((part) => pinnedBy(columns, part)).filter((part) => part !== undefined);
      const fixed = Object.assign({}, ...parts.filter((part) => part.length === 1).flat()) as Row;
      return (parts.find((part) => part.length !== 1) ?? parts[0])?.map((row) => ({ ...fixed, ...row }));
    }
    default:
      return undefined;
  }
}
