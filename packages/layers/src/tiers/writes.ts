import {
  type BeginOptions,
  ConflictError,
  ConnectionError,
  type InsertRequest,
  type RequestScope,
  type TransactionSupport,
  UnsupportedError,
} from 'decorm';
import { atomically, ChangeSet, mayHaveCommitted, perform, reportFailure, type WriteExchange } from 'decorm/internal';
import { isUnreachable } from '../layer';
import type { Level } from './level';
import type { TieredOptions } from './options';
import { commitOn, sizeOf, type Step, stepOf, withRows } from './steps';

const RETRY_MILLISECONDS = 1000;

export interface TieredTransaction {
  /** The tier that takes it, and so decides on keys and constraints. */
  readonly lead: Level;
  readonly handle: unknown;
  /** Shared with its savepoints, which note how many there were when they began. */
  readonly steps: Step[];
  readonly changes: ChangeSet;
  readonly mark: number | undefined;
}

function refuseNumbering({ table, rows }: InsertRequest): void {
  const column = table.columns.find(({ name, increment }) => increment && rows.some((row) => row[name] === undefined));
  if (!column) return;
  throw new UnsupportedError(
    `Several tiers can take a write, and two would give ${table.model}.${column.field} the same number. Use @generated('uuid'), or give the key.`,
  );
}

/** Its copy would wait for good, and hold up all after it. */
function refuseGenerated({ table }: InsertRequest, followers: readonly Level[]): void {
  const column = table.columns.find(({ dbGenerated }) => dbGenerated !== undefined);
  const unable = column && followers.find(({ adapter }) => adapter.lacksSql);
  if (!unable) return;
  throw new UnsupportedError(
    `${unable.title} cannot compute ${table.model}.${column.field}, which is dbGenerated. Use @computed(), or only SQL tiers.`,
  );
}

function isOnlyWriter(transaction: unknown): boolean {
  const { lead, handle } = transaction as TieredTransaction;
  return lead.adapter.transactions.isOnlyWriter?.(handle) === true;
}

/** Runs each transaction on one tier, and copies what it committed to those that get every write. */
export class Writes implements TransactionSupport {
  readonly isOnlyWriter: TransactionSupport['isOnlyWriter'];
  readonly #hasOneLead: boolean;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isClosed = false;

  /** `levels` are those that take writes, in that order. */
  constructor(
    readonly levels: readonly Level[],
    readonly options: Required<TieredOptions>,
  ) {
    const leads = levels.slice(0, levels.findIndex(({ write }) => write === 'always') + 1 || undefined);
    this.#hasOneLead = leads.length === 1;
    if (leads.some(({ adapter }) => adapter.transactions.isOnlyWriter !== undefined)) this.isOnlyWriter = isOnlyWriter;
  }

  async begin(options: BeginOptions, scope: RequestScope): Promise<TieredTransaction> {
    const parent = scope.transaction as TieredTransaction | undefined;
    if (parent) {
      const handle = await parent.lead.adapter.transactions.begin(options, { ...scope, transaction: parent.handle });
      return { ...parent, handle, mark: parent.steps.length };
    }
    if (!options.readOnly) await this.#makeRoom();
    return this.onLead(async (lead) => {
      await lead.backlog.flush();
      const handle = await lead.adapter.transactions.begin(options, scope);
      return { lead, handle, steps: [], changes: new ChangeSet(), mark: undefined };
    });
  }

  /** Only a `'first'` tier is passed over: a write must not resolve without one that has to get it and would decide on it. */
  async onLead<T>(work: (lead: Level) => Promise<T>): Promise<T> {
    for (const level of this.levels.slice(0, -1)) {
      try {
        return await work(level);
      } catch (error) {
        if (level.write === 'always' || !(error instanceof ConnectionError)) throw error;
      }
    }
    return work(this.levels.at(-1) as Level);
  }

  async write(exchange: WriteExchange, scope: RequestScope): Promise<unknown> {
    if (exchange.method === 'insert' && !this.#hasOneLead) refuseNumbering(exchange.request);
    if (scope.transaction === undefined) return atomically(this, scope, (own) => this.write(exchange, own));
    const { lead, handle, steps, changes } = scope.transaction as TieredTransaction;
    const followers = this.#followersOf(lead);
    if (exchange.method === 'insert') refuseGenerated(exchange.request, followers);
    const isCopied = followers.length > 0;
    lead.noteIn(scope);
    const result = await perform(lead.adapter, isCopied ? withRows(exchange) : exchange, {
      ...scope,
      transaction: handle,
    });
    changes.addWrite(exchange, result);
    const step = isCopied ? stepOf(exchange, result) : undefined;
    if (step && sizeOf(step) > 0) steps.push(step);
    return result;
  }

  async commit(transaction: unknown): Promise<void> {
    const { lead, handle, steps, changes, mark } = transaction as TieredTransaction;
    if (mark !== undefined) return lead.adapter.transactions.commit(handle);
    if (steps.length === 0) return commitOn(lead.adapter, handle, changes);
    let settle: (isCommitted: boolean) => void = () => undefined;
    const isCommitted = new Promise<boolean>((resolve) => (settle = resolve));
    const size = steps.reduce((sum, step) => sum + sizeOf(step), 0);
    const followers = this.#followersOf(lead);
    for (const { backlog } of followers) backlog.add({ steps, size, changes, isCommitted });
    try {
      await commitOn(lead.adapter, handle, changes);
    } catch (error) {
      settle(false);
      if (mayHaveCommitted(error)) this.#giveUpOn(followers);
      throw error;
    }
    settle(true);
    const { flush } = this.options;
    // A tier that is failing would make every write wait for its timeout.
    if (flush === 'immediate') await this.#copyQuietly(followers.filter(({ backlog }) => !backlog.isFailing));
    else if (flush !== 'manual') this.#copyIn(flush);
  }

  rollback(transaction: unknown): Promise<void> {
    const { lead, handle, steps, mark } = transaction as TieredTransaction;
    if (mark !== undefined) steps.length = Math.min(mark, steps.length);
    return lead.adapter.transactions.rollback(handle);
  }

  /** Every tier is tried, whatever becomes of the others. */
  async flush(): Promise<void> {
    const outcomes = await Promise.allSettled(this.levels.map((level) => this.#copy(level)));
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    return this.flush();
  }

  #followersOf(lead: Level): Level[] {
    return this.levels.filter((level) => level !== lead && level.write === 'always');
  }

  async #copy({ backlog, title }: Level): Promise<void> {
    try {
      await backlog.flush();
    } catch (cause) {
      if (this.options.flush !== 'manual') this.#copyIn(RETRY_MILLISECONDS);
      const problem = `${title} has not got its copy of ${backlog.size} written rows, which only this process holds for it.`;
      if (isUnreachable(cause)) throw new ConnectionError(`${problem} ${(cause as Error).message}`, { cause });
      throw new ConflictError(`${problem} Mend the tier, or the row that it refuses. ${(cause as Error).message}`, {
        cause,
      });
    }
  }

  /** The writes have committed, so a failure is not their callers'. It is told once for each outage. */
  async #copyQuietly(levels: readonly Level[]): Promise<void> {
    const copies = levels.map((level) => {
      const isNews = !level.backlog.isFailing;
      return this.#copy(level).catch((error: unknown) => isNews && reportFailure(this, error));
    });
    await Promise.all(copies);
  }

  /** The timer keeps the process running, since rows would be lost with it. */
  #copyIn(milliseconds: number): void {
    if (this.#isClosed) return;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      void this.#copyQuietly(this.levels);
    }, milliseconds);
  }

  async #makeRoom(): Promise<void> {
    const { maxPending, flush } = this.options;
    for (const level of this.levels.filter(({ backlog }) => backlog.size >= maxPending)) {
      if (!level.backlog.isFailing || flush === 'manual') await this.#copy(level);
      else
        throw new ConnectionError(
          `${level.title} is failing, and ${maxPending} rows are waiting for it, the most that maxPending allows. Mend it.`,
        );
    }
  }

  #giveUpOn(followers: readonly Level[]): void {
    for (const level of followers) {
      level.isOutOfStep = true;
      const problem = `${level.title} may lack a transaction whose outcome is unknown, so it is not read any more.`;
      reportFailure(this, new ConnectionError(`${problem} Drop its tables, and start again with syncSchema().`));
    }
  }
}
