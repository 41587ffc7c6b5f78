import type { Adapter, Row, TableSchema } from 'decorm';
import type { SchemaBackend } from './schema/backend';
import type { Sql } from './sql';

/** What the SQL backends add to an adapter. */
export interface SqlAdapter extends Adapter {
  /**
   * Runs raw SQL in the ambient transaction, and gives its rows with the driver's own types.
   * It bypasses access rules, tenants, soft delete, encryption, validation and handlers.
   *
   * @example
   * const [row] = await db.adapter.execute<{ name: string }>(sql`select name from artist where id = ${id}`);
   */
  execute<R = Record<string, unknown>>(statement: Sql, options?: { signal?: AbortSignal }): Promise<R[]>;
  /**
   * Runs raw SQL whose columns are those of a table.
   * @internal
   */
  selectRaw(table: TableSchema, statement: Sql): Promise<Row[]>;
  /**
   * Loads what migrations and introspection need, which most programs never do.
   * @internal
   */
  schemaBackend(): SchemaBackend;
}
