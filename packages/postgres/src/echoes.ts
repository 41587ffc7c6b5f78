// A large insert does not have the server send back the values that it was given, where it cannot have changed them.
import type { ColumnSchema, ColumnType, JsonValue, Row, TableSchema } from 'decorm';
import { rowDecoder } from 'decorm/internal/sql';
import { postgresDialect as dialect, sampleOf } from './dialect';

/** With fewer, asking the catalog costs more than it saves. */
export const FEWEST_ROWS_WITHOUT_ECHOES = 100;

/** The server's types that keep a valid value to the letter. */
const FAITHFUL_TYPES: Partial<Record<ColumnType, string>> = {
  string: '{text,varchar}',
  uuid: '{uuid}',
  integer: '{int2,int4,int8}',
};

/** The bits of `pg_trigger.tgtype` for FOR EACH ROW, BEFORE and INSERT. */
const BEFORE_EACH_INSERT = 7;

const SPACE = 32;

/** The values that a statement is given, by column. */
export type Given = ReadonlyMap<ColumnSchema, readonly JsonValue[]>;

/** The table's first column always comes back, so that there are rows to count. */
function mayBeEcho(table: TableSchema, column: ColumnSchema): boolean {
  const { type, array, dbType } = column;
  return column !== table.columns[0] && FAITHFUL_TYPES[type] !== undefined && !array && dbType === undefined;
}

/** The given columns that need not come back. */
export function echoesAmong(table: TableSchema, given: Given): Given {
  // A varchar that is too short for a value cuts its trailing spaces without a word.
  const mayBeCut = (value: JsonValue): boolean =>
    typeof value === 'string' && value.charCodeAt(value.length - 1) === SPACE;
  return new Map([...given].filter(([column, values]) => mayBeEcho(table, column) && !values.some(mayBeCut)));
}

/** A condition that holds if the table stores such columns as they are given. */
export function storesAsGiven(table: TableSchema): string {
  const oid = `${dialect.literal(dialect.tableName(table))}::regclass`;
  const bits = BEFORE_EACH_INSERT;
  const columns = table.columns.filter((column) => mayBeEcho(table, column));
  return [
    // At a higher level, a transaction sees the catalog as it once was.
    "current_setting('transaction_isolation') = 'read committed'",
    "getdatabaseencoding() = 'UTF8'",
    `EXISTS (SELECT FROM pg_catalog.pg_class WHERE oid = ${oid} AND relkind = 'r' AND NOT relhasrules)`,
    `NOT EXISTS (SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = ${oid} AND tgtype & ${bits} = ${bits})`,
    ...columns.map(
      ({ name, type }) => `pg_typeof(${sampleOf(table, name)}) = ANY('${FAITHFUL_TYPES[type]}'::regtype[])`,
    ),
  ].join(' AND ');
}

/**
 * Tests that again as part of the insert, under its lock, so that no change of the schema gets past it. It fails the
 * statement, since one that merely stored no row would still run the table's statement triggers.
 */
export function guardClause(table: TableSchema): string {
  return ` WHERE 1 / (${storesAsGiven(table)})::integer = 1`;
}

/** The insert has to be made again, with all columns coming back. */
export class NeedsEchoes extends Error {}

/** Division by zero, no right to read the catalog, and a column that no longer takes text. */
const GUARD_FAILURES: readonly unknown[] = ['22012', '42501', '42804'];

/** Passes on the error of a guarded insert, unless the guard may have caused it. */
export function blameGuard(error: unknown): never {
  const { code } = ((error as Error | undefined)?.cause ?? {}) as { code?: unknown };
  throw GUARD_FAILURES.includes(code) ? new NeedsEchoes() : error;
}

/** Whole rows, of what the server returned for the other columns. */
export function withEchoes(table: TableSchema, echoes: Given, returned: readonly (readonly unknown[])[]): Row[] {
  const decode = rowDecoder(dialect, table);
  const lists = Array.from(table.columns, (column) => echoes.get(column));
  const whole: unknown[] = [];
  return returned.map((fields, position) => {
    for (let i = 0, next = 0; i < lists.length; i++) {
      const list = lists[i];
      whole[i] = list ? list[position] : fields[next++];
    }
    return decode(whole);
  });
}
