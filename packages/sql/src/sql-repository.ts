import { type Context, Repository, UnsupportedError } from 'decorm';
import { loadRowsOf, tableOfRepository } from 'decorm/internal';
import type { Sql } from './sql';
import type { SqlAdapter } from './sql-adapter';

/** What the repositories of the SQL backends share. */
export class SqlRepository<M extends object, C = Context> extends Repository<M, C> {
  /**
   * Makes models of the rows of raw SQL, run in the ambient transaction. Columns that the model lacks are dropped.
   * It bypasses access rules, tenants and soft delete.
   *
   * @example
   * await tracks.findBySql(sql`select * from track where length(name) > ${40}`);
   */
  async findBySql(statement: Sql, ...args: unknown[]): Promise<M[]> {
    const adapter = this.database.adapter as Partial<SqlAdapter>;
    if (!adapter.selectRaw) throw new UnsupportedError('findBySql needs a Database on a SQL backend. Use find().');
    return loadRowsOf(this, await adapter.selectRaw(tableOfRepository(this), statement), args);
  }
}
