import { type ColumnSchema, type TableSchema, UnsupportedError } from 'decorm';
import { qualifiedName } from 'decorm/internal';
import {
  columnNamed,
  type Comparison,
  folded,
  type Layout,
  renamesOf,
  renameStatement,
  type SchemaBackend,
  type SqlType,
  type Table,
  tablesOfModels,
} from 'decorm/internal/schema';
import type { Connection } from '../connection';
import { isBusy } from '../driver';
import type { Connections } from '../connections';
import { sqliteDialect as dialect } from '../dialect';
import { copyToFile } from '../snapshots';
import { typeOf } from '../types';
import { fitToValues } from './fit-to-values';
import { readTable, tableNames } from './read-tables';
import { tryTurn, useAmbient } from './turn';
import { write } from './write';

export function schemaBackendOf(connections: Connections): SchemaBackend {
  return {
    flavour: 'sqlite',
    dialect,
    typeOf,
    layoutOf,
    compare: (models) => compare(connections, layoutOf(models)),
    write,
    async readTables(schemas, warn) {
      if (schemas) throw new UnsupportedError('SQLite has no schemas to choose from. Leave that option out.');
      return useAmbient(connections, false, (connection) =>
        tableNames(connection).flatMap((name) => readOrWarn(connection, name, warn)),
      );
    },
    fitToValues: (table, column) =>
      useAmbient(connections, false, (connection) => fitToValues(connection, table, column)),
    tryTurn: (turn, work) => tryTurn(connections, turn, work),
    async keepCopy(label) {
      if (connections.isInMemory) return undefined;
      const path = `${connections.path}.${label}.snapshot`;
      await copyToFile(connections, path);
      return path;
    },
  };
}

function readOrWarn(connection: Connection, name: string, warn: (message: string) => void): Table[] {
  try {
    return [readTable(connection, name) as Table];
  } catch (error) {
    if (isBusy(error)) throw error;
    warn(`"${name}" is left out, since SQLite cannot read it: ${(error as Error).message}.`);
    return [];
  }
}

function typeOfModel(column: ColumnSchema): SqlType {
  const type = typeOf(dialect.columnType(column));
  // A row's number has 64 bits, and is always called INTEGER.
  return column.increment && column.type === 'bigint' ? { ...type, precision: 19 } : type;
}

function layoutOf(models: readonly TableSchema[]): Layout {
  const tables = tablesOfModels(models, {
    dialect,
    idOf: (table) => folded(qualifiedName(table)),
    typeOf: typeOfModel,
    indexName: ({ schema }, name) => qualifiedName({ name, schema }),
  });
  return { schemas: [], enums: [], tables };
}

async function compare(connections: Connections, wanted: Layout): Promise<Comparison> {
  const respell = (table: string, column: string): string =>
    columnNamed(wanted.tables.find(({ id }) => id === folded(table))?.columns ?? [], column)?.name ?? column;
  const read = (connection: Connection): Table[] =>
    wanted.tables.flatMap((table) => readTable(connection, qualifiedName(table), respell) ?? []);

  let tables = await useAmbient(connections, false, read);
  const renames = wanted.tables.flatMap((table) => {
    const existing = tables.find(({ id, isView }) => id === table.id && !isView);
    return renamesOf(table, existing?.columns.map(({ name }) => name) ?? [], folded);
  });
  if (renames.length > 0) {
    // Only SQLite can tell how its triggers read afterwards.
    tables = await useAmbient(connections, true, (connection) => {
      connection.database.exec('BEGIN IMMEDIATE');
      try {
        for (const rename of renames) connection.database.exec(renameStatement(dialect, rename));
        return read(connection);
      } finally {
        connection.database.exec('ROLLBACK');
      }
    });
  }
  return { renames, actual: { ...wanted, tables }, wanted };
}
