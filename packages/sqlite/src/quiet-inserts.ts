// RETURNING makes SQLite open a temporary table, which can cost as much as the insert. So a row is not asked back where
// the table's definition says what it will be.
import type BetterSqlite3 from 'better-sqlite3';
import type { ColumnSchema, Row, TableSchema } from 'decorm';
import { qualifiedName } from 'decorm/internal';
import { columnList, quote } from 'decorm/internal/sql';
import { foldedName } from './catalog';
import { type DefinedColumn, type Definition, readDefinition } from './definition';
import { sqliteDialect as dialect } from './dialect';
import { StatementShelf } from './statement-shelf';
import { affinityOf } from './types';

/** Whether a column keeps the value as it is. */
type Keeper = (value: unknown) => boolean;

/** A number is the position of a bound value. */
type Source = number | 'null' | 'row number';

interface QuietInsert {
  readonly statement: BetterSqlite3.Statement;
  /** One for each bound value. */
  readonly keepers: readonly Keeper[];
  /** One for each of the model's columns. */
  readonly sources: readonly Source[];
}

/** The table is no longer as it was when the insert was prepared. Nothing has been written. */
class Redefined extends Error {}

/** A temporary table has taken the name. */
const isShadowed = (error: unknown): boolean => (error as Error).message.startsWith('no such column: main.');

export class QuietInserts {
  readonly #database: BetterSqlite3.Database;
  /** By the text that each stands for. Null where only SQLite can tell the row. */
  readonly #inserts = new StatementShelf<QuietInsert | null>();
  readonly #definitions = new WeakMap<TableSchema, Definition | undefined>();

  constructor(database: BetterSqlite3.Database) {
    this.#database = database;
    database.function('decorm_redefined', { directOnly: true, varargs: true }, () => {
      throw new Redefined();
    });
  }

  /** Runs the insert of one row, and gives what it would return. It gives undefined, and writes nothing, if that is unknown. */
  run(text: string, values: readonly unknown[], table: TableSchema, row: Row): unknown[][] | undefined {
    try {
      let insert = this.#inserts.get(text);
      if (insert === undefined) insert = this.#inserts.keep(text, this.#prepare(table, row));
      if (!insert?.keepers.every((keeps, position) => keeps(values[position]))) return undefined;
      const { changes, lastInsertRowid } = insert.statement.run(...values);
      // A trigger or a constraint may have the row ignored.
      if (changes === 0) return [];
      return [insert.sources.map((at) => (at === 'null' ? null : at === 'row number' ? lastInsertRowid : values[at]))];
    } catch (error) {
      if (isShadowed(error)) this.#inserts.keep(text, null);
      else if (error instanceof Redefined) this.#inserts.forget(text);
      else throw error;
      this.#definitions.delete(table);
      return undefined;
    }
  }

  #prepare(table: TableSchema, row: Row): QuietInsert | null {
    if (!this.#definitions.has(table))
      this.#definitions.set(table, readDefinition(this.#database, qualifiedName(table)));
    const definition = this.#definitions.get(table);
    const given: ColumnSchema[] = [];
    const keepers: Keeper[] = [];
    const sources: Source[] = [];
    for (const column of table.columns) {
      const defined = definition?.columns.get(foldedName(column.name));
      const isGiven = row[column.name] !== undefined;
      if (!defined || (!isGiven && defined.isComputed)) return null;
      sources.push(isGiven ? given.push(column) - 1 : defined.isRowNumber ? 'row number' : 'null');
      if (isGiven) keepers.push(keeperOf(defined));
    }
    if (!definition || !given[0]) return null;
    const name = dialect.tableName(table);
    // The statement itself checks the definition, so that no change by another process gets past it. The argument is
    // there to be refused when the statement is compiled, should the name come to mean a temporary table.
    const refusal = `decorm_redefined((SELECT main.${name}.${quote(given[0].name)} FROM ${name}))`;
    const cells = `iif(${definition.isCurrent}, ?, ${refusal})${', ?'.repeat(given.length - 1)}`;
    const statement = this.#database.prepare(`INSERT INTO ${name} (${columnList(given)}) VALUES (${cells})`);
    return { statement: statement.safeIntegers(), keepers, sources };
  }
}

const LONE_SURROGATE = /\p{Surrogate}/u;
const DATE_START = /^\d{4}-/;

/** A column converts what fits its affinity, and may put its default or a new number in the place of null. */
function keeperOf({ type, isRequired, isRowNumber }: DefinedColumn): Keeper {
  const affinity = affinityOf(type);
  return (value) => {
    if (typeof value === 'string')
      return (affinity === 'TEXT' || DATE_START.test(value)) && !LONE_SURROGATE.test(value);
    if (typeof value === 'bigint') return affinity !== 'TEXT' && affinity !== 'REAL';
    if (typeof value === 'number') return affinity === 'REAL' && Number.isFinite(value) && !Object.is(value, -0);
    return value !== null || !(isRequired || isRowNumber);
  };
}
