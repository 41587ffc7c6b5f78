import type { Adapter, RequestScope, Row, TableSchema } from 'decorm';
import { ChangeSet, EVERY_ROW, qualifiedName } from 'decorm/internal';
import { type Contents, stepsToFill } from './fill-order';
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
      await fill(level.adapter, [...contents], own);
    };
    await (level === lead ? sync(scope) : atomicallyOn(level.adapter, new ChangeSet(), sync));
  }
}

async function fill(adapter: Adapter, contents: Contents, scope: RequestScope): Promise<void> {
  // Two models may share a table. The first makes its rows, and the second adds its columns.
  const makers = contents.filter(
    ([table], position) => contents.findIndex(([other]) => qualifiedName(other) === qualifiedName(table)) === position,
  );
  const sharers = contents.filter((one) => !makers.includes(one) && one[0].key.length > 0);
  const steps = [...stepsToFill(makers), ...sharers.map(([table, rows]) => ({ kind: 'put' as const, table, rows }))];
  for (const step of steps) if (step.rows.length > 0) await apply(adapter, step, scope);
}
