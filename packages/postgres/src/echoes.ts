// A large insert does not have the server send back the values that it was given, where it cannot have changed them.
import { type ColumnSchema, type ColumnType, ForbiddenError, type JsonValue, type Row, type TableSchema } from 'decorm';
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

/** The values that a statement is given, by column. */
export type Given = ReadonlyMap<ColumnSchema, readonly JsonValue[]>;

/** The given columns that need not come back. The table's first always does, so that there are rows to count. */
export function echoesAmong(table: TableSchema, given: Given): Given {
  // A varchar that is too short for a value cuts its trailing spaces without a word.
  const mayBeCut = (value: JsonValue): boolean => typeof value === 'string' && value.endsWith(' ');
  const isEcho = ([column, values]: [ColumnSchema, readonly JsonValue[]]): boolean =>
    column !== table.columns[0] && FAITHFUL_TYPES[column.type] !== undefined && !values.some(mayBeCut);
  return new Map([...given].filter(isEcho));
}

/**
 * A condition that holds if the table stores those columns as they are given. As part of the insert it is tested under
 * that statement's lock, so no change of the schema gets past it, unless the transaction sees the catalog as it once was.
 */
export function storesAsGiven(table: TableSchema, echoes: Given): string {
  const oid = `${dialect.literal(dialect.tableName(table))}::regclass`;
  const bits = BEFORE_EACH_INSERT;
  return [
    "current_setting('transaction_isolation') = 'read committed'",
    "getdatabaseencoding() = 'UTF8'",
    `EXISTS (SELECT FROM pg_catalog.pg_class WHERE oid = ${oid} AND relkind = 'r' AND NOT relhasrules)`,
    `NOT EXISTS (SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = ${oid} AND tgtype & ${bits} = ${bits})`,
    ...[...echoes.keys()].map(
      ({ name, type }) => `pg_typeof(${sampleOf(table, name)}) = ANY('${FAITHFUL_TYPES[type]}'::regtype[])`,
    ),
  ].join(' AND ');
}

/** The condition did not hold, so the statement stored nothing. */
export class NeedsEchoes extends Error {}

/** Whether the insert has to be made again, with all columns coming back. */
export function needsEchoes(error: unknown): boolean {
  return (
    error instanceof NeedsEchoes || (error instanceof ForbiddenError && /\bpg_(class|trigger)\b/.test(error.message))
  );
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
