import {
  type Adapter,
  QueryError,
  type RequestScope,
  type Row,
  type TransactionSupport,
  UnsupportedError,
  type WriteResult,
} from 'decorm';
import {
  aboutItem,
  among,
  atomically,
  isList,
  keyOfRow,
  perform,
  type Plan,
  timeOrderedUuid,
  valuesAt,
  type WriteExchange,
} from 'decorm/internal';
import { Ledger, type State } from './ledger';
import { requireConstraints } from './local-constraints';
import type { Models } from './models';
import { changing, creating, type NewWrite, removing } from './spell-write';
import { BASES, localTableOf, OUTBOX } from './tables';
import { rowIdOf, versionOf } from './write';

/** The default of a server's `batchSize`. A transaction is pushed whole. */
export const MOST_WRITES = 1000;

/** An outermost local transaction, which the server will run as one too. */
interface Group {
  /** Its own, and then those of its savepoints. */
  readonly handles: unknown[];
  /** Set at its first write. */
  start?: { readonly id: string; readonly number: number; readonly pending: number };
}

/** Makes each write to the local adapter, and in the same transaction puts it in the outbox. */
export class Recorder {
  readonly transactions: TransactionSupport;
  readonly #groups = new Map<unknown, Group>();

  /** `onCommit` is told how many writes are pending after each transaction that has made some. */
  constructor(
    readonly local: Adapter,
    readonly models: Models,
    onCommit: (pending: number) => void,
  ) {
    const inner = local.transactions;
    const end = (transaction: unknown): Group | undefined => {
      const group = this.#groups.get(transaction);
      if (group?.handles[0] !== transaction) return undefined;
      for (const handle of group?.handles ?? []) this.#groups.delete(handle);
      return group;
    };
    this.transactions = {
      base: inner.base ?? inner,
      isOnlyWriter: inner.isOnlyWriter?.bind(inner),
      begin: async (options, scope) => {
        const transaction = await inner.begin(options, scope);
        const group = this.#groups.get(scope.transaction) ?? { handles: [] };
        group.handles.push(transaction);
        this.#groups.set(transaction, group);
        return transaction;
      },
      async commit(transaction) {
        const state = end(transaction)?.start && (await new Ledger(local, { transaction }).state());
        await inner.commit(transaction);
        if (state) onCommit(state.pending);
      },
      rollback: (transaction) => (end(transaction), inner.rollback(transaction)),
    };
  }

  /** Runs work that sets up or writes the outbox, in the scope's transaction or else in one of its own. */
  within<T>(scope: RequestScope, work: (ledger: Ledger) => Promise<T>): Promise<T> {
    const run = (inner: RequestScope): Promise<T> => work(new Ledger(this.local, inner));
    return scope.transaction === undefined ? atomically(this.transactions, scope, run) : run(scope);
  }

  /** Makes the commit of the ledger's transaction one that `onCommit` is told of. */
  join({ scope }: Ledger, { last_number, pending }: State): NonNullable<Group['start']> {
    const group = this.#groups.get(scope.transaction);
    if (group) return (group.start ??= { id: timeOrderedUuid(), number: last_number + 1, pending });
    throw new UnsupportedError(
      'This transaction was begun on the local adapter itself. Begin it on the Database that has synced().',
    );
  }

  write(exchange: WriteExchange, scope: RequestScope): Promise<unknown> {
    const { table } = exchange.request;
    const plan = this.models.at(table.name);
    if (!plan) return Promise.reject(new QueryError(`${table.model} is no synced model, so it cannot be written.`));
    return this.within(scope, async (ledger) => {
      const state = await ledger.state();
      const [result, writes] = await make(ledger, plan, exchange);
      if (writes.length > 0) await this.#queue(ledger, state, plan, writes);
      return result;
    });
  }

  async #queue(ledger: Ledger, state: State, plan: Plan, writes: readonly [Row, NewWrite][]): Promise<void> {
    const { id, number, pending: pendingBefore } = this.join(ledger, state);
    const pending = state.pending + writes.length;
    if (pending - pendingBefore > MOST_WRITES) {
      throw new QueryError(
        `A synced transaction may write at most ${MOST_WRITES} rows, since it is sent as one request. Write them in several, and before a large cascade, delete the rows below.`,
      );
    }
    const named = writes.map(([row, write]) => ({ row_id: rowIdOf(plan, keyOfRow(plan, row)), write }));
    const earlier = await ledger.lastWrites(named.map(({ row_id }) => row_id));
    const entries = named.map(({ row_id, write }) => {
      // The device's own version counts writes that the server has not seen.
      const last = earlier.get(row_id);
      const version = last ? last.version : versionOf(plan, write.before);
      return { number, transaction_id: id, row_id, write: { ...write, version } };
    });
    const firsts = named.filter(({ row_id }) => !earlier.has(row_id));
    await ledger.insert(OUTBOX, entries);
    await ledger.insert(
      BASES,
      firsts.map(({ row_id, write }) => ({ row_id, table_name: write.table, base: write.before })),
    );
    await ledger.save({ last_number: number, pending });
  }
}

/** Gives the request's result, and a write for each row that it has changed. */
async function make(
  ledger: Ledger,
  plan: Plan,
  { method, request }: WriteExchange,
): Promise<[unknown, [Row, NewWrite][]]> {
  const { table } = request;
  const send = async (changes: object): Promise<[unknown, Row[]]> => {
    const relaxed = { ...request, ...changes, table: localTableOf(table) };
    const result = await perform(ledger.local, { method, request: relaxed } as WriteExchange, ledger.scope);
    const rows = isList(result) ? (result as (Row | undefined)[]) : (result as WriteResult).rows;
    return [result, rows.filter((row) => row !== undefined)];
  };
  if (method === 'insert') {
    const made = request.rows.map((row, position) => {
      try {
        return creating(plan, row);
      } catch (error) {
        throw aboutItem(error, request.rows.length > 1 ? position : undefined);
      }
    });
    const [result, rows] = await send({ rows: made.map(([, row]) => row) });
    await requireConstraints(ledger, table, rows, () => true);
    return [result, made.map(([write, row]) => [row, write])];
  }
  if (method === 'deleteWhere') {
    const [result, rows] = await send({ returning: true, referrers: [] });
    return [result, rows.map((row) => [row, removing(plan, row)])];
  }
  const identify = (row: Row): string => rowIdOf(plan, keyOfRow(plan, row));
  const where =
    method === 'update'
      ? among(
          table.key,
          request.rows.map(({ match }) => valuesAt(match, table.key)),
        )
      : request.where;
  const before = new Map((await ledger.select(table, where)).map((row) => [identify(row), row]));
  const [result, rows] = await send(method === 'update' ? {} : { returning: true });
  const writes = rows.flatMap((row): [Row, NewWrite][] => {
    const write = changing(plan, before.get(identify(row)) as Row, row, method === 'update' ? {} : request.add);
    return write ? [[row, write]] : [];
  });
  const changed = new Set(writes.flatMap(([, write]) => Object.keys(write.changed ?? {})));
  const isRestore = writes.some(([, write]) => write.method === 'restore');
  await requireConstraints(
    ledger,
    table,
    rows,
    (column) => isRestore || plan.stored.some((field) => field.column === column && changed.has(field.name)),
  );
  return [result, writes];
}
