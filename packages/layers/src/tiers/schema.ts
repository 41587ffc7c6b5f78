import type { Adapter, RequestScope, Row, TableSchema } from 'decorm';
import { ChangeSet, columnOf, EVERY_ROW, qualifiedName } from 'decorm/internal';
import type { Level } from './level';
import { apply, atomicallyOn } from './steps';

/**
 * Syncs every tier that takes writes. An `'always'` tier that lacks a table gets its rows too, or memory in front of a
 * file would start empty, and then hand out the keys that the file has. `scope` is that of a transaction on `lead`.
 */
export async function syncTiers(
  levels: readonly Level[],
  lead: Level,
  tables: readonly TableSchema[],
  scope: RequestScope,
): Promise<void> {
  const scopeOf = (level: Level): RequestScope => (level === lead ? scope : {});
  const lacking = new Map<Level, Set<TableSchema>>();
  for (const level of levels) {
    await level.backlog.flush();
    const missing = new Set<TableSchema>();
    for (const table of tables) if (!(await level.adapter.schema.hasTable(table, scopeOf(level)))) missing.add(table);
    lacking.set(level, missing);
  }
  // Those that lack the least come first, since their rows are read with the new columns.
  const ordered = levels.toSorted((a, b) => (lacking.get(a)?.size ?? 0) - (lacking.get(b)?.size ?? 0));
  for (const level of ordered) {
    const contents = new Map<TableSchema, readonly Row[]>();
    for (const table of level.write === 'always' ? (lacking.get(level) ?? []) : []) {
      const source = levels.find((other) => !lacking.get(other)?.has(table));
      const request = { table, where: EVERY_ROW, order: [] };
      if (source)
        contents.set(table, await source.adapter.select(request, { ...scopeOf(source), fresh: true, cache: 'bypass' }));
    }
    const sync = async (own: RequestScope): Promise<void> => {
      await level.adapter.schema.sync(tables, own);
      await fill(level.adapter, contents, own);
    };
    await (level === lead ? sync(scope) : atomicallyOn(level.adapter, new ChangeSet(), sync));
  }
}

/** Parents come first. A reference to a row that may not be there yet is set afterwards. */
async function fill(adapter: Adapter, contents: Map<TableSchema, readonly Row[]>, scope: RequestScope): Promise<void> {
  const waiting = new Set([...contents.keys()].map(qualifiedName));
  const later: { table: TableSchema; rows: readonly Row[] }[] = [];
  for (const [table, rows] of contents) {
    const early = table.foreignKeys.filter(({ target }) => waiting.has(qualifiedName(target)));
    const cleared = early.flatMap(({ columns }) => columns.filter((name) => columnOf(table, name).nullable));
    const nulls = Object.fromEntries(cleared.map((name) => [name, null]));
    // Two models may share a table.
    const kind = waiting.delete(qualifiedName(table)) ? 'insert' : 'put';
    if (rows.length === 0 || (kind === 'put' && table.key.length === 0)) continue;
    await apply(
      adapter,
      { kind, table, rows: cleared.length > 0 ? rows.map((row) => ({ ...row, ...nulls })) : rows },
      scope,
    );
    if (cleared.length > 0) later.push({ table, rows });
  }
  for (const { table, rows } of later) await apply(adapter, { kind: 'put', table, rows }, scope);
}
