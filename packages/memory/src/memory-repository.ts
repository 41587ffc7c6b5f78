import { type Context, Repository, UnsupportedError } from 'decorm';
import { emptyTableOf } from 'decorm/internal';

/** The adapters that `memory()` has made, told apart without importing it. */
export const memoryTransactions = new WeakSet<object>();

/** A repository on `memory()`. */
export class MemoryRepository<M extends object, C = Context> extends Repository<M, C> {
  /** Empties the table without running handlers, as between tests, and gives the number of rows it had. */
  async clear(): Promise<number> {
    const { adapter } = this.database;
    if (!memoryTransactions.has(adapter.transactions.base ?? adapter.transactions)) {
      throw new UnsupportedError('clear() needs a Database on memory(). Elsewhere, use deleteWhere(Op.all).');
    }
    return emptyTableOf(this);
  }
}
