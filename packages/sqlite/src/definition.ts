import type BetterSqlite3 from 'better-sqlite3';
import { quote } from 'decorm/internal/sql';
import { foldedName } from './catalog';

export interface DefinedColumn {
  readonly type: string;
  readonly isRequired: boolean;
  /** It has a default, or is generated. */
  readonly isComputed: boolean;
  readonly isRowNumber: boolean;
}

/** What decides the row that an insert into a table makes. */
export interface Definition {
  /** By their folded names. */
  readonly columns: ReadonlyMap<string, DefinedColumn>;
  /** A condition that holds for as long as the definition does. */
  readonly isCurrent: string;
}

interface ColumnInfo {
  readonly name: string;
  readonly type: string;
  readonly notnull: number;
  readonly dflt_value: string | null;
  readonly pk: number;
  readonly hidden: number;
}

/** Another program may have written the text in another encoding, so it is compared as bytes. */
const ENTRY = `SELECT rowid AS id, hex(sql) AS bytes FROM sqlite_schema
  WHERE type = 'table' AND rootpage > 0 AND name = ? COLLATE NOCASE`;

/** Undefined unless it is an ordinary table in a UTF-8 file. */
export function readDefinition(database: BetterSqlite3.Database, table: string): Definition | undefined {
  // The entry comes first, so that a change while the rest is read makes it out of date.
  const entry = database.prepare<[string], { id: number; bytes: string }>(ENTRY).get(table);
  if (!entry || database.pragma('encoding', { simple: true }) !== 'UTF-8') return undefined;
  const indexes = database.pragma(`main.index_list(${quote(table)})`) as { origin: string }[];
  const hasKeyIndex = indexes.some(({ origin }) => origin === 'pk');
  const describe = ({ name, type, notnull, dflt_value, pk, hidden }: ColumnInfo): [string, DefinedColumn] => [
    foldedName(name),
    {
      type,
      isRequired: notnull > 0,
      isComputed: dflt_value !== null || hidden > 0,
      isRowNumber: pk > 0 && !hasKeyIndex,
    },
  ];
  return {
    columns: new Map((database.pragma(`main.table_xinfo(${quote(table)})`) as ColumnInfo[]).map(describe)),
    isCurrent: `(SELECT CAST(sql AS BLOB) FROM sqlite_schema WHERE rowid = ${entry.id}) = x'${entry.bytes}'`,
  };
}
