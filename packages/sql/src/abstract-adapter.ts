import {
  type AggregateRequest,
  type DeleteWhereRequest,
  type ExplainRequest,
  type Explanation,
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
import { answered, checkOptions, type Eventual, findColumn, matching, sendRaw } from 'decorm/internal';
import { compileAggregate } from './compile-read';
import { decodeWritten, type RowDecoder, rowDecoder } from './decode-rows';
import type { Dialect } from './dialect';
import { changesOfRaw } from './raw-changes';
import type { SchemaBackend } from './schema/backend';
import type { Sql } from './sql';
import type { ExecuteOptions, SqlAdapter } from './sql-adapter';
import { compileRaw, Parameters, type Statement } from './statement';
import { type DecodingStatement, StatementCache } from './statement-cache';

/** The request that a statement serves, from which a failure learns the names of models and fields. */
export type Subject = { readonly table: TableSchema } & Partial<UpdateWhereRequest & DeleteWhereRequest>;

export interface Outcome {
  readonly rows: readonly (readonly unknown[])[];
  /** In place of `rows`, if the backend has already put them through the statement's `decode`. */
  readonly decoded?: readonly Row[];
  /** How many rows a write matched. */
  readonly count: number;
  /** Only for a statement that was not compiled from a request. */
  readonly columnNames?: readonly string[];
}

export const asItIs = (outcome: Outcome): Outcome => outcome;

export function decodedBy(decode: RowDecoder): (outcome: Outcome) => readonly Row[] {
  return ({ rows, decoded }) => decoded ?? rows.map(decode);
}

/** The requests that are one statement on every SQL database. A backend adds its connection and its batches. */
export abstract class AbstractSqlAdapter implements SqlAdapter {
  abstract readonly transactions: TransactionSupport;
  abstract readonly schema: SchemaSupport;
  protected readonly statements: StatementCache;
  readonly #dialect: Dialect;

  constructor(dialect: Dialect) {
    this.statements = new StatementCache(dialect);
    this.#dialect = dialect;
  }

  abstract insert(request: InsertRequest, scope: RequestScope): Promise<readonly Row[]>;
  abstract update(request: UpdateRequest, scope: RequestScope): Promise<readonly (Row | undefined)[]>;
  abstract explain(request: ExplainRequest, scope: RequestScope): Promise<Explanation>;
  abstract ping(scope: RequestScope): Promise<void>;
  abstract close(): Promise<void>;
  abstract schemaBackend(): SchemaBackend;

  /** `finish` gets values as the dialect's decoders expect them. Passing it in saves a promise. */
  protected abstract run<T extends object>(
    statement: Statement,
    scope: RequestScope,
    subject: Subject,
    finish: (outcome: Outcome) => T,
  ): Eventual<T>;
  protected abstract runRaw(statement: Statement, scope: RequestScope): Promise<unknown[]>;

  select(request: SelectRequest, scope: RequestScope): Promise<readonly Row[]> {
    return answered(() => {
      const statement = this.statements.select(request);
      return this.run(statement, scope, request, decodedBy(statement.decode));
    });
  }

  async count(request: FilterRequest, scope: RequestScope): Promise<number> {
    const { table, where } = request;
    const { rows } = await this.run(this.statements.count(request), scope, { table, where, returning: false }, asItIs);
    return Number(rows[0]?.[0]);
  }

  async aggregate(request: AggregateRequest, scope: RequestScope): Promise<readonly Row[]> {
    const { text, values, kind } = compileAggregate(request, new Parameters(this.#dialect));
    const { rows } = await this.run({ text, values, kind, isOneOff: true }, scope, request, asItIs);
    return rows.map(rowDecoder(this.#dialect, request.result));
  }

  updateWhere(request: UpdateWhereRequest, scope: RequestScope): Promise<WriteResult> {
    return answered(() => this.#write(this.statements.update(request), scope, request));
  }

  deleteWhere(request: DeleteWhereRequest, scope: RequestScope): Promise<WriteResult> {
    return answered(() => this.#write(this.statements.delete(request), scope, request));
  }

  async execute<R>(raw: Sql, options: ExecuteOptions = {}): Promise<R[]> {
    checkOptions('execute', options, ['signal', 'writes'], QueryError);
    const statement = compileRaw(this.#dialect, raw);
    const changes = changesOfRaw(statement.text, options.writes);
    return (await sendRaw(this.transactions, options.signal, (scope) => this.runRaw(statement, scope), changes)) as R[];
  }

  async selectRaw(table: TableSchema, raw: Sql): Promise<Row[]> {
    const statement = compileRaw(this.#dialect, raw);
    const run = async (scope: RequestScope): Promise<Outcome> => {
      const result = await this.run(statement, scope, { table }, asItIs);
      if (scope.trace) scope.trace.rows = result.rows.length;
      return result;
    };
    const outcome = await sendRaw(this.transactions, undefined, run, changesOfRaw(statement.text));
    const names = outcome.columnNames ?? [];
    const columns = names.map((name) => findColumn(table, name));
    const repeated = names.find((name, position) => columns[position] && names.indexOf(name) !== position);
    if (repeated !== undefined) {
      throw new QueryError(
        `The statement gives "${repeated}" twice, so it is unclear which is ${table.model}'s. Select one table's columns.`,
      );
    }
    if (!columns.some(Boolean))
      throw new QueryError(`The statement gives none of the columns of ${table.model}. Select them by their names.`);
    return outcome.rows.map(rowDecoder(this.#dialect, table, columns));
  }

  #write(statement: DecodingStatement, scope: RequestScope, subject: Subject): Eventual<WriteResult> {
    return this.run(statement, scope, subject, ({ rows, decoded, count }) => ({
      count,
      rows: decoded ?? decodeWritten(rows, statement.decode, scope.transaction === undefined),
    }));
  }
}

const NO_ASSIGNMENTS = { set: {}, add: {} };

/** One row of an `UpdateRequest`, as a request of its own. */
export function updateOfRow(table: TableSchema, { match, set }: UpdateRequest['rows'][number]): UpdateWhereRequest {
  return { table, where: matching(match), set, add: {}, touch: NO_ASSIGNMENTS, returning: true };
}
