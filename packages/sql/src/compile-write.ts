import type {
  Assignments,
  ColumnSchema,
  DeleteWhereRequest,
  InsertRequest,
  Row,
  TableSchema,
  UpdateWhereRequest,
} from 'decorm';
import { columnOf } from 'decorm/internal';
import { chain } from './compile-filter';
import { columnList, whereClause } from './compile-read';
import type { Dialect, Writer } from './dialect';
import { quote } from './sql';
import type { Parameters, Statement } from './statement';

function returningClause({ table, returning }: { table: TableSchema; returning: boolean }): string {
  return returning ? ` RETURNING ${columnList(table.columns)}` : '';
}

export function compileDelete(request: DeleteWhereRequest, parameters: Parameters): Statement {
  const from = parameters.dialect.tableName(request.table);
  const text = `DELETE FROM ${from}${whereClause(request, parameters)}${returningClause(request)}`;
  return parameters.statement(text, 'write');
}

/** A float can swallow an amount, so only its sum tells. */
function alwaysChanges(table: TableSchema): Writer<Row> {
  return (add) => {
    for (const name in add) {
      const amount = add[name];
      const isZero = typeof amount === 'string' ? !/[1-9]/.test(amount) : amount === 0;
      if (!isZero && columnOf(table, name).type !== 'float') return 'yes';
    }
    return '';
  };
}

export function compileUpdate(request: UpdateWhereRequest, parameters: Parameters): Statement {
  const { table, set, add, touch } = request;
  const { dialect } = parameters;
  const isAlwaysChanged = Object.keys(add).length > 0 && parameters.part(add, alwaysChanges(table)) !== '';
  const changed = (): string =>
    chain('OR', [
      ...Object.keys(set).map((name) => {
        const column = columnOf(table, name);
        return differs(dialect, table, column, quote(name), parameters.cell(set, column));
      }),
      // Even a zero changes a null, and can lengthen a decimal.
      ...Object.keys(add).map((name) => {
        const column = columnOf(table, name);
        const sum = dialect.sum(column, quote(name), () => parameters.cell(add, column));
        return differs(dialect, table, column, quote(name), `(${sum})`);
      }),
    ]);
  const assignments = [
    ...compileAssignments(table, request, parameters, '', false),
    ...compileAssignments(table, touch, parameters, '', true, isAlwaysChanged ? undefined : changed),
  ];
  const text = `UPDATE ${dialect.tableName(table)} SET ${assignments.join(', ')}`;
  return parameters.statement(text + whereClause(request, parameters) + returningClause(request), 'write');
}

function differs(dialect: Dialect, table: TableSchema, column: ColumnSchema, left: string, right: string): string {
  const [a, b] = [left, right].map((side) => dialect.comparable(table, column, side, 'identity'));
  return dialect.wouldChange?.(column, left, right) ?? `${a} IS DISTINCT FROM ${b}`;
}

/** A version's step never changes, so it is written out and need not be bound each time. */
function stepWriter(name: string): Writer<Row> {
  return (add) => (add[name] === 1 ? '1' : '');
}

function compileAssignments(
  table: TableSchema,
  { set, add }: Assignments,
  parameters: Parameters,
  prefix: string,
  areStamps: boolean,
  condition?: () => string,
): string[] {
  return [...Object.keys(set), ...Object.keys(add)].map((name) => {
    const column = columnOf(table, name);
    const current = prefix + quote(name);
    const when = condition?.();
    const isSum = Object.hasOwn(add, name);
    const step = isSum && areStamps && column.type === 'integer' ? parameters.part(add, stepWriter(name)) : '';
    const next = isSum
      ? parameters.dialect.sum(column, current, () => step || parameters.cell(add, column))
      : parameters.cell(set, column);
    return `${quote(name)} = ${when === undefined ? next : `CASE WHEN ${when} THEN ${next} ELSE ${current} END`}`;
  });
}

/** Where some rows lack a column that others have, the dialect must know `DEFAULT` among values. */
export function compileInsert(request: InsertRequest, parameters: Parameters, alsoReturning: string): Statement {
  const { table, rows } = request;
  const given = table.columns.filter(({ name }) => rows.some((row) => row[name] !== undefined));
  const columns = given.length === 0 && rows.length > 1 ? table.columns.slice(0, 1) : given;
  const tuples = rows.map((row) => {
    const cells = columns.map((column) => (row[column.name] === undefined ? 'DEFAULT' : parameters.cell(row, column)));
    return `(${cells.join(', ')})`;
  });
  const source = columns.length === 0 ? 'DEFAULT VALUES' : `(${columnList(columns)}) VALUES ${tuples.join(', ')}`;
  return insertOf(request, source, parameters, alsoReturning);
}

/** `source` names the columns and gives the rows. */
export function insertOf(
  { table, onConflict }: InsertRequest,
  source: string,
  parameters: Parameters,
  alsoReturning: string,
  returned = table.columns,
): Statement {
  const { dialect } = parameters;
  let text = `INSERT INTO ${dialect.tableName(table)}${onConflict ? ' AS stored' : ''} ${source}`;
  if (onConflict) {
    const names = onConflict.update.map((name) => [columnOf(table, name), quote(name)] as const);
    const changed = (): string =>
      chain(
        'OR',
        names.map(([column, name]) => differs(dialect, table, column, `stored.${name}`, `excluded.${name}`)),
      );
    const assignments = [
      ...names.map(([, name]) => `${name} = excluded.${name}`),
      ...compileAssignments(table, onConflict.touch, parameters, 'stored.', true, changed),
    ];
    const isKey = onConflict.columns.join() === table.key.join();
    const target = isKey
      ? `(${table.key.map(quote).join(', ')})`
      : dialect.indexKey(table, { ...onConflict, nullsEqual: false });
    text += ` ON CONFLICT ${target} DO UPDATE SET ${assignments.join(', ')}`;
  }
  return parameters.statement(`${text} RETURNING ${columnList(returned)}${alsoReturning}`, 'write', returned);
}
