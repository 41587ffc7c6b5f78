import type { Adapter, ModelConstructor, Row, TableSchema } from 'decorm';
import type { SchemaBackend } from './schema/backend';
import type { Sql } from './sql';

/** What `execute` takes. */
export interface ExecuteOptions {
  signal?: AbortSignal;
  /** The models whose rows it may change, for caches and live queries. By default all, if it has a word such as UPDATE. */
  writes?: readonly ModelConstructor[];
}

/** What the SQL backends add to an adapter. */
export interface SqlAdapter extends Adapter {
  /**
   * Runs raw SQL in the ambient transaction, and gives its rows with the driver's own types.
   * It bypasses access rules, tenants, soft delete, encryption, validation and handlers.
   *
   * @example
   * const [row] = await db.adapter.execute<{ name: string }>(sql`select name from artist where id = ${id}`);
   */
  execute<R = Record<string, unknown>>(statement: Sql, options?: ExecuteOptions): Promise<R[]>;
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
