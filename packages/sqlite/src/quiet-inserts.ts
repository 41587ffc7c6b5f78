// RETURNING makes SQLite open a temporary table, which can cost as much as the insert. So a row is not asked back where
// the table's definition says what it will be.
import type BetterSqlite3 from 'better-sqlite3';
import type { ColumnSchema, Row, TableSchema } from 'decorm';
import { qualifiedName } from 'decorm/internal';
import { columnList } from 'decorm/internal/sql';
import { sqliteDialect as dialect } from './dialect';
import { StatementShelf } from './statement-shelf';
import { affinityOf } from './types';

/** An ordinary table in a UTF-8 file. A key that has no index of its own is the row's number. */
const DEFINITION = `
  SELECT entry.rowid AS entry, entry.sql, c.name, c.type, c."notnull" AS isRequired,
    c.dflt_value IS NOT NULL OR c.hidden AS isComputed,
    c.pk AND NOT EXISTS (SELECT 1 FROM pragma_index_list(t.name) WHERE origin = 'pk') AS isRowNumber
  FROM sqlite_schema AS entry, pragma_table_list(entry.name) AS t, pragma_table_xinfo(t.name) AS c
  WHERE entry.type = 'table' AND entry.name = ? COLLATE NOCASE AND t.type = 'table'
    AND (SELECT count(*) FROM pragma_table_list(entry.name)) = 1 AND (SELECT encoding FROM pragma_encoding) = 'UTF-8'`;

interface Defined {
  readonly entry: number;
  readonly sql: string;
  readonly name: string;
  readonly type: string;
  readonly isRequired: number;
  readonly isComputed: number;
  readonly isRowNumber: number;
}

interface QuietInsert {
  readonly statement: BetterSqlite3.Statement;
  /** For each bound value, whether its column keeps it as it is. */
  readonly keepers: readonly ((value: unknown) => boolean)[];
  /** For each of the model's columns, the position of its value. */
  readonly sources: readonly (number | 'null' | 'row number')[];
}

/** The table is no longer as it was when the insert was prepared. Nothing has been written. */
class Redefined extends Error {}

export class QuietInserts {
  readonly #database: BetterSqlite3.Database;
  /** By the text that each stands for. Null where only SQLite can tell the row. */
  readonly #inserts = new StatementShelf<QuietInsert | null>();

  constructor(database: BetterSqlite3.Database) {
    this.#database = database;
    database.function('decorm_redefined', { directOnly: true }, () => {
      throw new Redefined();
    });
  }

  /** Runs the insert of one row, and gives what it would return. It gives undefined, and writes nothing, if that is unknown. */
  run(text: string, values: readonly unknown[], table: TableSchema, row: Row): unknown[][] | undefined {
    let insert = this.#inserts.get(text);
    if (insert === undefined) insert = this.#inserts.keep(text, this.#prepare(table, row));
    if (!insert?.keepers.every((keeps, position) => keeps(values[position]))) return undefined;
    try {
      const { changes, lastInsertRowid } = insert.statement.run(...values);
      // A trigger or a constraint may have the row ignored.
      if (changes === 0) return [];
      return [insert.sources.map((at) => (at === 'null' ? null : at === 'row number' ? lastInsertRowid : values[at]))];
    } catch (error) {
      if (!(error instanceof Redefined)) throw error;
      this.#inserts.forget(text);
      return undefined;
    }
  }

  #prepare(table: TableSchema, row: Row): QuietInsert | null {
    const definition = this.#database.prepare<[string], Defined>(DEFINITION).all(qualifiedName(table));
    const byName = new Map(definition.map((defined) => [folded(defined.name), defined]));
    const given: ColumnSchema[] = [];
    const [keepers, sources] = [[], []] as [QuietInsert['keepers'][number][], QuietInsert['sources'][number][]];
    for (const column of table.columns) {
      const defined = byName.get(folded(column.name));
      const isGiven = row[column.name] !== undefined;
      if (!defined || (!isGiven && defined.isComputed)) return null;
      sources.push(isGiven ? given.push(column) - 1 : defined.isRowNumber ? 'row number' : 'null');
      if (isGiven) keepers.push(keeperOf(defined));
    }
    if (given.length === 0) return null;
    // The statement itself checks the definition, so that no change by another process gets past it.
    const { entry, sql } = definition[0] as Defined;
    const isSame = `(SELECT sql FROM sqlite_schema WHERE rowid = ${entry}) = ${dialect.literal(sql)}`;
    const cells = `iif(${isSame}, ?, decorm_redefined())${', ?'.repeat(given.length - 1)}`;
    const text = `INSERT INTO ${dialect.tableName(table)} (${columnList(given)}) VALUES (${cells})`;
    return { statement: this.#database.prepare(text).safeIntegers(), keepers, sources };
  }
}

const folded = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

const LONE_SURROGATE = /\p{Surrogate}/u;
const DATE_START = /^\d{4}-/;

/** A column converts what fits its affinity, and may put its default or a new number in the place of null. */
function keeperOf({ type, isRequired, isRowNumber }: Defined): (value: unknown) => boolean {
  const affinity = affinityOf(type);
  const keepsText = affinity === 'TEXT' || affinity === 'BLOB';
  return (value) => {
    if (typeof value === 'string') return (keepsText || DATE_START.test(value)) && !LONE_SURROGATE.test(value);
    if (typeof value === 'bigint') return affinity !== 'TEXT' && affinity !== 'REAL';
    if (typeof value === 'number') return affinity === 'REAL' && Number.isFinite(value) && !Object.is(value, -0);
    return value !== null || !(isRequired || isRowNumber);
  };
}
