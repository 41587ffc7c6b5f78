import { ConnectionError, MigrationError, type TableSchema, TimeoutError } from 'decorm';
import {
  type Comparison,
  type EnumType,
  haveSameItems,
  type Layout,
  list,
  renamesOf,
  type Table,
  tablesOfModels,
} from 'decorm/internal/schema';
import { quote } from 'decorm/internal/sql';
import { postgresDialect as dialect } from '../dialect';
import { encodeList } from '../values';
import { type Ask, idOf, readCustomTypes, readTables } from './read-tables';
import { renamed } from './renamed';
import { typeOf } from './types';
import { createEnum, retireEnum } from './write';

const AMONG_NAMED = 'relation.oid IN (SELECT to_regclass(name) FROM unnest($1::text[]) AS name)';

export const textList = (items: readonly string[]): string => encodeList({ type: 'string' } as never, items);

/** `ids` has the catalog's name for each table, by the model's spelling of it. */
export function layoutOf(models: readonly TableSchema[], ids: ReadonlyMap<string, string> = new Map()): Layout {
  const enums = new Map<string, EnumType>();
  for (const { dbType, values } of models.flatMap(({ columns }) => columns)) {
    const name = dbType?.replace(/\[\]$/, '');
    if (name === undefined || !values || !typeOf(name.toLowerCase()).isForeign || name.includes('(')) continue;
    enums.set(name, { name, labels: [...new Set([...(enums.get(name)?.labels ?? []), ...values.map(String)])] });
  }
  return {
    schemas: [...new Set(models.flatMap(({ schema }) => schema ?? []))],
    enums: [...enums.values()],
    tables: tablesOfModels(models, {
      dialect,
      idOf: (table) => ids.get(dialect.tableName(table)) ?? dialect.tableName(table),
      typeOf: (column) => typeOf(dialect.columnType({ ...column, collation: undefined })),
      indexName: (_table, name) => name,
    }),
  };
}

/** `ask` runs in a transaction that is then rolled back. */
export async function compare(ask: Ask, models: readonly TableSchema[]): Promise<Comparison> {
  const names = models.map((model) => dialect.tableName(model));
  const found = await ask(
    `SELECT ${idOf('to_regclass(name)')} FROM unnest($1::text[]) WITH ORDINALITY AS given (name, n) ORDER BY n`,
    textList(names),
  );
  const declared = layoutOf(models, new Map(names.map((name, i) => [name, found[i] ?? name])));
  const existing = await readTables(ask, AMONG_NAMED, textList(names));
  const schemas = (await ask('SELECT nspname FROM pg_namespace')) as string[];
  const existingAs = ({ id }: Table): Table | undefined => existing.find((table) => table.id === id && !table.isView);
  const renames = declared.tables.flatMap((table) =>
    renamesOf(table, existingAs(table)?.columns.map(({ name }) => name) ?? []),
  );

  for (const schema of declared.schemas) if (!schemas.includes(schema)) await ask(`CREATE SCHEMA ${quote(schema)}`);
  const enums = await putEnumsInPlace(ask, declared.enums);
  const tables = await asStored(ask, declared.tables, (table) => existingAs(table) !== undefined);
  return {
    renames,
    actual: { schemas, enums: enums.actual, tables: existing.map((table) => renamed(table, renames)) },
    wanted: { schemas: declared.schemas, enums: enums.wanted, tables },
  };
}

/** Makes the enums as the models want them, since their defaults and checks may use a new value. */
async function putEnumsInPlace(
  ask: Ask,
  declared: readonly EnumType[],
): Promise<Record<'actual' | 'wanted', EnumType[]>> {
  const types = await readCustomTypes(ask);
  const [actual, wanted]: [EnumType[], EnumType[]] = [[], []];
  for (const type of declared) {
    const [spelling] = await ask('SELECT format_type(to_regtype($1), NULL)', type.name);
    const labels = spelling ? types.get(spelling)?.labels : undefined;
    if (spelling && !labels) continue;
    wanted.push(type);
    if (labels) actual.push({ name: type.name, labels });
    if (labels && haveSameItems(labels, type.labels)) continue;
    if (labels) await ask(retireEnum(type).rename);
    await ask(createEnum(type));
  }
  return { actual, wanted };
}

/** PostgreSQL respells types and expressions. To learn how, each table is made as a temporary one, and read back. */
async function asStored(ask: Ask, tables: readonly Table[], needsIt: (table: Table) => boolean): Promise<Table[]> {
  const probes = new Map(tables.filter(needsIt).map((table, i) => [table, `decorm_probe_${i}`]));
  for (const [table, probe] of probes) {
    const parts = [
      ...table.columns.map(({ name, definition }) => `${quote(name)} ${definition}`),
      ...table.checks.map(({ definition }) => definition),
    ];
    const indexes = table.indexes.flatMap(({ key = [], where }, i) =>
      where === undefined ? [] : [`CREATE INDEX ${probe}_${i} ON pg_temp.${probe} ${list(key)} WHERE ${where}`],
    );
    await ask([`CREATE TEMPORARY TABLE ${probe} (${parts.join(', ')})`, ...indexes].join('; ')).catch(
      (error: Error) => {
        if (error instanceof ConnectionError || error instanceof TimeoutError) throw error;
        throw new MigrationError(
          `${table.model?.name} cannot be compared with its table, since a temporary table of its columns cannot be made. ${error.message} ` +
            'Check its dbType, dbDefault and dbGenerated, and that this user may create temporary tables here.',
          { cause: error },
        );
      },
    );
  }
  const read = await readTables(ask, AMONG_NAMED, textList([...probes.values()].map((probe) => `pg_temp.${probe}`)));
  return tables.map((table) => {
    const probe = read.find(({ name }) => name === probes.get(table));
    if (!probe) return table;
    return {
      ...table,
      columns: table.columns.map((column, i) => {
        const { type, collation, default: value, generated, increments } = probe.columns[i] ?? column;
        return { ...column, type, collation, default: value, generated, increments: column.increments || increments };
      }),
      checks: table.checks.map((check) => ({
        ...check,
        condition: (probe.checks.find(({ name }) => name === check.name) ?? check).condition,
      })),
      indexes: table.indexes.map((index, i) => ({
        ...index,
        where: probe.indexes.find(({ name }) => name === `${probe.name}_${i}`)?.where,
      })),
    };
  });
}
