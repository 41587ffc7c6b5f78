// A snapshot is a stored format: see docs/backends.md before changing it.
import { QueryError, type Row, type TableSchema } from 'decorm';
import { deepFreeze } from 'decorm/internal';
import type { Engine } from './engine';
import { Table } from './table';

const FORMAT = 'decorm-memory';
const VERSION = 1;

interface Snapshot {
  readonly format: string;
  readonly version: number;
  readonly tables: readonly {
    readonly schema: TableSchema;
    readonly lastNumber: string;
    readonly rows: readonly Row[];
  }[];
}

export function snapshotOf(engine: Engine): Uint8Array {
  const tables = engine.committedTables.map((table) => ({
    schema: table.schema,
    lastNumber: String(table.lastNumber),
    rows: table.find({ op: 'and', filters: [] }, () => true, true).rows,
  }));
  return new TextEncoder().encode(JSON.stringify({ format: FORMAT, version: VERSION, tables } satisfies Snapshot));
}

/** If it throws, the engine has to be rolled back. */
export function restoreInto(engine: Engine, bytes: Uint8Array): void {
  let version: unknown;
  try {
    const snapshot = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes)) as Snapshot;
    version = snapshot.format === FORMAT ? snapshot.version : undefined;
    if (version === VERSION) return install(engine, snapshot);
  } catch {
    // The parser's own error would quote the data.
  }
  throw new QueryError(
    Number(version) > VERSION
      ? `This snapshot has version ${Number(version)}, and this Decorm knows only ${VERSION}. Upgrade Decorm.`
      : 'This is no snapshot of memory(), or is damaged. Nothing was restored.',
  );
}

function install(engine: Engine, snapshot: Snapshot): void {
  const tables = snapshot.tables.map(({ schema, lastNumber, rows }) => {
    const table = new Table(deepFreeze(schema));
    table.lastNumber = BigInt(lastNumber);
    for (const row of rows) table.put(table.newId(), row);
    return table;
  });
  engine.replaceTables(tables);
  for (const table of tables) engine.checkRows(table);
}
