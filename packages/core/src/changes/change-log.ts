import type { Adapter, RequestScope, Row, WriteResult } from '../adapter/adapter';
import { atomically } from '../adapter/atomically';
import { qualifiedName } from '../adapter/columns';
import { Intercepted, isWrite, perform, type WriteExchange } from '../adapter/intercepted';
import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import type { ModelConstructor } from '../metadata/options';
import { keyColumnsOf } from '../pipeline/keys';
import { declaredPlanOf } from '../plan/compile-plan';
import { type Plan, tableIdentity } from '../plan/plan';
import { isList } from '../values/kinds';
import type { ChangeSet } from './change-set';
import { CHANGES, CHANGES_HEAD, RECEIPTS } from './log-tables';

const RETENTION_DAYS = 30;

/** The long form of a Database's `changeLog`. */
export interface ChangeLogOptions {
  readonly models: readonly ModelConstructor[];
  /** A client that stays away longer fetches all its rows again. Defaults to 30. */
  readonly retentionDays?: number;
}

/** Notes which rows of some models are written, in the transaction that writes them. */
export class ChangeLog {
  readonly tables = [CHANGES, CHANGES_HEAD, RECEIPTS];
  readonly plans: readonly Plan[];
  readonly retentionDays: number;
  readonly #adapter: Adapter;
  readonly #byTable: ReadonlyMap<string, Plan>;

  constructor(adapter: Adapter, given: readonly ModelConstructor[] | ChangeLogOptions) {
    const options = isList(given) ? { models: given } : given;
    checkOptions("A Database's changeLog", options, ['models', 'retentionDays'], ModelDefinitionError);
    const { models, retentionDays = RETENTION_DAYS } = options;
    if (!isList(models) || !Number.isFinite(retentionDays) || retentionDays <= 0)
      throw new ModelDefinitionError("A Database's changeLog takes a list of models, and retentionDays above 0.");
    if (adapter.farSide) throw new ModelDefinitionError("Give changeLog to the server's Database, not to a client's.");
    this.plans = models.map((modelClass) => declaredPlanOf(modelClass, "A Database's changeLog"));
    const unfit = this.plans.find(({ keys, options }) => keys.length === 0 || options.view);
    if (unfit) throw new ModelDefinitionError(`${unfit.name} is in changeLog, so it needs a table with an @id().`);
    this.retentionDays = retentionDays;
    this.#adapter = adapter;
    this.#byTable = new Map(this.plans.map((plan) => [tableIdentity(plan), plan]));
  }

  /** The adapter, with its writes noted. */
  recording(): Adapter {
    const adapter = this.#adapter;
    return new Intercepted(adapter, (exchange, scope) => {
      const plan = isWrite(exchange) && this.#byTable.get(qualifiedName(exchange.request.table));
      if (!plan) return perform(adapter, exchange, scope);
      const write = (inner: RequestScope): Promise<unknown> => this.#write(plan, exchange, inner);
      return scope.transaction === undefined ? atomically(adapter.transactions, scope, write) : write(scope);
    });
  }

  /** Raw SQL does not say which rows it wrote. It may also be what creates or drops the log. */
  async noteRaw({ isAnything, tables }: ChangeSet, outer: RequestScope): Promise<void> {
    const scope = { transaction: outer.transaction };
    const written = this.plans.filter(({ table = '' }) => isAnything || tables.has(table));
    if (written.length === 0 || !(await this.#adapter.schema.hasTable(CHANGES, scope))) return;
    const rows = written.map((plan) => entryOf(plan, undefined));
    await this.#adapter.insert({ table: CHANGES, rows }, scope);
  }

  async #write(plan: Plan, { method, request }: WriteExchange, scope: RequestScope): Promise<unknown> {
    const asking = 'returning' in request && !request.returning ? { ...request, returning: true } : request;
    const result = await perform(this.#adapter, { method, request: asking } as WriteExchange, scope);
    const written = isList(result) ? (result as (Row | undefined)[]) : (result as WriteResult).rows;
    const rows = written.flatMap((row) => (row ? [entryOf(plan, row)] : []));
    if (rows.length > 0) await this.#adapter.insert({ table: CHANGES, rows }, { ...scope, trace: undefined });
    return asking === request ? result : { count: (result as WriteResult).count, rows: [] };
  }
}

/** Another model on the same table may not have the key's columns. */
function entryOf(plan: Plan, row: Row | undefined): Row {
  const key = keyColumnsOf(plan).map((column) => row?.[column]);
  return { table_name: tableIdentity(plan), row_key: key.includes(undefined) ? null : JSON.stringify(key) };
}
