import { type BeginOptions, type RequestScope, TransactionError, type TransactionSupport } from 'decorm';
import { databaseClosed, mayHaveCommitted } from 'decorm/internal';
import type { Replica } from './replica';
import type { Turn } from './store';

interface Transaction {
  /** Where the engine's undo log stood when it began. */
  readonly mark: number;
  /** Absent unless this is a savepoint. */
  readonly outermost?: Transaction;
}

/** Every isolation level is met, since a transaction has the database to itself, among all who share it. */
export class StoredTransactions implements TransactionSupport {
  readonly #replica: Replica;
  readonly #turn: Turn;
  readonly #onStored: () => void;
  #open: Transaction | undefined;
  #saving: Promise<unknown> | undefined;
  #isClosed = false;

  constructor(replica: Replica, turn: Turn, onStored: () => void) {
    this.#replica = replica;
    this.#turn = turn;
    this.#onStored = onStored;
  }

  async begin(_options: BeginOptions, scope: RequestScope): Promise<Transaction> {
    this.requireUsable(scope);
    const { engine } = this.#replica;
    if (scope.transaction !== undefined) return { mark: engine.mark, outermost: this.#open };
    await this.#turn.take(scope);
    try {
      this.requireUsable(scope);
      await this.#replica.beginWriting();
      this.requireUsable(scope);
      scope.signal?.throwIfAborted();
    } catch (error) {
      await this.#end();
      throw error;
    }
    return (this.#open = { mark: engine.mark });
  }

  async commit(transaction: unknown): Promise<void> {
    this.requireUsable({ transaction });
    if (transaction !== this.#open) return;
    this.#open = undefined;
    try {
      if (await (this.#saving = this.#replica.save())) this.#onStored();
    } catch (error) {
      if (mayHaveCommitted(error)) this.#onStored();
      throw error;
    } finally {
      await this.#end();
    }
  }

  async rollback(transaction: unknown): Promise<void> {
    // After a failed commit the turn may be another's already.
    if (!this.#isOpen(transaction)) return;
    if (transaction === this.#open) await this.#end();
    else this.#replica.engine.rollbackTo((transaction as Transaction).mark);
  }

  isOnlyWriter(): boolean {
    return true;
  }

  requireUsable({ transaction }: RequestScope): void {
    if (this.#isClosed) throw databaseClosed();
    if (transaction === undefined || this.#isOpen(transaction)) return;
    throw new TransactionError('This request names a transaction that has ended, so it was not run. Begin another.');
  }

  /** Rolls back what is open, which would otherwise keep the others waiting. A commit under way may finish. */
  async close(): Promise<void> {
    this.#isClosed = true;
    if (this.#open) await this.#end();
    await this.#saving?.catch(() => undefined);
  }

  #isOpen(transaction: unknown): boolean {
    return ((transaction as Transaction).outermost ?? transaction) === this.#open;
  }

  #end(): void | Promise<void> {
    this.#open = undefined;
    this.#replica.endWriting();
    return this.#turn.release();
  }
}
