import type {
  Assignments,
  ColumnSchema,
  DeleteWhereRequest,
  InsertRequest,
  TableSchema,
  UpdateWhereRequest,
} from 'decorm';
import { columnOf } from 'decorm/internal';
import { chain } from './compile-filter';
import { columnList, whereClause } from './compile-read';
import type { Dialect } from './dialect';
import { quote } from './sql';
import { Parameters, type Statement } from './statement';

function returningClause({ table, returning }: { table: TableSchema; returning: boolean }): string {
  return returning ? ` RETURNING ${columnList(table.columns)}` : '';
}

export function compileDelete(dialect: Dialect, request: DeleteWhereRequest): Statement {
  const parameters = new Parameters(dialect);
  const from = dialect.tableName(request.table);
  return parameters.statement(`DELETE FROM ${from}${whereClause(request, parameters)}${returningClause(request)}`);
}

export function compileUpdate(dialect: Dialect, request: UpdateWhereRequest): Statement {
  const { table, set, add, touch } = request;
  const parameters = new Parameters(dialect);
  const isAlwaysChanged = Object.values(add).some((amount) => /[1-9]/.test(JSON.stringify(amount)));
  const changed = (): string =>
    chain('OR', [
      ...Object.entries(set).map(([name, value]) => {
        const column = columnOf(table, name);
        return differs(dialect, table, column, quote(name), parameters.stored(column, value));
      }),
      ...Object.keys(add).map((name) => `${quote(name)} IS NULL`),
    ]);
  const assignments = [
    ...compileAssignments(table, request, parameters, ''),
    ...compileAssignments(table, touch, parameters, '', isAlwaysChanged ? undefined : changed),
  ];
  const text = `UPDATE ${dialect.tableName(table)} SET ${assignments.join(', ')}`;
  return parameters.statement(text + whereClause(request, parameters) + returningClause(request));
}

function differs(dialect: Dialect, table: TableSchema, column: ColumnSchema, left: string, right: string): string {
  const [a, b] = [left, right].map((side) => dialect.comparable(table, column, side, 'identity'));
  return `${a} IS DISTINCT FROM ${b}`;
}

function compileAssignments(
  table: TableSchema,
  { set, add }: Assignments,
  parameters: Parameters,
  prefix: string,
  condition?: () => string,
): string[] {
  return [...Object.entries(set), ...Object.entries(add)].map(([name, value]) => {
    const column = columnOf(table, name);
    const current = prefix + quote(name);
    const when = condition?.();
    const bound = parameters.stored(column, value);
    const next = Object.hasOwn(add, name) ? parameters.dialect.sum(column, current, bound) : bound;
    return `${quote(name)} = ${when === undefined ? next : `CASE WHEN ${when} THEN ${next} ELSE ${current} END`}`;
  });
}

/** Where some rows lack a column that others have, the dialect must know `DEFAULT` among values. */
export function compileInsert(
  dialect: Dialect,
  { table, rows, onConflict }: InsertRequest,
  alsoReturning = '',
): Statement {
  const parameters = new Parameters(dialect);
  const given = table.columns.filter(({ name }) => rows.some((row) => row[name] !== undefined));
  const columns = given.length === 0 && rows.length > 1 ? table.columns.slice(0, 1) : given;
  const tuples = rows.map((row) => {
    const cells = columns.map((column) => {
      const value = row[column.name];
      return value === undefined ? 'DEFAULT' : parameters.stored(column, value);
    });
    return `(${cells.join(', ')})`;
  });
  let text = `INSERT INTO ${dialect.tableName(table)}${onConflict ? ' AS stored' : ''} `;
  text += columns.length === 0 ? 'DEFAULT VALUES' : `(${columnList(columns)}) VALUES ${tuples.join(', ')}`;
  if (onConflict) {
    const names = onConflict.update.map((name) => [columnOf(table, name), quote(name)] as const);
    const changed = (): string =>
      chain(
        'OR',
        names.map(([column, name]) => differs(dialect, table, column, `stored.${name}`, `excluded.${name}`)),
      );
    const assignments = [
      ...names.map(([, name]) => `${name} = excluded.${name}`),
      ...compileAssignments(table, onConflict.touch, parameters, 'stored.', changed),
    ];
    const isKey = onConflict.columns.join() === table.key.join();
    const target = isKey
      ? `(${table.key.map(quote).join(', ')})`
      : dialect.indexKey(table, { ...onConflict, nullsEqual: false });
    text += ` ON CONFLICT ${target} DO UPDATE SET ${assignments.join(', ')}`;
  }
  return parameters.statement(text + returningClause({ table, returning: true }) + alsoReturning);
}
