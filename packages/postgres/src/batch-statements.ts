import type { InsertRequest, TableSchema, UpdateRequest } from 'decorm';
import { columnOf } from 'decorm/internal';
import { columnList, compileInsert, Parameters, quote, type Statement } from 'decorm/internal/sql';
import { postgresDialect as dialect, sampleOf } from './dialect';

const MOST_ROWS_PER_STATEMENT = 2000;

export function rowsPerStatement(table: TableSchema): number {
  // An update binds a row's key and version besides its columns.
  return Math.min(
    MOST_ROWS_PER_STATEMENT,
    Math.floor(dialect.mostParameters / (table.columns.length + table.key.length + 2)),
  );
}

/** A key that the caller gives moves the sequence past it, as on the other backends; a later row would else get it again. */
export function insertStatement(request: InsertRequest): Statement {
  const { table, rows } = request;
  const numbered = table.columns.find(
    ({ name, increment }) => increment && rows.some((row) => row[name] !== undefined),
  );
  if (!numbered) return compileInsert(dialect, request);
  const name = `pg_get_serial_sequence(${dialect.literal(dialect.tableName(table))}, ${dialect.literal(numbered.name)})`;
  const isAllowed = "has_sequence_privilege(s, 'UPDATE') AND has_sequence_privilege(s, 'SELECT, USAGE')";
  const sequence = `(SELECT s::regclass FROM ${name} AS s WHERE ${isAllowed})`;
  const key = quote(numbered.name);
  return compileInsert(
    dialect,
    request,
    `, CASE WHEN ${key} > COALESCE(pg_sequence_last_value(${sequence}), 0) THEN setval(${sequence}, ${key}) END`,
  );
}

export type NumberedUpdate = UpdateRequest['rows'][number] & { readonly position: number };

/** Updates rows that all set the same columns. Each returned row ends in its `position`. */
export function updateStatement(table: TableSchema, rows: readonly NumberedUpdate[]): Statement {
  const parameters = new Parameters(dialect);
  const setNames = Object.keys(rows[0]?.set ?? {});
  const matchNames = Object.keys(rows[0]?.match ?? {});
  // This first tuple matches no row. It is there to give the others their types.
  const tuples = [['-1', ...[...setNames, ...matchNames].map((name) => sampleOf(table, name))]];
  for (const { position, set, match } of rows) {
    tuples.push([
      String(position),
      ...setNames.map((name) => parameters.stored(columnOf(table, name), set[name] ?? null)),
      ...matchNames.map((name) => parameters.stored(columnOf(table, name), match[name] ?? null)),
    ]);
  }
  const assignments = setNames.map((name, i) => `${quote(name)} = given.column${i + 2}`);
  const conditions = matchNames.map((name, i) => `stored.${quote(name)} = given.column${setNames.length + i + 2}`);
  return parameters.statement(
    `UPDATE ${dialect.tableName(table)} AS stored SET ${assignments.join(', ')} ` +
      `FROM (VALUES ${tuples.map((tuple) => `(${tuple.join(', ')})`).join(', ')}) AS given ` +
      `WHERE ${conditions.join(' AND ')} RETURNING ${columnList(table.columns, 'stored.')}, given.column1`,
  );
}
