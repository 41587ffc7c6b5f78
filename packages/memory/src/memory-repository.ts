import { type Context, Repository, UnsupportedError } from 'decorm';
import { inAmbientTransaction, tableOfRepository } from 'decorm/internal';

/** The adapters that `memory()` has made, told apart without importing it. */
export const memoryTransactions = new WeakSet<object>();

/** A repository on `memory()`. */
export class MemoryRepository<M extends object, C = Context> extends Repository<M, C> {
  /** Empties the table without running handlers, as between tests, and gives the number of rows it had. */
  async clear(): Promise<number> {
    const { adapter } = this.database;
    if (!memoryTransactions.has(adapter.transactions)) {
      throw new UnsupportedError('clear() needs a Database on memory(). Elsewhere, use deleteWhere(Op.all).');
    }
    const request = {
      table: tableOfRepository(this),
      where: { op: 'and', filters: [] },
      returning: false,
      referrers: [],
    } as const;
    const { count } = await inAmbientTransaction(adapter.transactions, 'write', (transaction) =>
      adapter.deleteWhere(request, { transaction }),
    );
    return count;
  }
}
