import type { RequestScope, TransactionSupport } from '../adapter/adapter';
import type { TableSchema } from '../adapter/table-schema';
import { oncePer } from '../values/once';
import type { ChangeSet } from './change-set';

/** A backend's way to tell other processes of changes. What it hears from them, it publishes. */
export interface ChangeFeed {
  /** In a transaction, nobody may hear of it before that commits. */
  announce(changes: ChangeSet, scope: RequestScope): Promise<void>;
  /** Starts to listen. It gives a promise, which never rejects, until the first attempt has ended. */
  listen(): Promise<void> | undefined;
  /** While it is not, changes go unheard. Once it is again, it publishes that anything may have changed. */
  readonly isListening: boolean;
}

/** A write's caller waits for its promise, which must not reject. */
export type ChangeListener = (changes: ChangeSet) => Promise<void> | undefined;

/** Where one database's committed changes meet those who have read it: caches and live queries. */
export class ChangeHub {
  feed: ChangeFeed | undefined;
  /** Those of the Database or the tiers that publish here. Without any, no write would ever be heard. */
  owner: TransactionSupport | undefined;
  readonly listeners = new Set<ChangeListener>();
  /** Each cache's test of whether it keeps a table. */
  readonly caches = new Set<(table: TableSchema) => boolean>();

  /** Whether it pays to find out which rows a write has changed. */
  get isOn(): boolean {
    return this.listeners.size > 0 || this.feed !== undefined;
  }

  isCached(table: TableSchema): boolean {
    for (const keeps of this.caches) if (keeps(table)) return true;
    return false;
  }

  publish(changes: ChangeSet): Promise<unknown> | undefined {
    if (this.listeners.size === 0 || changes.isEmpty) return undefined;
    const pending = [...this.listeners].map((listener) => listener(changes)).filter((one) => one !== undefined);
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }
}

const hubs = oncePer<TransactionSupport, ChangeHub>(() => new ChangeHub());

/** Layers share the transactions of the adapter inside, and so its hub. */
export function hubOf(transactions: TransactionSupport): ChangeHub {
  return hubs(transactions.base ?? transactions);
}
