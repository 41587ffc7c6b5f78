// A stored format, which every later release has to open: see docs/json-file.md before changing it.
import { type ColumnSchema, DecormError, type JsonValue, type Row, type TableSchema, ValidationError } from 'decorm';
import {
  DEEPEST_NESTING,
  deepFreeze,
  isList,
  isPlainObject,
  qualifiedName,
  quoteName,
  suggest,
  VALUE_TYPES,
  type Values,
} from 'decorm/internal';
import {
  defaultOf,
  Engine,
  StorageDamagedError,
  StorageTooNewError,
  Table,
  type TableUpdate,
} from 'decorm/internal/memory';
import { Unreadable } from '../conventions';
import { parseJsonText, placeInJson } from '../json-text';
import { malformed } from '../source';
import { decodeText } from '../text-file';
import { storedValueOf } from './stored-values';

export const FORMAT = 'decorm-json';
export const VERSION = 1;

const MEMBERS = ['format', 'version', 'tables', 'schemas'];

/** The levels above a value, and one for a column that is an array. */
const OWN_LEVELS = 5;

type Refuse = (path: (string | number)[], problem: string) => never;

/** Every table of a file that a person may have edited. Whatever a later write would lose is refused, with its line. */
export async function readDatabase(bytes: Uint8Array, path: string): Promise<TableUpdate[]> {
  try {
    const text = await decodeText(bytes, path);
    if (text.trim() === '') return [];
    return tablesOf(parseJsonText(text, path, DEEPEST_NESTING + OWN_LEVELS), path, (at, problem) => {
      throw malformed(path, placeInJson(text, at), problem);
    });
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    const { line, column } = error as { line?: number; column?: number };
    const message = `${error.message} The file has been left as it is.`;
    throw Object.assign(new StorageDamagedError(message), { line, column });
  }
}

function tablesOf(json: unknown, path: string, refuse: Refuse): TableUpdate[] {
  if (isPlainObject(json) && Object.keys(json).length === 0) return [];
  if (!isPlainObject(json) || json.format !== FORMAT)
    refuse([], `This is no database of jsonFile(), which has "format": "${FORMAT}". Give it another path.`);
  const { version, tables, schemas } = json;
  if (typeof version === 'number' && version > VERSION)
    throw new StorageTooNewError(
      `${path} has version ${version}, and this Decorm knows only ${VERSION}. Upgrade Decorm.`,
    );
  if (version !== VERSION || !isPlainObject(tables) || !isPlainObject(schemas))
    refuse([], `It needs "version": ${VERSION}, and objects as "tables" and "schemas". Put them back.`);
  for (const name of Object.keys(json))
    if (!MEMBERS.includes(name)) refuse([name], `A write would drop ${quoteName(name)}. Remove it.`);
  for (const name of Object.keys(tables)) {
    if (!Object.hasOwn(schemas, name))
      refuse(['tables', name], `There is no table ${quoteName(name)}. ${suggest(name, Object.keys(schemas))}`);
  }

  const filled = Object.entries(schemas).map(([name, schema]) => {
    const table =
      emptyTable(name, schema) ??
      refuse(
        ['schemas', name],
        'This schema is malformed, or an index, check or foreign key of it names a column that it lacks.',
      );
    const rows = Object.hasOwn(tables, name) ? tables[name] : [];
    if (!isList(rows)) refuse(['tables', name], 'A table must be an array of rows.');
    fill(table, rows, (at, problem) => refuse(['tables', name, ...at], problem));
    return table;
  });
  const engine = new Engine();
  engine.replaceTables(filled);
  return filled.map((table) => {
    const { schema, lastNumber, rows } = table;
    const name = qualifiedName(schema);
    try {
      engine.checkRows(table);
    } catch (error) {
      if (error instanceof DecormError) refuse(['tables', name, error.index ?? 0], error.message);
      throw error;
    }
    return { name, schema, lastNumber: String(lastNumber), rows };
  });
}

/** To build a table is the test of its schema. */
function emptyTable(name: string, json: unknown): Table | undefined {
  try {
    const { lastNumber = '0', ...schema } = json as TableSchema & { lastNumber?: string };
    const table = Object.assign(new Table(deepFreeze(schema)), { lastNumber: BigInt(lastNumber) });
    const isKnown = (column: ColumnSchema): boolean =>
      typeof column.name === 'string' && Object.hasOwn(VALUE_TYPES, column.type);
    const hasTargets = schema.foreignKeys.every(({ target }) => isList(target.columns));
    return qualifiedName(schema) === name && schema.columns.every(isKnown) && hasTargets ? table : undefined;
  } catch {
    return undefined;
  }
}

function fill(table: Table, given: readonly unknown[], refuse: Refuse): void {
  const rows = given.map((json, position) => {
    if (!isPlainObject(json)) refuse([position], 'A row must be an object.');
    return rowOf(table.schema, json, (at, problem) => refuse([position, ...at], problem));
  });
  const numbered = table.schema.columns.find(({ increment }) => increment);
  const numberOf = (row: Row): bigint => BigInt((row[numbered?.name ?? ''] ?? 0) as string | number);
  for (const row of numbered ? rows : []) if (numberOf(row) > table.lastNumber) table.lastNumber = numberOf(row);
  for (const row of rows) {
    if (numbered && row[numbered.name] === null)
      row[numbered.name] = (numbered.type === 'bigint' ? String : Number)(++table.lastNumber);
    table.put(table.newId(), row);
  }
}

function rowOf(schema: TableSchema, json: Values, refuse: Refuse): Record<string, JsonValue> {
  const names = schema.columns.map(({ name }) => name);
  const unknown = Object.keys(json).find((name) => !names.includes(name));
  if (unknown !== undefined)
    refuse([unknown], `This table has no column ${quoteName(unknown)}. ${suggest(unknown, names)}`);
  const valueOf = (column: ColumnSchema): JsonValue => {
    const { name, backfill } = column;
    try {
      return Object.hasOwn(json, name)
        ? storedValueOf(column, json[name])
        : (defaultOf(schema, column) ?? backfill ?? null);
    } catch (error) {
      if (error instanceof Unreadable) refuse([name], `${name} ${error.message}.`);
      throw error;
    }
  };
  return Object.fromEntries(schema.columns.map((column) => [column.name, valueOf(column)]));
}
