import { type Database, MigrationError } from 'decorm';
import { tablesOfDatabase } from 'decorm/internal';
import { backendOf, type SchemaBackend } from '../schema/backend';
import { columnChanges, reversed, type SchemaChange } from '../schema/change';
import { describeChange, describeRename, type Difference } from '../schema/describe-change';
import { diff } from '../schema/diff';
import { placeholderFor } from '../schema/diff-columns';
import type { Rename } from '../schema/layout';
import { renameStatement } from '../schema/model-tables';
import { comment, scriptOf } from '../schema/script';
import { LOSSY } from './parse-script';

export interface Drift {
  readonly renames: readonly Rename[];
  readonly change: SchemaChange;
  readonly differences: Difference[];
}

export async function driftOf(database: Database): Promise<Drift> {
  const backend = backendOf(database);
  const { renames, ...layouts } = await backend.compare(tablesOfDatabase(database));
  const change = diff(layouts, backend.flavour);
  return { renames, change, differences: [...renames.map(describeRename), ...describeChange(change, backend.flavour)] };
}

export function refuseLosses(differences: readonly Difference[]): void {
  const losses = differences.flatMap(({ step, loss }) => (loss === undefined ? [] : `- ${step}: ${loss}.`));
  if (losses.length === 0) return;
  throw new MigrationError(
    `This migration can lose data, so it was not written:\n${losses.join('\n')}\nTo write it all the same, pass --allow-data-loss (in code, allowDataLoss).`,
  );
}

export function migrationText(backend: SchemaBackend, { renames, change, differences }: Drift): string {
  const { dialect, flavour } = backend;
  const undoing = withPlaceholders(reversed(change), backend);
  const up = [
    ...warnings(differences),
    ...renames.map((rename) => renameStatement(dialect, rename)),
    ...backend.write(change),
  ];
  const down = [
    ...warnings(describeChange(undoing, flavour)),
    ...backend.write(undoing),
    ...renames.toReversed().map(({ table, from, to }) => renameStatement(dialect, { table, from: to, to: from })),
  ];
  return `-- up\n${scriptOf(up)}\n-- down\n${scriptOf(down)}`;
}

function warnings(differences: readonly Difference[]): string[] {
  return differences.flatMap(({ step, loss, caveat }) => [
    ...(loss === undefined ? [] : [comment(`${LOSSY} ${step}`)]),
    ...(caveat === undefined ? [] : [comment(`To ${step}, ${caveat}.`)]),
  ]);
}

/** The values of a dropped column are gone, but its table should still get its old shape back. */
function withPlaceholders(change: SchemaChange, { flavour, dialect }: SchemaBackend): SchemaChange {
  const altered = change.tables.altered.map(({ before, after }) => {
    const { created } = columnChanges({ before, after });
    const columns = after.columns.map((column) =>
      created.includes(column) &&
      !column.nullable &&
      !column.increments &&
      (column.default ?? column.generated) === undefined
        ? { ...column, fill: placeholderFor(column, after.checks, flavour, (value) => dialect.literal(value)) }
        : column,
    );
    return { before, after: { ...after, columns } };
  });
  return { ...change, tables: { ...change.tables, altered } };
}

export const EMPTY_SQL = '-- up\n\n-- down\n';

export const EMPTY_CODE = `import type { Database } from 'decorm';
import type { SqlAdapter } from 'decorm/sql';

// Each runs in one transaction, which db.repository() and db.adapter.execute() join.

export async function up(db: Database<SqlAdapter>): Promise<void> {}

export async function down(db: Database<SqlAdapter>): Promise<void> {}
`;
