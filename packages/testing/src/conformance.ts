import { type Adapter, Database, QueryError } from 'decorm';
import type { Cases, Setup } from './case';
import { accessRules } from './cases/access';
import { aggregates } from './cases/aggregates';
import { bulkWrites } from './cases/bulk-writes';
import { cascades } from './cases/cascades';
import { constraints } from './cases/constraints';
import { derivedFields } from './cases/derived-fields';
import { encryption } from './cases/encryption';
import { filters } from './cases/filters';
import { handlers } from './cases/handlers';
import { hashing } from './cases/hashing';
import { included } from './cases/includes';
import { closing, sandboxes } from './cases/lifetime';
import { liveQueries } from './cases/live-queries';
import { mergedReads } from './cases/merged-reads';
import { nestedCreates } from './cases/nested-creates';
import { overrides } from './cases/overrides';
import { paging } from './cases/paging';
import { patterns } from './cases/patterns';
import { propagation } from './cases/propagation';
import { reads } from './cases/reads';
import { relationFilters } from './cases/relation-filters';
import { rowLocks } from './cases/row-locks';
import { schema } from './cases/schema';
import { softDelete } from './cases/soft-delete';
import { streams } from './cases/streams';
import { transactionOptions } from './cases/transaction-options';
import { transactions } from './cases/transactions';
import { types } from './cases/types';
import { updates } from './cases/updates';
import { upserts } from './cases/upserts';
import { validation } from './cases/validation';

/** What `conformanceCases` takes. */
export interface ConformanceOptions {
  /** Makes an adapter on an empty database. Each case calls it once, and closes the adapter. */
  adapter(): Adapter | Promise<Adapter>;
  /** What the adapter cannot do: the name of a case or of its topic, with the reason. */
  exclude?: Readonly<Record<string, string>>;
}

/** One behaviour that every adapter must show. */
export interface ConformanceCase {
  /** Its topic and what it shows, as in `'upserts: ten at once make one row'`. */
  readonly name: string;
  /** Rejects if the adapter does not behave so. */
  readonly run: () => Promise<void>;
}

const TOPICS: Readonly<Record<string, Cases>> = {
  schema,
  types,
  validation,
  updates,
  'bulk writes': bulkWrites,
  upserts,
  hashing,
  'derived fields': derivedFields,
  constraints,
  handlers,
  overrides,
  filters,
  patterns,
  reads,
  'merged reads': mergedReads,
  aggregates,
  paging,
  streams,
  includes: included,
  'relation filters': relationFilters,
  'nested creates': nestedCreates,
  cascades,
  access: accessRules,
  'soft delete': softDelete,
  encryption,
  'live queries': liveQueries,
  transactions,
  'transaction options': transactionOptions,
  propagation,
  'row locks': rowLocks,
  closing,
  sandboxes,
};

/**
 * The cases that every backend must pass, to hand to any test runner.
 *
 * @example
 * for (const { name, run } of conformanceCases({ adapter: () => myAdapter() })) test(name, run, 60_000);
 */
export function conformanceCases(options: ConformanceOptions): ConformanceCase[] {
  const all = Object.entries(TOPICS).flatMap(([topic, cases]) =>
    Object.entries(cases).map(([behaviour, test]) => ({ topic, name: `${topic}: ${behaviour}`, test })),
  );
  const excluded = Object.keys(options.exclude ?? {});
  const unknown = excluded.find((given) => !all.some(({ topic, name }) => given === topic || given === name));
  if (unknown !== undefined)
    throw new QueryError(`No conformance case or topic is named "${unknown}". Remove it from \`exclude\`.`);
  return all
    .filter(({ topic, name }) => !excluded.includes(topic) && !excluded.includes(name))
    .map(({ name, test }) => ({ name, run: async () => runCase(await options.adapter(), test) }));
}

async function runCase(adapter: Adapter, test: (setup: Setup) => Promise<void>): Promise<void> {
  const reported: unknown[] = [];
  const requests = { count: 0 };
  const db = new Database({ adapter: counting(adapter, requests), onError: (error) => reported.push(error) });
  const table: Setup['table'] = async (modelClass) => {
    const repository = db.repository(modelClass);
    await db.syncSchema();
    return repository;
  };
  try {
    await test({ db, reported, table, requests });
  } finally {
    await db.close();
  }
}

const COUNTED = ['select', 'count', 'aggregate', 'insert', 'update', 'updateWhere', 'deleteWhere'];

function counting(adapter: Adapter, requests: { count: number }): Adapter {
  return new Proxy(adapter, {
    get(target, name) {
      const member: unknown = Reflect.get(target, name);
      if (typeof member !== 'function' || name === 'repositoryClass') return member;
      return (...args: unknown[]): unknown => {
        if (COUNTED.includes(name as string)) requests.count++;
        return Reflect.apply(member, target, args);
      };
    },
  });
}
