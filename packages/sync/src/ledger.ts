import {
  type Adapter,
  type AggregateRequest,
  type Filter,
  type JsonValue,
  MigrationError,
  type RequestScope,
  type Row,
  type SelectRequest,
  type TableSchema,
} from 'decorm';
import {
  among,
  atomically,
  ChangeSet,
  columnOf,
  EVERY_ROW,
  hubOf,
  perform,
  timeOrderedUuid,
  valuesAt,
  type WriteExchange,
} from 'decorm/internal';
import { OUTBOX, STATE, STORE_FORMAT } from './tables';
import type { Write } from './write';

export interface State {
  readonly client: string;
  /** Whose rows these are, as the server last said. */
  readonly owner: string | null;
  readonly last_number: number;
  readonly pending: number;
  /** It rises with each answer of the server that is taken in, by any tab. */
  readonly revision: number;
  readonly cursors: Readonly<Record<string, string>>;
}

/** A row of the outbox. */
export interface Entry {
  readonly id: string;
  readonly number: number;
  readonly transaction_id: string;
  readonly row_id: string;
  readonly write: Write;
}

/** The entries that share a number. */
export type Transaction = readonly Entry[];

export const IN_ORDER = [{ column: 'id', direction: 'asc' }] as const;

const LAST_ID_OF_EACH_ROW: Omit<AggregateRequest, 'where'> = {
  table: OUTBOX,
  groupBy: [{ column: 'row_id' }],
  compute: [{ fn: 'max', source: { column: 'id' } }],
  result: { ...OUTBOX, columns: [columnOf(OUTBOX, 'row_id'), columnOf(OUTBOX, 'id')] },
  having: EVERY_ROW,
  order: [],
};

export function ofRows(rowIds: Iterable<string>): Filter {
  return among(
    ['row_id'],
    Array.from(rowIds, (rowId) => [rowId]),
  );
}

/** Requests to the local adapter, all in one scope. */
export class Ledger {
  readonly changes = new ChangeSet();

  constructor(
    readonly local: Adapter,
    readonly scope: RequestScope = {},
  ) {}

  /** Runs `work` in a transaction that is the store's only writer, and then tells live queries of what it wrote. */
  static async transact<T>(local: Adapter, work: (ledger: Ledger, state: State) => Promise<T>): Promise<T> {
    const hub = hubOf(local.transactions);
    const [result, changes] = await atomically(local.transactions, {}, async (scope) => {
      const ledger = new Ledger(local, scope);
      const done = await work(ledger, await ledger.state());
      if (!ledger.changes.isEmpty) await hub.feed?.announce(ledger.changes, scope);
      return [done, ledger.changes] as const;
    });
    await hub.publish(changes);
    return result;
  }

  /**
   * Takes in the server's answer to a request that was made in the state `asked`. If another tab has taken one in since,
   * this one may be the older, so it is dropped, and the result is false.
   */
  static takeIn(
    local: Adapter,
    asked: State,
    work: (ledger: Ledger, state: State) => Promise<Partial<State>>,
  ): Promise<boolean> {
    return Ledger.transact(local, async (ledger, state) => {
      if (state.client !== asked.client || state.revision !== asked.revision) return false;
      const changes = await work(ledger, state);
      const pending = await ledger.count(OUTBOX);
      await ledger.save({ ...changes, pending, revision: state.revision + 1 });
      return true;
    });
  }

  /** In a transaction it is locked, which is what keeps writers apart on a backend that has several. */
  async state(): Promise<State> {
    const lock = this.scope.transaction === undefined ? undefined : 'change';
    const [row] = await this.select(STATE, EVERY_ROW, { lock });
    if (row?.format === STORE_FORMAT) return row as unknown as State;
    throw new MigrationError(
      row
        ? `The local store has sync format ${Number(row.format)}, from a later Decorm. Upgrade this app.`
        : 'The local store is not set up for syncing. Call db.syncSchema().',
    );
  }

  async setUp(): Promise<State> {
    const first = {
      id: 1,
      format: STORE_FORMAT,
      client: timeOrderedUuid(),
      owner: null,
      last_number: 0,
      pending: 0,
      revision: 0,
      cursors: {},
    };
    if ((await this.count(STATE)) === 0) await this.insert(STATE, [first]);
    return this.state();
  }

  save(changes: Partial<State>): Promise<void> {
    return this.update(STATE, [{ id: 1, ...changes }]);
  }

  async entries(where: Filter, limit?: number): Promise<readonly Entry[]> {
    return (await this.select(OUTBOX, where, { order: IN_ORDER, limit })) as unknown as Entry[];
  }

  /** In the order of their writing. */
  async entriesByRow(rowIds: Iterable<string>): Promise<Map<string, Entry[]>> {
    return groupBy(await this.entries(ofRows(rowIds)), (entry) => entry.row_id);
  }

  /** Without reading the rows' other entries, of which a long time offline may have left thousands. */
  async lastWrites(rowIds: Iterable<string>): Promise<Map<string, Write>> {
    const lastIds = await this.local.aggregate({ ...LAST_ID_OF_EACH_ROW, where: ofRows(rowIds) }, this.scope);
    const keys = lastIds.map((row) => valuesAt(row, OUTBOX.key));
    const entries = keys.length > 0 ? await this.entries(among(OUTBOX.key, keys)) : [];
    return new Map(entries.map(({ row_id, write }) => [row_id, write]));
  }

  select(table: TableSchema, where: Filter, options: Partial<SelectRequest> = {}): Promise<readonly Row[]> {
    return this.local.select({ table, where, order: [], ...options }, this.scope);
  }

  count(table: TableSchema): Promise<number> {
    return this.local.count({ table, where: EVERY_ROW }, this.scope);
  }

  async insert(table: TableSchema, rows: readonly object[]): Promise<void> {
    if (rows.length > 0) await this.#write({ method: 'insert', request: { table, rows: rows as Row[] } });
  }

  /** Each row has its key, and the columns to set. */
  async update(table: TableSchema, given: readonly object[]): Promise<void> {
    const part = (row: object, isKey: boolean): Row =>
      Object.fromEntries(Object.entries(row as Row).filter(([column]) => table.key.includes(column) === isKey));
    const rows = given.map((row) => ({ match: part(row, true), set: part(row, false) }));
    if (rows.length > 0) await this.#write({ method: 'update', request: { table, rows } });
  }

  async remove(table: TableSchema, keys: readonly (readonly JsonValue[])[]): Promise<void> {
    const request = { table, where: among(table.key, keys), returning: false, referrers: [] };
    if (keys.length > 0) await this.#write({ method: 'deleteWhere', request });
  }

  async #write(exchange: WriteExchange): Promise<void> {
    this.changes.addWrite(exchange, await perform(this.local, exchange, this.scope));
  }
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}
