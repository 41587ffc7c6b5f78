import { ConflictError, DecormError, ForbiddenError, type Key, QueryError } from 'decorm';
import {
  checkOptions,
  isPlainObject,
  matching,
  parseKey,
  type Plan,
  RECEIPTS,
  VALUE_TYPES,
  type Values,
} from 'decorm/internal';
import type { Outcome, PushedTransaction, PushedWrite, PushResponse } from '../../wire/sync-format';
import { keyOf, listOf, objectOf } from '../arguments';
import { hasUser } from '../caller';
import { perform } from '../perform';
import { isCallersFault, problemOf, Refusal, tooLarge } from '../refusal';
import { type Service, Visit } from '../service';
import { admit, loggedPlanOf } from './admit';
import { assign, ensureRow, select } from './log';
import { readsNothing, syncedJson } from './pull';

const METHODS: readonly unknown[] = ['create', 'patch', 'delete', 'restore', 'purge'];

interface Write extends PushedWrite {
  readonly plan: Plan;
  readonly named: Key;
  /** The same for all writes to one row. */
  readonly row: string;
}

interface Transaction extends PushedTransaction {
  readonly writes: readonly Write[];
}

/** What became of a client's latest transactions, by their id. */
type Receipts = Record<string, { readonly number: number; readonly outcome: Outcome }>;

export function push(service: Service, json: unknown): Promise<PushResponse> {
  return admit(service, json, ['client', 'transactions'], async ({ client, transactions }) => {
    if (VALUE_TYPES.uuid.problem(client, {}) !== undefined) throw new QueryError('"client" takes a UUID.');
    const given = transactionsOf(service, transactions);
    // A client asks so whose rows it has, and whether a push can get through at all.
    if (given.length === 0) return { settled: 0, outcomes: [] };
    return new Push(service, (client as string).toLowerCase(), given).run().catch((cause: unknown) => {
      // Any other 4xx would have the client undo its writes.
      if (cause instanceof Refusal || !isCallersFault(cause)) throw cause;
      throw new DecormError(`A push could not be applied. ${cause.message}`, { cause });
    });
  });
}

function transactionsOf(service: Service, json: unknown): Transaction[] {
  let writeCount = 0;
  return listOf('transactions', json).map((given) => {
    checkOptions('A transaction', given, ['number', 'id', 'writes'], QueryError);
    const { number, id, writes } = objectOf('A transaction', given);
    if (!Number.isSafeInteger(number) || (number as number) < 1 || VALUE_TYPES.uuid.problem(id, {}) !== undefined)
      throw new QueryError('A transaction takes a "number" above 0, and a UUID as its "id".');
    const { batchSize } = service.limits;
    if ((writeCount += Math.max(listOf('writes', writes).length, 1)) > batchSize)
      throw tooLarge(`A push may have at most ${batchSize} writes. Write fewer rows in one transaction.`);
    return {
      number: number as number,
      id: id as string,
      writes: listOf('writes', writes).map((write) => writeOf(service, write)),
    };
  });
}

function writeOf(service: Service, json: unknown): Write {
  checkOptions('A write', json, ['table', 'method', 'key', 'values', 'version'], QueryError);
  const write = objectOf('A write', json) as unknown as PushedWrite;
  if (!METHODS.includes(write.method)) throw new QueryError(`A write's "method" is one of: ${METHODS.join(', ')}.`);
  const plan = loggedPlanOf(service, write.table);
  const named = keyOf(plan, write.key);
  return { ...write, plan, named, row: JSON.stringify([plan.table, parseKey(plan, named)]) };
}

/** Applies a client's transactions in order, each in one of the database's together with its receipt. */
class Push {
  /** For a row and a version that writes were made on: the version that this client's earlier writes have made of it. */
  readonly #successors = new Map<string, number | null>();
  #settled = 0;

  constructor(
    readonly service: Service,
    readonly client: string,
    readonly transactions: readonly Transaction[],
  ) {}

  async run(): Promise<PushResponse> {
    const { service } = this;
    await ensureRow(service, RECEIPTS, { client: this.client, settled: '0', outcomes: {} });
    const outcomes: Outcome[] = [];
    for (const transaction of this.transactions) {
      let outcome: Outcome;
      try {
        outcome = await service.database.transaction(() => this.#once(transaction));
      } catch (error) {
        // The client hears of those that went well, and meets the failure with its next push.
        if (outcomes.length > 0) break;
        throw error;
      }
      outcomes.push(outcome);
      if (outcome.state !== 'applied') break;
      const { versions } = outcome;
      transaction.writes.forEach(({ row, version }, i) =>
        this.#successors.set(`${row} ${version}`, versions[i] ?? null),
      );
    }
    const writes = this.transactions.slice(0, outcomes.length).map((transaction) => transaction.writes);
    const current = await this.#read(writes.flat());
    const rowOf = ({ plan, row }: Write): Values | null =>
      current.get(row) ? syncedJson(service, plan, current.get(row)) : null;
    return {
      settled: this.#settled,
      outcomes: outcomes.map((outcome, i) => ({ ...outcome, rows: writes[i]?.map(rowOf) ?? [] })),
    };
  }

  async #once({ number, id, writes }: Transaction): Promise<Outcome> {
    const { service } = this;
    const own = { table: RECEIPTS, where: matching({ client: this.client }) };
    const [stored] = await select(service, { ...own, lock: 'change' });
    const receipts = stored?.outcomes as unknown as Receipts;
    this.#settled = Number(stored?.settled);
    if (number <= this.#settled) return receipts[id]?.outcome ?? this.#refusal(outOfStep());
    const outcome = await service.database
      .transaction(() => this.#apply(writes))
      .catch((error: unknown) => {
        if (!isAboutWrite(error)) throw error;
        const needsUser =
          error instanceof ForbiddenError && !hasUser() && writes.some(({ plan }) => readsNothing(service, plan));
        if (needsUser)
          throw new Refusal(401, 'FORBIDDEN', 'These writes need a user, and the request has none. Sign in.');
        return this.#refusal(error);
      });
    if (outcome.state === 'conflict') return outcome;
    // A client sends from its oldest unsettled transaction on, so it has heard of those before.
    const unheard = Object.entries(receipts).filter(
      ([, receipt]) => receipt.number >= (this.transactions[0]?.number ?? 0),
    );
    const outcomes = JSON.parse(JSON.stringify({ ...Object.fromEntries(unheard), [id]: { number, outcome } })) as never;
    await assign(service, own, { settled: String((this.#settled = number)), outcomes });
    return outcome;
  }

  #refusal(error: unknown): Outcome {
    return { state: 'refused', problem: problemOf(error, this.service.report) };
  }

  /** All versions are compared first, since the handlers of one write may change the row of the next. */
  async #apply(writes: readonly Write[]): Promise<Outcome> {
    const firsts = [...new Map(writes.toReversed().map((write) => [write.row, write])).values()];
    const before = await this.#read(
      firsts.filter(({ method }) => method !== 'create'),
      true,
    );
    if (firsts.some((write) => this.#conflicts(write, before.get(write.row)))) return { state: 'conflict' };
    const visit = new Visit(this.service);
    for (const { table, method, key, values, plan, named } of writes) {
      const isRemoval = method === 'delete' || method === 'purge';
      const shape = method === 'purge' && plan.deletedAt ? { deleted: 'include' as const } : undefined;
      if (isRemoval && !(await this.service.repositoryOf(plan).findById(named, shape))) continue;
      const keyValues = isPlainObject(key) ? key : { [plan.keys[0]?.name ?? '']: key };
      const members =
        method === 'create' ? { values: { ...values, ...keyValues } } : method === 'patch' ? { key, values } : { key };
      await perform(visit, { table, method, ...members });
    }
    const after = await this.#read(firsts);
    return { state: 'applied', versions: writes.map(({ plan, row }) => versionOf(plan, after.get(row))) };
  }

  #conflicts({ plan, method, row, version }: Write, stored: Values | undefined): boolean {
    if (method === 'create' || method === 'restore') return false;
    if (!stored) return method === 'patch';
    if (version === undefined) return false;
    const successor = this.#successors.get(`${row} ${version}`);
    return versionOf(plan, stored) !== (successor === undefined ? version : successor);
  }

  async #read(writes: readonly Write[], locking = false): Promise<Map<string, Values>> {
    const found = new Map<string, Values>();
    for (const plan of new Set(writes.map((write) => write.plan))) {
      const keys = [
        ...new Map(writes.filter((write) => write.plan === plan).map(({ row, named }) => [row, named])).values(),
      ];
      for (const model of await this.service
        .repositoryOf(plan)
        .findByIds(keys, locking ? { lock: 'update' } : undefined)) {
        const key = plan.keys.length === 1 ? model[plan.keys[0]?.name ?? ''] : model;
        found.set(JSON.stringify([plan.table, parseKey(plan, key)]), model);
      }
    }
    return found;
  }
}

function versionOf({ version }: Plan, model: Values | undefined): number | null {
  return ((version && model?.[version.name]) as number | undefined) ?? null;
}

/** A trigger's own exception, or a value that the database cannot take. */
const DATABASE_JUDGES_VALUE = /^(P0|22|54|SQLITE_CONSTRAINT|SQLITE_TOOBIG)/;

/** A missing privilege or a failing disk also comes as a 4xx, and would be no better for any other write. */
function isAboutWrite(error: unknown): boolean {
  if (!isCallersFault(error)) return false;
  const isOpaque = error.cause !== undefined && (error.code === 'QUERY' || error.code === 'FORBIDDEN');
  return !isOpaque || DATABASE_JUDGES_VALUE.test(String((error.cause as { code?: unknown } | null)?.code));
}

function outOfStep(): ConflictError {
  return new ConflictError(
    'The server has had later writes from this local store, so it was copied or restored from a backup. ' +
      'Check whether this change is there, and make it again if not.',
  );
}
