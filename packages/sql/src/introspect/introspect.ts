import { type Database, MigrationError, QueryError } from 'decorm';
import {
  CHANGES,
  CHANGES_HEAD,
  KEY_VALUES_TABLE,
  checkOptions,
  identifierProblem,
  isList,
  RECEIPTS,
} from 'decorm/internal';
import { HISTORY_TABLE } from '../migrations/history';
import { backendOf, type SchemaBackend } from '../schema/backend';
import type { Column, Table } from '../schema/layout';
import { titleOf } from '../schema/model-tables';
import { sketchConstraints } from './constraints';
import { className, classNames, fileName, memberName, memberNames } from './names';
import { linksOf, sketchRelations } from './relations';
import { renderIndex, renderModel } from './render';
import type { FieldSketch, Sketch } from './sketch';

const OWN_TABLES = [HISTORY_TABLE, CHANGES.name, CHANGES_HEAD.name, RECEIPTS.name, KEY_VALUES_TABLE];

/** What `introspect()` takes. */
export interface IntrospectOptions {
  /** The PostgreSQL schemas to read. Defaults to those of a search path that the URL sets, or else to all. */
  schemas?: readonly string[];
  /** `'.js'` where the files are ES modules, whose imports need it. Defaults to none. */
  importExtension?: string;
}

/** What `introspect()` gives. */
export interface Introspection {
  /** TypeScript source by file name: one model for each table and view, and `index.ts`. */
  readonly files: Readonly<Record<string, string>>;
  /** What was left out, or needs a look. */
  readonly warnings: readonly string[];
}

/**
 * Writes models for the tables that a database has.
 *
 * @example
 * const { files } = await introspect(await connect('sqlite:legacy.db'));
 */
export async function introspect(database: Database, options: IntrospectOptions = {}): Promise<Introspection> {
  checkOptions('introspect', options, ['schemas', 'importExtension'], QueryError);
  const { schemas, importExtension = '' } = options;
  if ((schemas !== undefined && !isList(schemas)) || !/^(\.\w+)?$/.test(importExtension)) {
    throw new QueryError("introspect's schemas must be a list of names, and its importExtension one such as '.js'.");
  }
  const backend = backendOf(database);
  const warnings: string[] = [];
  const warn = (message: string): void => void warnings.push(message);
  const tables = (await backend.readTables(schemas, warn)).filter(
    (table) => !OWN_TABLES.includes(table.name) && canBeModelled(table, warn),
  );
  if (tables.length === 0)
    throw new MigrationError(['The database has no tables to write models for. Check the URL.', ...warnings].join(' '));

  const names = classNames();
  const sketches: Sketch[] = [];
  // The tables of the default schema get the plain names.
  for (const table of tables.toSorted((a, b) => Number(a.schema !== undefined) - Number(b.schema !== undefined))) {
    const plain = className(table.name);
    sketches.push(
      await sketchOf(
        table,
        names.take(plain, table.schema === undefined ? `${plain}Row` : className(`${table.schema}_${table.name}`)),
        backend,
      ),
    );
  }
  const links = linksOf(sketches);
  sketchRelations(links);
  for (const sketch of sketches) {
    const covered = links
      .filter(({ child }) => child === sketch)
      .map(({ fields }) => fields.map(({ column }) => column.name));
    sketchConstraints(sketch, covered, backend.flavour, warn);
    if (!sketch.table.key && !sketch.table.isView)
      warn(`${sketch.name} has no key, so its rows can be found and created, but not read or changed by key.`);
  }
  const files = sketches.map(
    (sketch) => [`${fileName(sketch.name)}.ts`, renderModel(sketch, backend, importExtension)] as const,
  );
  return { files: Object.fromEntries([...files, ['index.ts', renderIndex(sketches, importExtension)]]), warnings };
}

function canBeModelled(table: Table, warn: (message: string) => void): boolean {
  const names = table.columns.map(({ name }) => name);
  const odd = [table.name, ...names].find((name) => identifierProblem(name) !== undefined);
  const problem =
    odd !== undefined
      ? `"${odd}" ${identifierProblem(odd)}`
      : names.length === 0
        ? 'it has no columns'
        : new Set(names.map((name) => name.toLowerCase())).size < names.length &&
          'two of its columns differ only in case';
  if (problem) warn(`"${titleOf(table)}" is left out, since ${problem}.`);
  return !problem;
}

async function sketchOf(table: Table, name: string, backend: SchemaBackend): Promise<Sketch> {
  const members = memberNames();
  const fields: FieldSketch[] = [];
  for (const column of table.columns) {
    const isKey = table.key?.columns.includes(column.name) ?? false;
    const type = (await backend.fitToValues?.(table, column)) ?? column.type;
    const own = memberName(column.name);
    fields.push({
      column,
      name: members.take(own, `${own}Value`),
      isKey,
      type: isKey ? asKey(type) : type,
      decorators: [],
    });
  }
  return { table, name, members, fields, relations: [], decorators: [], notes: [] };
}

/** What cannot be a key as it is can be one as text. */
function asKey(type: Column['type']): Column['type'] {
  const canBeKey = !type.array && type.type !== 'json' && (type.type !== 'decimal' || type.scale !== undefined);
  return canBeKey ? type : { sql: type.sql, signature: type.signature, type: 'string', isForeign: true, array: false };
}
