import type { TableSchema } from 'decorm';
import type { ExistingTable, Statement } from 'decorm/internal/sql';
import { postgresDialect } from './dialect';

export const namesOf = (numbers: string, table = 'relation.oid'): string => `
  (SELECT COALESCE(json_agg(attname ORDER BY position), '[]')
   FROM unnest(${numbers}) WITH ORDINALITY AS part (number, position)
   JOIN pg_attribute ON attrelid = ${table} AND attnum = part.number)`;

/** Of a row of pg_constraint, which before PostgreSQL 18 has no such column. */
export const IS_ENFORCED = "COALESCE((to_jsonb(pg_constraint) -> 'conenforced')::boolean, true)";

const DESCRIBE = `
  SELECT json_build_object(
    'isView', relkind NOT IN ('r', 'p'),
    'columns', (SELECT json_agg(attname) FROM pg_attribute WHERE attrelid = relation.oid AND attnum > 0 AND NOT attisdropped),
    'checks', (SELECT json_agg(conname) FROM pg_constraint WHERE conrelid = relation.oid AND contype = 'c' AND ${IS_ENFORCED}),
    'foreignKeys', (SELECT json_agg(${namesOf('conkey')}) FROM pg_constraint WHERE conrelid = relation.oid AND contype = 'f' AND ${IS_ENFORCED}),
    'unenforced', (SELECT json_agg(conname) FROM pg_constraint WHERE conrelid = relation.oid AND NOT ${IS_ENFORCED}),
    'indexes', (
      SELECT json_agg(json_build_object(
        'name', (SELECT relname FROM pg_class WHERE oid = indexrelid),
        'unique', indisunique,
        'columns', CASE WHEN indpred IS NULL AND indexprs IS NULL THEN ${namesOf('indkey::int2[]')} ELSE '[]' END))
      FROM pg_index WHERE indrelid = relation.oid AND indisvalid))
  FROM pg_class AS relation WHERE oid = to_regclass($1) AND relkind IN ('r', 'p', 'v', 'm', 'f')`;

interface Description {
  isView: boolean;
  columns: string[] | null;
  checks: string[] | null;
  foreignKeys: string[][] | null;
  unenforced: string[] | null;
  indexes: ExistingTable['indexes'] | null;
}

export async function describeTable(
  run: (statement: Statement) => Promise<readonly (readonly unknown[])[]>,
  table: TableSchema,
): Promise<ExistingTable | undefined> {
  const [row] = await run({ text: DESCRIBE, values: [postgresDialect.tableName(table)] });
  if (!row) return undefined;
  const { isView, columns, checks, foreignKeys, unenforced, indexes } = JSON.parse(row[0] as string) as Description;
  return {
    isView,
    hasColumn: (name) => columns?.includes(name) ?? false,
    hasCheck: (name) => checks?.includes(name) ?? false,
    indexes: indexes ?? [],
    foreignKeys: foreignKeys ?? [],
    unenforced: unenforced ?? [],
  };
}
