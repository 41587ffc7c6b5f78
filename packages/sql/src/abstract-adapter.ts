import {
  type AggregateRequest,
  type DeleteWhereRequest,
  type FilterRequest,
  type InsertRequest,
  QueryError,
  type RequestScope,
  type Row,
  type SchemaSupport,
  type SelectRequest,
  type TableSchema,
  type TransactionSupport,
  type UpdateRequest,
  type UpdateWhereRequest,
  type WriteResult,
} from 'decorm';
import { checkOptions, findColumn, sendRaw } from 'decorm/internal';
import { compileAggregate, compileCount, compileSelect, selectedColumns } from './compile-read';
import { compileDelete, compileUpdate } from './compile-write';
import type { Dialect } from './dialect';
import type { Sql } from './sql';
import type { SqlAdapter } from './sql-adapter';
import { compileRaw, decodeRows, type Statement } from './statement';

/** The request that a statement serves, from which a failure learns the names of models and fields. */
export type Subject = { readonly table: TableSchema } & Partial<UpdateWhereRequest & DeleteWhereRequest>;

export interface Outcome {
  readonly rows: readonly (readonly unknown[])[];
  /** How many rows a write matched. */
  readonly count: number;
  readonly columnNames: () => readonly string[];
}

/** The requests that are one statement on every SQL database. A backend adds its connection and its batches. */
export abstract class AbstractSqlAdapter implements SqlAdapter {
  abstract readonly transactions: TransactionSupport;
  abstract readonly schema: SchemaSupport;
  readonly #dialect: Dialect;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  abstract insert(request: InsertRequest, scope: RequestScope): Promise<readonly Row[]>;
  abstract update(request: UpdateRequest, scope: RequestScope): Promise<readonly (Row | undefined)[]>;
  abstract ping(scope: RequestScope): Promise<void>;
  abstract close(): Promise<void>;

  /** Gives values as the dialect's decoders expect them. */
  protected abstract run(statement: Statement, scope: RequestScope, subject: Subject): Promise<Outcome>;
  protected abstract runRaw(statement: Statement, scope: RequestScope): Promise<unknown[]>;

  async select(request: SelectRequest, scope: RequestScope): Promise<readonly Row[]> {
    const { rows } = await this.run(compileSelect(this.#dialect, request), scope, request);
    return decodeRows(this.#dialect, request.table, selectedColumns(request), rows);
  }

  async count(request: FilterRequest, scope: RequestScope): Promise<number> {
    const { rows } = await this.run(compileCount(this.#dialect, request), scope, request);
    return Number(rows[0]?.[0]);
  }

  async aggregate(request: AggregateRequest, scope: RequestScope): Promise<readonly Row[]> {
    const { rows } = await this.run(compileAggregate(this.#dialect, request), scope, request);
    return decodeRows(this.#dialect, request.result, request.result.columns, rows);
  }

  async updateWhere(request: UpdateWhereRequest, scope: RequestScope): Promise<WriteResult> {
    return this.#write(compileUpdate(this.#dialect, request), scope, request);
  }

  async deleteWhere(request: DeleteWhereRequest, scope: RequestScope): Promise<WriteResult> {
    return this.#write(compileDelete(this.#dialect, request), scope, request);
  }

  async execute<R>(raw: Sql, options: { signal?: AbortSignal } = {}): Promise<R[]> {
    checkOptions('execute', options, ['signal'], QueryError);
    const statement = compileRaw(this.#dialect, raw);
    return (await sendRaw(this.transactions, options.signal, (scope) => this.runRaw(statement, scope))) as R[];
  }

  async selectRaw(table: TableSchema, raw: Sql): Promise<Row[]> {
    const statement = compileRaw(this.#dialect, raw);
    const outcome = await sendRaw(this.transactions, undefined, (scope) => this.run(statement, scope, { table }));
    const names = outcome.columnNames();
    const columns = names.map((name) => findColumn(table, name));
    const repeated = names.find((name, position) => columns[position] && names.indexOf(name) !== position);
    if (repeated !== undefined) {
      throw new QueryError(
        `The statement gives "${repeated}" twice, so it is unclear which is ${table.model}'s. Select one table's columns.`,
      );
    }
    if (!columns.some(Boolean))
      throw new QueryError(`The statement gives none of the columns of ${table.model}. Select them by their names.`);
    return decodeRows(this.#dialect, table, columns, outcome.rows);
  }

  async #write(statement: Statement, scope: RequestScope, subject: Subject): Promise<WriteResult> {
    const { rows, count } = await this.run(statement, scope, subject);
    return { count, rows: decodeRows(this.#dialect, subject.table, subject.table.columns, rows) };
  }
}
