import {
  type Cursor,
  DecormError,
  type InsertRequest,
  type RequestScope,
  type Row,
  type SchemaSupport,
  type SelectRequest,
  TransactionError,
  type UpdateRequest,
} from 'decorm';
import { matching, qualifiedName, setOwn } from 'decorm/internal';
import {
  AbstractSqlAdapter,
  compileInsert,
  compileSelect,
  compileUpdate,
  decodeRows,
  type Outcome,
  selectedColumns,
  type Statement,
  type Subject,
  syncSchema,
} from 'decorm/internal/sql';
import { describeTable } from './catalog';
import type { Connection } from './connection';
import { type Connections, isReadOnly } from './connections';
import { openCursor } from './cursors';
import { sqliteDialect as dialect } from './dialect';
import { translate } from './errors';
import { SqliteRepository } from './sqlite-repository';

const NO_ASSIGNMENTS = { set: {}, add: {} };

export class SqliteDatabase extends AbstractSqlAdapter {
  readonly repositoryClass = SqliteRepository;

  readonly schema: SchemaSupport = {
    sync: (tables, scope) =>
      syncSchema(
        {
          dialect,
          describe: (table) => this.#use(scope, false, (connection) => describeTable(connection, table)),
          run: (text, table) => this.#use(scope, true, (connection) => connection.database.exec(text), { table }),
          indexName: ({ schema }, { name }) => qualifiedName({ name, schema }),
        },
        tables,
      ),
    hasTable: (table, scope) => this.#use(scope, false, (connection) => describeTable(connection, table) !== undefined),
  };

  constructor(readonly transactions: Connections) {
    super(dialect);
  }

  async openCursor(request: SelectRequest, scope: RequestScope): Promise<Cursor> {
    const columns = selectedColumns(request);
    const statement = compileSelect(dialect, request);
    return openCursor(this.transactions, statement, scope, request, (rows) =>
      decodeRows(dialect, request.table, columns, rows),
    );
  }

  insert(request: InsertRequest, scope: RequestScope): Promise<readonly Row[]> {
    const { table, rows } = request;
    return this.#eachRow(scope, rows, (row) => [
      compileInsert(dialect, { ...request, rows: [row] }),
      { table, set: row },
    ]) as Promise<Row[]>;
  }

  update({ table, rows }: UpdateRequest, scope: RequestScope): Promise<readonly (Row | undefined)[]> {
    return this.#eachRow(scope, rows, ({ match, set }) => {
      const request = { table, where: matching(match), set, add: {}, touch: NO_ASSIGNMENTS, returning: true };
      return [compileUpdate(dialect, request), request];
    });
  }

  async ping(scope: RequestScope): Promise<void> {
    await this.#use(scope, false, (connection) => connection.all('SELECT 1 FROM sqlite_schema LIMIT 1'));
  }

  close(): Promise<void> {
    return this.transactions.close();
  }

  protected run(statement: Statement, scope: RequestScope, subject: Subject): Promise<Outcome> {
    return this.#use(
      scope,
      !isSelect(statement),
      (connection) => runOn(connection, statement, { readOnly: isReadOnly(scope) }),
      subject,
    );
  }

  protected runRaw(statement: Statement, scope: RequestScope): Promise<unknown[]> {
    return this.#use(scope, !isSelect(statement), (connection) => {
      const { database } = connection;
      try {
        const { rows, columnNames } = runOn(connection, statement, { isCached: false, readOnly: isReadOnly(scope) });
        const names = columnNames();
        return rows.map((values) => rowOf(names, values));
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

  #use<T>(scope: RequestScope, writes: boolean, work: (connection: Connection) => T, subject?: Subject): Promise<T> {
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
    compile: (item: T) => [Statement, Subject],
  ): Promise<(Row | undefined)[]> {
    return this.#use(scope, true, (connection) => {
      const writeAll = (): (Row | undefined)[] =>
        items.map((item, index) => {
          const [statement, subject] = compile(item);
          try {
            return decodeRows(dialect, subject.table, subject.table.columns, runOn(connection, statement).rows)[0];
          } catch (error) {
            const translated = translate(error, connection, subject);
            if (translated instanceof DecormError && translated.status < 500) translated.index = index;
            throw translated;
          }
        });
      return items.length === 1 ? writeAll() : connection.database.transaction(writeAll).immediate();
    });
  }
}

function isSelect({ text }: Statement): boolean {
  return /^\s*select\b/i.test(text) && !/;\s*\S/.test(text);
}

function refusedWrite(): TransactionError {
  return new TransactionError('This transaction is read-only, so its raw SQL must be one statement that only reads.');
}

function runOn(
  connection: Connection,
  { text, values }: Statement,
  { isCached = true, readOnly = false } = {},
): Outcome {
  // A pragma may act when it is prepared, so raw SQL is prepared every time.
  const statement = isCached ? connection.prepare(text) : connection.compile(text);
  if (readOnly && !statement.readonly) throw refusedWrite();
  if (!statement.reader) return { rows: [], count: statement.run(...values).changes, columnNames: () => [] };
  const rows = statement.all(...values) as unknown[][];
  return { rows, count: rows.length, columnNames: () => statement.columns().map((column) => column.name) };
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
