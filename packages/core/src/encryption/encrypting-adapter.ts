import type {
  Adapter,
  AggregateRequest,
  Cursor,
  DeleteWhereRequest,
  ExplainRequest,
  Explanation,
  FilterRequest,
  InsertRequest,
  RequestScope,
  Row,
  SchemaSupport,
  SelectRequest,
  TransactionSupport,
  UpdateRequest,
  UpdateWhereRequest,
  WriteResult,
} from '../adapter/adapter';
import { columnsIn } from '../adapter/columns';
import type { Source } from '../adapter/filter';
import type { IndexSchema, TableSchema } from '../adapter/table-schema';
import { digestColumnOf } from '../plan/describe-column';
import type { Plan } from '../plan/plan';
import type { JsonValue } from '../values/json';
import { mapValues } from '../values/kinds';
import { encryptedPlanOf } from './encrypted-tables';
import { KeyCheck } from './key-check';
import type { Keyring } from './keyring';
import { decryptRows, digestsOf, encryptRow } from './rows';
import { encryptedAt, searchable, searchableSource } from './search';

/** Stands before the adapter of a Database that has keys, so that neither it nor any layer in it sees plain text. */
export class EncryptingAdapter implements Adapter {
  readonly transactions: TransactionSupport;
  readonly schema: SchemaSupport;
  readonly #inner: Adapter;
  readonly #keyring: Keyring;
  readonly #keyCheck: KeyCheck;

  constructor(inner: Adapter, keyring: Keyring) {
    this.#inner = inner;
    this.#keyring = keyring;
    this.#keyCheck = new KeyCheck(inner, keyring);
    this.transactions = inner.transactions;
    this.schema = inner.schema;
  }

  async select(request: SelectRequest, scope: RequestScope): Promise<readonly Row[]> {
    return this.#decrypted(request, await this.#inner.select(await this.#selecting(request, scope), scope));
  }

  async count(request: FilterRequest, scope: RequestScope): Promise<number> {
    return this.#inner.count(await this.#filtering(request, scope), scope);
  }

  async aggregate(request: AggregateRequest, scope: RequestScope): Promise<readonly Row[]> {
    const groupBy = request.groupBy.map((source) => searchableSource(this.#keyring, source));
    const compute = request.compute.map((one) => ({
      ...one,
      source: one.source && searchableSource(this.#keyring, one.source),
    }));
    return this.#inner.aggregate(await this.#filtering({ ...request, groupBy, compute }, scope), scope);
  }

  async openCursor(request: SelectRequest, scope: RequestScope): Promise<Cursor | undefined> {
    const cursor = await this.#inner.openCursor?.(await this.#selecting(request, scope), scope);
    return (
      cursor && {
        next: async (count, own) => this.#decrypted(request, await cursor.next(count, own)),
        close: (own) => cursor.close(own),
      }
    );
  }

  async explain(request: ExplainRequest, scope: RequestScope): Promise<Explanation | undefined> {
    return this.#inner.explain?.({ ...request, ...(await this.#selecting(request, scope)) }, scope);
  }

  async insert(request: InsertRequest, scope: RequestScope): Promise<readonly Row[]> {
    const plan = encryptedPlanOf(request.table);
    if (!plan) return this.#inner.insert(request, scope);
    await this.#keyCheck.beforeWrite(request.table, scope);
    const rows = await Promise.all(request.rows.map((row) => encryptRow(this.#keyring, plan, row)));
    const stored = await this.#decrypted(request, await this.#inner.insert(Object.freeze({ ...request, rows }), scope));
    await this.#keepUnique(request.table, plan, stored, scope);
    return stored;
  }

  async update(request: UpdateRequest, scope: RequestScope): Promise<readonly (Row | undefined)[]> {
    const { table } = request;
    const plan = encryptedPlanOf(table);
    if (!plan) return this.#inner.update(request, scope);
    await this.#keyCheck.beforeWrite(table, scope);
    const rows = await Promise.all(
      request.rows.map(async ({ match, set }) => ({ match, set: await encryptRow(this.#keyring, plan, set) })),
    );
    const written = await this.#inner.update(Object.freeze({ table, rows }), scope);
    const stored = await this.#decrypted(
      request,
      written.map((row) => row ?? {}),
    );
    // A row that matched nothing fails the whole call.
    if (!written.includes(undefined))
      await this.#keepUnique(
        table,
        plan,
        stored,
        scope,
        rows.map(({ set }) => set),
      );
    return written.map((row, position) => row && stored[position]);
  }

  /** A model that has encrypted fields is changed row by row, so this never writes one. */
  async updateWhere(request: UpdateWhereRequest, scope: RequestScope): Promise<WriteResult> {
    return this.#result(request, this.#inner.updateWhere(await this.#filtering(request, scope), scope));
  }

  async deleteWhere(request: DeleteWhereRequest, scope: RequestScope): Promise<WriteResult> {
    return this.#result(request, this.#inner.deleteWhere(await this.#filtering(request, scope), scope));
  }

  async ping(scope: RequestScope): Promise<void> {
    await this.#inner.ping?.(scope);
  }

  close(): Promise<void> {
    return this.#inner.close();
  }

  /**
   * An index cannot see that digests under two keys are of one value. So while there are several, the rows take on each
   * in turn, ending with the current one. Unlike a look at the table, that also waits for a write that has yet to commit.
   */
  async #keepUnique(
    table: TableSchema,
    plan: Plan,
    rows: readonly Row[],
    scope: RequestScope,
    sets?: readonly Row[],
  ): Promise<void> {
    const digests = plan.encrypted.map(digestColumnOf);
    const isWritten = (column: string): boolean => !sets || sets.some((set) => column in set);
    const isAtStake = ({ unique, columns, where }: IndexSchema): boolean =>
      unique &&
      columns.some((column) => digests.includes(column)) &&
      [...columns, ...(where ? columnsIn(where) : [])].some(isWritten);
    const count = Math.max(...plan.encrypted.map((field) => this.#keyring.bindingsOf(plan, field).length));
    if (count === 1 || !table.indexes.some(isAtStake)) return;
    for (let number = count - 1; number >= 0; number--) {
      const changes = rows.map((row) => ({
        match: Object.fromEntries(table.key.map((column) => [column, row[column] ?? null])),
        set: digestsOf(this.#keyring, plan, row, number),
      }));
      await this.#inner.update(Object.freeze({ table, rows: changes }), scope);
    }
  }

  async #filtering<R extends FilterRequest>(request: R, scope: RequestScope): Promise<R> {
    await this.#keyCheck.beforeSearch(request, scope);
    return Object.freeze({ ...request, where: searchable(this.#keyring, request.table, request.where) });
  }

  #selecting(request: SelectRequest, scope: RequestScope): Promise<SelectRequest> {
    const order = request.order.map((step) => searchableSource(this.#keyring, step));
    const also = request.also && mapValues(request.also, (source) => searchableSource(this.#keyring, source as Source));
    return this.#filtering({ ...request, order, also }, scope);
  }

  async #decrypted(
    { table, also = {} }: Pick<SelectRequest, 'table' | 'also'>,
    rows: readonly Row[],
  ): Promise<readonly Row[]> {
    const plan = encryptedPlanOf(table);
    let opened = plan ? await decryptRows(this.#keyring, plan, rows) : rows;
    for (const [name, source] of Object.entries(also)) {
      const owner = encryptedAt(table, source);
      if (!owner) continue;
      const open = async (text: JsonValue): Promise<JsonValue> =>
        text === null ? null : this.#keyring.decrypt(owner.plan, owner.field, text);
      opened = await Promise.all(opened.map(async (row) => ({ ...row, [name]: await open(row[name] ?? null) })));
    }
    return opened;
  }

  async #result(request: FilterRequest, writing: Promise<WriteResult>): Promise<WriteResult> {
    const { count, rows } = await writing;
    return { count, rows: await this.#decrypted(request, rows) };
  }
}
