import type { ColumnSchema, InsertRequest, JsonValue, Row, TableSchema, UpdateRequest } from 'decorm';
import { columnOf, hasExactly } from 'decorm/internal';
import { columnList, compileInsert, insertOf, Parameters, quote, type Statement } from 'decorm/internal/sql';
import { postgresDialect as dialect, sampleOf } from './dialect';
import { echoesAmong, FEWEST_ROWS_WITHOUT_ECHOES, type Given, guardClause } from './echoes';
import { encodeList, encodeSeparated, NO_TEXT, SEPARATOR } from './values';

const MOST_ROWS_PER_STATEMENT = 2000;

/** A statement is written as one string, and the engine's longest has about 500 million characters. */
const MOST_CHARACTERS_PER_STATEMENT = 16_000_000;

/** Cuts a batch into what one statement each can take. */
export function partsOf<T>(table: TableSchema, items: readonly T[], rowOf: (item: T) => Row): T[][] {
  // An update binds a row's key and version besides its columns.
  const mostByParameters = dialect.mostParameters / (table.columns.length + table.key.length + 2);
  const most = Math.min(MOST_ROWS_PER_STATEMENT, Math.floor(mostByParameters));
  const parts: T[][] = [];
  let [part, characters]: [T[], number] = [[], 0];
  for (const item of items) {
    const row = rowOf(item);
    let length = 0;
    for (const name in row) length += lengthOf(row[name]);
    if (part.length === 0 || part.length === most || characters + length > MOST_CHARACTERS_PER_STATEMENT) {
      parts.push((part = []));
      characters = 0;
    }
    part.push(item);
    characters += length;
  }
  return parts;
}

function lengthOf(value: JsonValue | undefined): number {
  return typeof value === 'string'
    ? value.length
    : typeof value === 'object' && value
      ? JSON.stringify(value).length
      : 0;
}

/** A key that the caller gives moves the sequence past it, as on the other backends; a later row would else get it again. */
export function sequenceClause({ table, rows }: InsertRequest): string {
  const numbered = table.columns.find(
    ({ name, increment }) => increment && rows.some((row) => row[name] !== undefined),
  );
  if (!numbered) return '';
  const name = `pg_get_serial_sequence(${dialect.literal(dialect.tableName(table))}, ${dialect.literal(numbered.name)})`;
  const isAllowed = "has_sequence_privilege(s, 'UPDATE') AND has_sequence_privilege(s, 'SELECT, USAGE')";
  const sequence = `(SELECT s::regclass FROM ${name} AS s WHERE ${isAllowed})`;
  const key = quote(numbered.name);
  return `, CASE WHEN ${key} > COALESCE(pg_sequence_last_value(${sequence}), 0) THEN setval(${sequence}, ${key}) END`;
}

/** There are no arrays of arrays, and a type of the user's choosing may be one. */
function fitsInArray({ array, dbType }: ColumnSchema): boolean {
  return !array && dbType === undefined;
}

/** One array for each column, which the server reads several times faster than as many tuples. */
function arraysOf(
  table: TableSchema,
  lists: readonly (readonly [ColumnSchema, JsonValue[]])[],
  parameters: Parameters,
  echoes?: Given,
): string[] {
  return lists.map(([column, values]) => {
    // An echo's column is known to take text, and the server splits a text faster than it reads an array.
    const text = column.type === 'string' && echoes?.has(column) ? encodeSeparated(values) : undefined;
    return text === undefined
      ? `COALESCE(${parameters.value(encodeList(column, values))}, ARRAY${sampleOf(table, column.name)})`
      : `string_to_array(${parameters.value(text)}, chr(${SEPARATOR.charCodeAt(0)}), chr(${NO_TEXT.charCodeAt(0)}))`;
  });
}

export interface BatchInsert {
  readonly statement: Statement;
  /** The columns that it does not return, if any. Then it fails unless it can store them as they are given. */
  readonly echoes?: Given;
}

/** The insert of several rows. Only among tuples can some rows leave a column to its default. */
export function insertStatement(request: InsertRequest, skipsEchoes: boolean): BatchInsert {
  const { table, rows } = request;
  const parameters = new Parameters(dialect);
  const byName = valuesByName(rows);
  const columns = table.columns.filter(({ name }) => byName?.has(name));
  if (columns.length === 0 || !columns.every(fitsInArray))
    return { statement: oneOff(compileInsert(request, parameters, sequenceClause(request))) };
  const given = new Map(columns.map((column) => [column, byName?.get(column.name) ?? []]));
  const echoes = skipsEchoes && rows.length >= FEWEST_ROWS_WITHOUT_ECHOES ? echoesAmong(table, given) : undefined;
  // In FROM, each array would first be copied into a store of its own.
  const items = arraysOf(table, [...given], parameters, echoes).map((array) => `unnest(${array})`);
  const source = `(${columnList(columns)}) SELECT ${items.join(', ')}`;
  const sequence = sequenceClause({ table, rows: rows.slice(0, 1) });
  if (!echoes?.size) return { statement: insertOf(request, source, parameters, sequence) };
  const returned = table.columns.filter((column) => !echoes.has(column));
  return { statement: insertOf(request, source + guardClause(table), parameters, sequence, returned), echoes };
}

/** The rows turned into columns, if all have values under the same names, in the same order. */
function valuesByName(rows: readonly Row[]): Map<string, JsonValue[]> | undefined {
  const names = Object.keys(rows[0] ?? {});
  const lists = names.map(() => new Array<JsonValue>(rows.length));
  const isAlike = rows.every((row, position) => {
    let count = 0;
    for (const name in row) {
      const value = row[name];
      if (name !== names[count] || value === undefined) return false;
      (lists[count++] as JsonValue[])[position] = value;
    }
    return count === names.length;
  });
  return isAlike ? new Map(names.map((name, i) => [name, lists[i] as JsonValue[]])) : undefined;
}

/** Groups the rows that set and match the same columns. */
export function positionsByColumns(rows: UpdateRequest['rows']): Iterable<number[]> {
  const groups = new Map<string, number[]>();
  let [setNames, matchNames, group]: [string[], string[], number[] | undefined] = [[], [], undefined];
  rows.forEach(({ set, match }, position) => {
    if (!group || !hasExactly(set, setNames) || !hasExactly(match, matchNames)) {
      [setNames, matchNames] = [Object.keys(set), Object.keys(match)];
      const shape = JSON.stringify([setNames, matchNames]);
      groups.set(shape, (group = groups.get(shape) ?? []));
    }
    group.push(position);
  });
  return groups.values();
}

/** Updates rows that all set the same columns. Each returned row ends in its position among them, from 1. */
export function updateStatement(table: TableSchema, rows: UpdateRequest['rows'], isOneOfMany: boolean): Statement {
  const parameters = new Parameters(dialect);
  const [setNames, matchNames] = [Object.keys(rows[0]?.set ?? {}), Object.keys(rows[0]?.match ?? {})];
  const listsOf = (names: readonly string[], parts: readonly Row[]): (readonly [ColumnSchema, JsonValue[]])[] =>
    names.map((name) => [columnOf(table, name), parts.map((part) => part[name] ?? null)]);
  const lists = [
    ...listsOf(
      setNames,
      rows.map(({ set }) => set),
    ),
    ...listsOf(
      matchNames,
      rows.map(({ match }) => match),
    ),
  ];
  const tuples = (): string[] => [
    // This first tuple matches no row. It is there to give the others their types.
    `(${lists.map(([{ name }]) => sampleOf(table, name)).join(', ')}, 0)`,
    ...rows.map(
      (_row, i) =>
        `(${lists.map(([column, values]) => parameters.stored(column, values[i] ?? null)).join(', ')}, ${i + 1})`,
    ),
  ];
  const arrays = lists.every(([column]) => fitsInArray(column)) ? arraysOf(table, lists, parameters) : undefined;
  const given = arrays ? `unnest(${arrays.join(', ')}) WITH ORDINALITY` : `(VALUES ${tuples().join(', ')})`;
  const assignments = setNames.map((name, i) => `${quote(name)} = given.c${i}`);
  const conditions = matchNames.map((name, i) => `stored.${quote(name)} = given.c${setNames.length + i}`);
  const keyName = table.key[0] ?? '';
  const keys = matchNames.includes(keyName) && arrays?.[setNames.length + matchNames.indexOf(keyName)];
  // It selects nothing new, but leads the planner to the key's index. Where that sees how many keys there are, it may
  // still scan the table, which is fine once but not for each part of a batch.
  if (keys) conditions.push(`stored.${quote(keyName)} = ANY(${isOneOfMany ? `ARRAY(SELECT unnest(${keys}))` : keys})`);
  const text =
    `UPDATE ${dialect.tableName(table)} AS stored SET ${assignments.join(', ')} ` +
    `FROM ${given} AS given (${lists.map((_list, i) => `c${i}`).join(', ')}, place) ` +
    `WHERE ${conditions.join(' AND ')} RETURNING ${columnList(table.columns, 'stored.')}, given.place`;
  return oneOff(parameters.statement(text, 'write', table.columns));
}

/** Its text or its best plan depends on the number of rows. */
function oneOff({ text, values, kind, columns }: Statement): Statement {
  return { text, values, kind, columns, isOneOff: true };
}
