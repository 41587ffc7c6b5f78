import type BetterSqlite3 from 'better-sqlite3';
import { columnList, type Statement } from 'decorm/internal/sql';
import { StatementShelf } from './statement-shelf';

type Raw = readonly unknown[];
type Columns = NonNullable<Statement['columns']>;

/** As many arguments as any build of SQLite lets a function have. */
const MOST_COLUMNS = 127;

/** Below this, an integer is exact as a number and has no more digits than a float is trusted with. */
const LARGE = 1e15;

const isLarge = (value: unknown): boolean => typeof value === 'number' && Math.abs(value) >= LARGE;

/**
 * Takes a statement's rows as the arguments of a function. The driver keeps every array of its own until it has the
 * last, and on Node 20 is much slower to make them.
 */
export class RowFeed {
  readonly #database: BetterSqlite3.Database;
  /** By the text that each stands for. Null for a write that returns no rows. */
  readonly #statements = new StatementShelf<BetterSqlite3.Statement | null>();
  /** Undefined once a number may have been rounded. */
  #rows: unknown[] | undefined;
  #convert: ((raw: Raw) => unknown) | undefined;
  /** It waits for the statement's end, since a constraint that then refuses the write says more. */
  #failure: { error: unknown } | undefined;

  constructor(database: BetterSqlite3.Database) {
    this.#database = database;
    const options = { varargs: true, directOnly: true, safeIntegers: true };
    const take = (raw: Raw): void => {
      try {
        if (!this.#failure) this.#rows?.push(this.#convert?.(raw));
      } catch (error) {
        this.#failure = { error };
      }
    };
    database.function('decorm_row', options, (...raw) => take(raw));
    database.aggregate('decorm_exact_rows', { ...options, step: (_total, ...raw) => take(raw) });
    database.aggregate('decorm_rows', {
      ...options,
      safeIntegers: false,
      step: (_total, ...raw) => (raw.some(isLarge) ? (this.#rows = undefined) : take(raw)),
    });
  }

  /**
   * Runs a compiled statement, and converts each row as it comes. It gives undefined, and runs nothing, where the rows
   * cannot be fed.
   */
  gather<T>({ text, values, kind, columns }: Statement, convert: (raw: Raw) => T): T[] | undefined {
    if (!columns || columns.length > MOST_COLUMNS) return undefined;
    let statement = this.#statements.get(text);
    if (statement === undefined) {
      const feeding = kind === 'read' ? feedingRead(text, columns, 'decorm_rows') : feedingWrite(text, columns);
      try {
        statement = this.#statements.keep(text, feeding === undefined ? null : this.#prepare(feeding));
      } catch {
        // The bare statement may still be within SQLite's limits, and otherwise says what is wrong.
        return undefined;
      }
    }
    if (!statement) return undefined;
    const rows = this.#run(statement, values, convert);
    if (rows) return rows;
    // Integers come as numbers, which cost less than bigints, until one is too large for that.
    const exact = this.#prepare(feedingRead(text, columns, 'decorm_exact_rows'));
    this.#statements.keep(text, exact);
    return this.#run(exact, values, convert);
  }

  #prepare(text: string): BetterSqlite3.Statement {
    return this.#database.prepare(text).pluck();
  }

  #run<T>(statement: BetterSqlite3.Statement, values: Raw, convert: (raw: Raw) => T): T[] | undefined {
    this.#rows = [];
    this.#convert = convert;
    try {
      // `get` would not run a write to its end.
      if (statement.readonly) statement.get(...values);
      else statement.all(...values);
      if (this.#failure) throw this.#failure.error;
      return this.#rows as T[] | undefined;
    } finally {
      this.#rows = this.#convert = this.#failure = undefined;
    }
  }
}

/** SQLite keeps a subquery's order for any aggregate but count, min and max. */
function feedingRead(text: string, columns: Columns, aggregate: string): string {
  const names = columns.map((_column, position) => `c${position}`).join(', ');
  return `WITH decorm_fed (${names}) AS (${text}) SELECT ${aggregate}(${names}) FROM decorm_fed`;
}

function feedingWrite(text: string, columns: Columns): string | undefined {
  const list = columnList(columns);
  return text.endsWith(` RETURNING ${list}`) ? `${text.slice(0, -list.length)}decorm_row(${list})` : undefined;
}
