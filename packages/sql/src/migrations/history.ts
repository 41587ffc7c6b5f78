// The table that says which migrations have run. It is a stored format: see docs/migrations.md before changing it.
import { MigrationError, type TableSchema } from 'decorm';
import { sendRaw } from 'decorm/internal';
import { sql } from '../sql';
import type { SqlAdapter } from '../sql-adapter';
import type { MigrationFile } from './folder';

export const HISTORY_TABLE = 'decorm_migrations';
const FORMAT = 1;

const TABLE: TableSchema = {
  model: 'the migrations',
  name: HISTORY_TABLE,
  columns: [],
  key: [],
  indexes: [],
  checks: [],
  foreignKeys: [],
};
const table = sql.identifier(HISTORY_TABLE);

export interface Applied {
  readonly name: string;
  readonly checksum: string;
  readonly appliedAt: Date;
}

function exists(adapter: SqlAdapter): Promise<boolean> {
  return sendRaw(adapter.transactions, undefined, (scope) => adapter.schema.hasTable(TABLE, scope));
}

/** In the order in which they ran. */
export async function readHistory(adapter: SqlAdapter): Promise<Applied[]> {
  if (!(await exists(adapter))) return [];
  const rows = await adapter.execute(sql`SELECT * FROM ${table}`);
  const newer = rows.find(({ format }) => Number(format) !== FORMAT);
  if (newer) {
    throw new MigrationError(
      Number(newer.format) > FORMAT
        ? `The table ${HISTORY_TABLE} has format ${Number(newer.format)}, and this Decorm knows only ${FORMAT}. Upgrade Decorm.`
        : `The table ${HISTORY_TABLE} is not one that Decorm wrote. Rename it.`,
    );
  }
  return rows
    .sort((a, b) => Number(a.position) - Number(b.position))
    .map((row) => ({
      name: row.name as string,
      checksum: row.checksum as string,
      appliedAt: new Date(row.applied_at as string),
    }));
}

export async function record(adapter: SqlAdapter, { name, checksum }: MigrationFile): Promise<void> {
  if (!(await exists(adapter))) {
    await adapter.execute(sql`CREATE TABLE ${table} (
  name text NOT NULL PRIMARY KEY,
  position integer NOT NULL,
  checksum text NOT NULL,
  applied_at text NOT NULL,
  format integer NOT NULL
)`);
  }
  await adapter.execute(sql`
    INSERT INTO ${table} (name, position, checksum, applied_at, format)
    VALUES (${name}, (SELECT coalesce(max(position), 0) + 1 FROM ${table}), ${checksum}, ${new Date()}, ${FORMAT})`);
}

export async function forget(adapter: SqlAdapter, { name }: MigrationFile): Promise<void> {
  await adapter.execute(sql`DELETE FROM ${table} WHERE name = ${name}`);
}

export function refuseEdits(files: readonly MigrationFile[], history: readonly Applied[]): void {
  const checksums = new Map(history.map(({ name, checksum }) => [name, checksum]));
  const edited = files.find(({ name, checksum }) => (checksums.get(name) ?? checksum) !== checksum);
  if (!edited) return;
  throw new MigrationError(
    `${edited.path} was edited after it had been applied: its checksum differs. Put the old text back, and make the change in a new migration.`,
  );
}
