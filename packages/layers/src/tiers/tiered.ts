import type { Adapter, Cursor, RequestScope } from 'decorm';
import { type Exchange, hubOf, Intercepted, isWrite, perform } from 'decorm/internal';
import { Level } from './level';
import { checkTiers, settledOptions, type Tier, type TieredOptions } from './options';
import { read } from './reads';
import { syncTiers } from './schema';
import { type TieredTransaction, Writes } from './writes';

/** What `tiered()` gives. */
export interface TieredAdapter extends Adapter {
  /** Resolves once every tier has what has been committed so far. `db.close()` does that too. */
  flush(): Promise<void>;
}

/**
 * Several backends as one. A write commits on one tier and is then copied to others, so only that first commit is atomic.
 *
 * @example
 * const adapter = tiered([{ adapter: memory(), write: 'always' }, { adapter: sqlite('app.db'), write: 'always' }], { flush: 1000 });
 */
export function tiered(tiers: readonly Tier[], options: TieredOptions = {}): TieredAdapter {
  checkTiers(tiers);
  const levels = tiers.map((tier, position) => new Level(tier, position));
  const readers = levels.toSorted((a, b) => a.readPriority - b.readPriority);
  const writers = levels.filter(({ write }) => write !== 'never').sort((a, b) => a.writePriority - b.writePriority);
  const writes = new Writes(writers, settledOptions(options));
  for (const { adapter } of levels) hubOf(adapter.transactions).owner = writes;

  /** Does `work` on the tier of the scope's transaction, or else on the one that would take a write. */
  const onLead = <T>(scope: RequestScope, work: (lead: Level, scope: RequestScope) => Promise<T>): Promise<T> => {
    const transaction = scope.transaction as TieredTransaction | undefined;
    return transaction ? work(transaction.lead, innerScope(scope)) : writes.onLead((lead) => work(lead, scope));
  };
  const answer = async (exchange: Exchange, scope: RequestScope): Promise<unknown> => {
    if (isWrite(exchange)) return writes.write(exchange, scope);
    if (scope.transaction === undefined) return read(readers, exchange, scope);
    const { lead } = scope.transaction as TieredTransaction;
    lead.noteIn(scope);
    const result = await perform(lead.adapter, exchange, innerScope(scope));
    return exchange.method === 'openCursor' && result ? cursorOver(result as Cursor) : result;
  };
  const others: Omit<Adapter, Exchange['method']> = {
    transactions: writes,
    schema: {
      sync: (tables, scope) => onLead(scope, (lead, inner) => syncTiers(writers, lead, tables, inner)),
      hasTable: (table, scope) => onLead(scope, ({ adapter }, inner) => adapter.schema.hasTable(table, inner)),
    },
    ping: (scope) => onLead(scope, async ({ adapter }, inner) => adapter.ping?.(inner)),
    async close() {
      try {
        await writes.close();
      } finally {
        await Promise.all(levels.map(({ adapter }) => adapter.close()));
      }
    },
  };
  const identity = JSON.stringify(readers.map(({ adapter }) => adapter.server?.identity));
  return Object.assign(new Intercepted(others, answer), {
    flush: () => writes.flush(),
    server: { system: 'other', identity },
  });
}

function innerScope(scope: RequestScope): RequestScope {
  return { ...scope, transaction: (scope.transaction as TieredTransaction | undefined)?.handle };
}

function cursorOver(cursor: Cursor): Cursor {
  return {
    next: (count, scope) => cursor.next(count, innerScope(scope)),
    close: (scope) => cursor.close(innerScope(scope)),
  };
}
