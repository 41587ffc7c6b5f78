import { resolve } from 'node:path';
import {
  type Cursor,
  DecormError,
  type ExplainRequest,
  type Explanation,
  type InsertRequest,
  type RequestScope,
  type Row,
  type SchemaSupport,
  type SelectRequest,
  TransactionError,
  type UpdateRequest,
} from 'decorm';
import { answered, type Eventual, qualifiedName, type Server, setOwn } from 'decorm/internal';
import type { SchemaBackend } from 'decorm/internal/schema';
import {
  AbstractSqlAdapter,
  decodeWritten,
  type DecodingStatement,
  type Outcome,
  type Statement,
  type Subject,
  syncSchema,
  traced,
  updateOfRow,
} from 'decorm/internal/sql';
import { describeTable } from './catalog';
import type { Connection } from './connection';
import { type Connections, isReadOnly } from './connections';
import { openCursor } from './cursors';
import { sqliteDialect as dialect } from './dialect';
import { hidingValues, ignoredRow, translate } from './errors';
import type * as Migrations from './migrations/backend';
import { SqliteRepository } from './sqlite-repository';

export class SqliteDatabase extends AbstractSqlAdapter {
  readonly repositoryClass = SqliteRepository;
  readonly server: Server;

  readonly schema: SchemaSupport = {
    sync: (tables, scope) =>
      syncSchema(
        {
          dialect,
          describe: async (table) => this.#use(scope, false, (connection) => describeTable(connection, table)),
          run: async (text, table) => this.#use(scope, true, (connection) => connection.database.exec(text), { table }),
          indexName: ({ schema }, { name }) => qualifiedName({ name, schema }),
        },
        tables,
      ),
    hasTable: async (table, scope) =>
      this.#use(scope, false, (connection) => describeTable(connection, table) !== undefined),
  };

  constructor(readonly transactions: Connections) {
    super(dialect);
    const { isInMemory, path } = transactions;
    this.server = { system: 'sqlite', identity: isInMemory ? crypto.randomUUID() : resolve(path) };
  }

  async openCursor(request: SelectRequest, scope: RequestScope): Promise<Cursor> {
    const statement = traced(scope, this.statements.select(request));
    return openCursor(this.transactions, statement, scope, request, (rows) => rows.map(statement.decode));
  }

  insert(request: InsertRequest, scope: RequestScope): Promise<readonly Row[]> {
    const { table, rows, onConflict } = request;
    return this.#eachRow(scope, rows, (connection, row, isAlone) => {
      const statement = traced(scope, this.statements.insert(request, row));
      const stored = writeRow(connection, statement, { table, set: row }, isAlone, onConflict ? undefined : row);
      if (stored) return stored;
      throw ignoredRow(table);
    }) as Promise<Row[]>;
  }

  update({ table, rows }: UpdateRequest, scope: RequestScope): Promise<readonly (Row | undefined)[]> {
    return this.#eachRow(scope, rows, (connection, row, isAlone) => {
      const request = updateOfRow(table, row);
      return writeRow(connection, traced(scope, this.statements.update(request)), request, isAlone);
    });
  }

  async explain(request: ExplainRequest, scope: RequestScope): Promise<Explanation> {
    const { text, values } = this.statements.select(request);
    const asked = traced(scope, { text: `EXPLAIN QUERY PLAN ${text}`, values });
    const { rows } = await this.#use(scope, false, (connection) => runOn(connection, asked), request);
    const depths = new Map<unknown, number>();
    const steps = rows.map(([id, parent, , step]) => {
      const depth = (depths.get(parent) ?? -1) + 1;
      depths.set(id, depth);
      return '  '.repeat(depth) + String(step);
    });
    return { statement: text, plan: steps.join('\n') };
  }

  async ping(scope: RequestScope): Promise<void> {
    await this.#use(scope, false, (connection) => connection.all('SELECT 1 FROM sqlite_schema LIMIT 1'));
  }

  close(): Promise<void> {
    return this.transactions.close();
  }

  schemaBackend(): SchemaBackend {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- most programs never need it
    return (require('./migrations/backend') as typeof Migrations).schemaBackendOf(this.transactions);
  }

  protected run<T>(
    statement: Statement,
    scope: RequestScope,
    subject: Subject,
    finish: (outcome: Outcome) => T,
  ): Eventual<T> {
    const work = (connection: Connection): T => finish(outcomeOf(connection, statement, scope));
    return this.#use(scope, !isSelect(traced(scope, statement)), work, subject);
  }

  protected async runRaw(statement: Statement, scope: RequestScope): Promise<unknown[]> {
    return this.#use(scope, !isSelect(traced(scope, statement)), (connection) => {
      const { database } = connection;
      try {
        const { rows, count, columnNames = [] } = runOn(connection, statement, isReadOnly(scope));
        if (scope.trace) scope.trace.rows = count;
        return rows.map((values) => rowOf(columnNames, values));
      } catch (error) {
        const isScript = statement.values.length === 0 && (error as Error).message.includes('more than one statement');
        if (!isScript) throw error;
        if (isReadOnly(scope)) throw refusedWrite();
        // A script is all or nothing, as it is on PostgreSQL.
        database.transaction(() => database.exec(statement.text)).immediate();
        return [];
      }
    });
  }

  #use<T>(scope: RequestScope, writes: boolean, work: (connection: Connection) => T, subject?: Subject): Eventual<T> {
    return this.transactions.use(scope, writes, (connection) => {
      try {
        return work(connection);
      } catch (error) {
        throw translate(error, connection, subject);
      }
    });
  }

  /** In-process statements are cheap, and one for each row says which row is at fault. */
  #eachRow<T>(
    scope: RequestScope,
    items: readonly T[],
    write: (connection: Connection, item: T, isAlone: boolean) => Row | undefined,
  ): Promise<(Row | undefined)[]> {
    const writeAll = (connection: Connection): (Row | undefined)[] =>
      items.map((item, index) => {
        try {
          return write(connection, item, items.length === 1 && scope.transaction === undefined);
        } catch (error) {
          if (error instanceof DecormError && error.status < 500) error.index = index;
          throw error;
        }
      });
    return answered(() =>
      this.#use(scope, true, (connection) =>
        // A failure dooms the caller's transaction, and a savepoint around many statements sends their journals to disk.
        items.length === 1 || scope.transaction !== undefined
          ? writeAll(connection)
          : connection.database.transaction(writeAll).immediate(connection),
      ),
    );
  }
}

function writeRow(
  connection: Connection,
  statement: DecodingStatement,
  subject: Subject,
  isAlone: boolean,
  inserted?: Row,
): Row | undefined {
  const { text, values, decode } = statement;
  try {
    const known = inserted && connection.quietInserts.run(text, values, subject.table, inserted);
    return decodeWritten(known ?? runOn(connection, statement).rows, decode, isAlone)[0];
  } catch (error) {
    throw translate(error, connection, subject);
  }
}

function isSelect({ text, kind }: Statement): boolean {
  return kind ? kind === 'read' : /^\s*select\b/i.test(text) && !/;\s*\S/.test(text);
}

function refusedWrite(): TransactionError {
  return new TransactionError('This transaction is read-only, so its raw SQL must be one statement that only reads.');
}

function outcomeOf(connection: Connection, statement: Statement, scope: RequestScope): Outcome {
  const { kind, decode } = statement;
  // A write that commits by itself has to say so where its row cannot be decoded.
  const feeds = kind === 'read' || (scope.transaction !== undefined && !isReadOnly(scope));
  const decoded = decode && feeds ? connection.feed.gather(statement, decode) : undefined;
  return decoded ? { rows: [], decoded, count: decoded.length } : runOn(connection, statement, isReadOnly(scope));
}

function runOn(connection: Connection, { text, values, kind }: Statement, readOnly = false): Outcome {
  // A pragma may act when it is prepared, so raw SQL is prepared every time.
  const statement = kind ? connection.prepare(text) : connection.compile(text);
  if (readOnly && !statement.readonly) throw refusedWrite();
  try {
    if (!statement.reader) return { rows: [], count: statement.run(...values).changes };
    const rows = statement.all(...values) as unknown[][];
    return { rows, count: rows.length, columnNames: kind ? undefined : statement.columns().map(({ name }) => name) };
  } catch (error) {
    throw kind ? error : hidingValues(error, values);
  }
}

/** An integer is a number unless that would round it. */
function rowOf(names: readonly string[], values: readonly unknown[]): object {
  const row = {};
  names.forEach((name, position) => {
    const value = values[position];
    setOwn(row, name, typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value);
  });
  return row;
}
