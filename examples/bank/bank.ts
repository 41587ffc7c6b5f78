import { type Database, type Repository, transactional, VersionConflictError } from 'decorm';
import { Account, Transfer } from './models';

const MOST_ATTEMPTS = 50;

export type Order = Pick<Transfer, 'reference' | 'fromId' | 'toId' | 'amount'>;

/** Three ways to move money that all lose none of it. */
export class Bank {
  readonly #accounts: Repository<Account>;
  readonly #transfers: Repository<Transfer>;

  constructor(db: Database) {
    this.#accounts = db.repository(Account);
    this.#transfers = db.repository(Transfer);
  }

  /** Holds nothing while it thinks, and starts again if someone else was quicker. */
  async byVersion(order: Order): Promise<Transfer> {
    for (let attempt = 1; ; attempt++) {
      const accounts = await this.#accounts.readAll(idsOf(order));
      try {
        return await this.saveChecked(accounts, order);
      } catch (error) {
        if (!(error instanceof VersionConflictError) || attempt === MOST_ATTEMPTS) throw error;
      }
    }
  }

  /** Makes others wait. */
  @transactional({ timeout: 30_000 })
  async byLock(order: Order): Promise<Transfer> {
    return this.#saveUnchecked(await this.#accounts.readAll(idsOf(order), { lock: 'update' }), order);
  }

  /** Lets the database notice a clash, and runs again. */
  @transactional({ isolation: 'serializable', retries: MOST_ATTEMPTS })
  async bySerializing(order: Order): Promise<Transfer> {
    return this.#saveUnchecked(await this.#accounts.readAll(idsOf(order)), order);
  }

  @transactional()
  protected async saveChecked(accounts: readonly Account[], order: Order): Promise<Transfer> {
    await this.#accounts.updateAll(accounts.map((account) => ({ ...account, balance: balanceAfter(account, order) })));
    return this.#transfers.create(order);
  }

  /** Names no version, so only the lock or the level keeps it right. */
  async #saveUnchecked(accounts: readonly Account[], order: Order): Promise<Transfer> {
    for (const account of accounts) await this.#accounts.patch(account.id, { balance: balanceAfter(account, order) });
    return this.#transfers.create(order);
  }
}

/** Everyone writes the lower key first, so that no two transfers wait for each other. */
function idsOf({ fromId, toId }: Order): number[] {
  return [...new Set([fromId, toId])].sort((left, right) => left - right);
}

function balanceAfter({ id, balance }: Account, { fromId, toId, amount }: Order): number {
  return balance - (id === fromId ? amount : 0) + (id === toId ? amount : 0);
}
