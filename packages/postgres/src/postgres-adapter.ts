import {
  type Cursor,
  ForbiddenError,
  MigrationError,
  type ExplainRequest,
  type Explanation,
  type InsertRequest,
  type RequestScope,
  type Row,
  type SchemaSupport,
  type SelectRequest,
  type TableSchema,
  type UpdateRequest,
} from 'decorm';
import { atomically, isList, promised, type Server } from 'decorm/internal';
import type { SchemaBackend } from 'decorm/internal/schema';
import {
  AbstractSqlAdapter,
  asItIs,
  decodedBy,
  decodeWritten,
  type Outcome,
  quote,
  rowDecoder,
  type Statement,
  type Subject,
  syncSchema,
  traced,
  updateOfRow,
} from 'decorm/internal/sql';
import type { QueryConfig, QueryResult } from 'pg';
import {
  type BatchInsert,
  insertStatement,
  partsOf,
  positionsByColumns,
  sequenceClause,
  updateStatement,
} from './batch-statements';
import { describeTable } from './catalog';
import type { Notifications } from './changes/feed';
import type { Connections } from './connections';
import { postgresDialect as dialect } from './dialect';
import { callBack, through } from './done';
import { blameGuard, FEWEST_ROWS_WITHOUT_ECHOES, NeedsEchoes, storesAsGiven, withEchoes } from './echoes';
import { droppedRows, mayBeOfOneRow } from './errors';
import { isWorthKeeping } from './keeping';
import type { QueryOptions } from './lease';
import type * as Migrations from './migrations/backend';
import type { PoolStats } from './options';
import { PostgresRepository } from './postgres-repository';
import { inText } from './session';

/** Any fixed number would do; this one spells "decorm" in ASCII. */
const SCHEMA_LOCK = 0x6465636f726d;

type RowUpdate = UpdateRequest['rows'][number];

/** Writes some of a batch's rows. */
type WriteRows<T, R> = (items: readonly T[], scope: RequestScope) => Promise<R[]>;

export class PostgresDatabase extends AbstractSqlAdapter {
  readonly repositoryClass = PostgresRepository;
  readonly hasLatency = true;
  readonly #prepares: boolean;
  readonly #feed: Notifications | undefined;
  /** What the catalog last said of each table. */
  readonly #storingAsGiven = new WeakMap<TableSchema, boolean>();
  #cursorCount = 0;

  readonly schema: SchemaSupport = {
    sync: (tables, scope) => this.#sync(tables, scope),
    hasTable: async (table, scope) =>
      (await describeTable((statement) => this.#rowsOf(statement, scope), table)) !== undefined,
  };

  constructor(
    readonly transactions: Connections,
    prepares: boolean,
    feed: Notifications | undefined,
  ) {
    super(dialect);
    this.#prepares = prepares;
    this.#feed = feed;
  }

  get server(): Server {
    return this.transactions.server;
  }

  poolStats(): PoolStats[] {
    return this.transactions.stats();
  }

  async explain(request: ExplainRequest, scope: RequestScope): Promise<Explanation> {
    const { text, values } = this.statements.select(request);
    const asked = { text: `EXPLAIN ${request.analyze ? '(ANALYZE, BUFFERS) ' : ''}${text}`, values };
    return { statement: text, plan: (await this.#rowsOf(asked, scope, request)).flat().join('\n') };
  }

  /** A cursor lives in a transaction: the caller's, or one of its own. */
  async openCursor(request: SelectRequest, outer: RequestScope): Promise<Cursor | undefined> {
    const { text, values, columns, decode } = this.statements.select(request);
    const own = outer.transaction === undefined ? await this.transactions.hold(outer) : undefined;
    if (outer.transaction === undefined && !own) return undefined;
    const held = (scope: RequestScope): RequestScope => (own ? { ...scope, transaction: own.transaction } : scope);
    const run = (scope: RequestScope, command: string, bound: readonly unknown[] = []): Promise<Outcome['rows']> =>
      this.#rowsOf({ text: command, values: bound }, held(scope), request);
    const name = `decorm_cursor_${++this.#cursorCount}`;
    try {
      await run(outer, `DECLARE ${name} NO SCROLL CURSOR FOR ${text}`, values);
    } catch (error) {
      await own?.release();
      throw error;
    }
    // With a kind, it bypasses pg's own queries, whose rows outlive young collections and so fill the heap.
    const fetching = { values: [], kind: 'read', isOneOff: true, columns, decode } as const;
    return {
      next: (count, scope) =>
        this.run({ ...fetching, text: `FETCH ${count} FROM ${name}` }, held(scope), request, decodedBy(decode)),
      close: async (scope) => void (await (own ? own.release() : run(scope, `CLOSE ${name}`))),
    };
  }

  insert(request: InsertRequest, outer: RequestScope): Promise<readonly Row[]> {
    const { table, rows: all, onConflict } = request;
    if (all.length === 1) return promised(() => this.#insert(request, outer, false));
    const parts = partsOf(table, all, (row) => row);
    const insertAll = (skipsEchoes: boolean): Promise<Row[]> =>
      this.#batch(parts, outer, (rows, scope) => this.#insert({ table, rows, onConflict }, scope, skipsEchoes));
    // A caller's transaction may have an isolation of its own, and a row that is there may keep some of its values.
    if (outer.transaction !== undefined || onConflict || all.length < FEWEST_ROWS_WITHOUT_ECHOES)
      return insertAll(false);
    return this.#storesAsGiven(table, { ...outer, trace: undefined })
      .then(insertAll)
      .catch((error: unknown) => {
        if (!(error instanceof NeedsEchoes)) throw error;
        this.#storingAsGiven.delete(table);
        return insertAll(false);
      });
  }

  async #storesAsGiven(table: TableSchema, scope: RequestScope): Promise<boolean> {
    if (!this.#storingAsGiven.has(table)) {
      const asked = this.#rowsOf({ text: `SELECT ${storesAsGiven(table)}`, values: [] }, scope);
      const rows = await asked.catch((error: unknown) => {
        // What is wrong with the table or the role's rights, the insert will say better.
        if (error instanceof MigrationError || error instanceof ForbiddenError) return [];
        throw error;
      });
      this.#storingAsGiven.set(table, rows[0]?.[0] === 't');
    }
    return this.#storingAsGiven.get(table) === true;
  }

  #insert(request: InsertRequest, scope: RequestScope, skipsEchoes: boolean): Promise<Row[]> {
    const { table, rows } = request;
    const { statement, echoes }: BatchInsert =
      rows.length === 1
        ? { statement: this.statements.insert(request, rows[0] as Row, sequenceClause(request)) }
        : insertStatement(request, skipsEchoes);
    const storing = this.run(statement, scope, { table, set: {} }, (stored) => {
      if ((stored.decoded ?? stored.rows).length !== rows.length) throw droppedRows(table);
      if (stored.decoded) return stored.decoded as Row[];
      if (echoes) return withEchoes(table, echoes, stored.rows);
      return decodeWritten(stored.rows, rowDecoder(dialect, table), scope.transaction === undefined);
    });
    return echoes ? storing.catch(blameGuard) : storing;
  }

  update({ table, rows: all }: UpdateRequest, outer: RequestScope): Promise<readonly (Row | undefined)[]> {
    const decode = rowDecoder(dialect, table);
    const parts = partsOf(table, all, (row) => row.set);
    return this.#batch(parts, outer, async (rows, scope) => {
      if (rows.length === 1) return [(await this.updateWhere(updateOfRow(table, rows[0] as RowUpdate), scope)).rows[0]];
      const results = rows.map((): Row | undefined => undefined);
      for (const positions of positionsByColumns(rows)) {
        const group = positions.map((position) => rows[position] as RowUpdate);
        const statement = updateStatement(table, group, parts.length > 1);
        for (const raw of await this.#rowsOf(statement, scope, { table, set: {} })) {
          results[positions[Number(raw.at(-1)) - 1] as number] = decode(raw);
        }
      }
      return results;
    });
  }

  async ping(scope: RequestScope): Promise<void> {
    await this.#rowsOf({ text: 'SELECT 1', values: [] }, scope);
  }

  async close(): Promise<void> {
    await Promise.all([this.#feed?.close(), this.transactions.close()]);
  }

  schemaBackend(): SchemaBackend {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- most programs never need it
    const { schemaBackendOf } = require('./migrations/backend') as typeof Migrations;
    return schemaBackendOf(this, (statement, scope) => this.#rowsOf(statement, scope));
  }

  protected run<T extends object>(
    statement: Statement,
    scope: RequestScope,
    subject: Subject | undefined,
    finish: (outcome: Outcome) => T,
  ): Promise<T> {
    const { text, kind, isOneOff } = traced(scope, statement);
    const commits =
      scope.transaction === undefined && (kind ? kind === 'write' : !/^\s*(select|explain)\b/i.test(text));
    const options = { subject, signal: scope.signal, commits };
    if (kind) {
      const keeps = this.#prepares && !isOneOff && subject !== undefined && isWorthKeeping(statement, subject);
      const intent = kind === 'read' && (subject as Partial<SelectRequest> | undefined)?.lock ? undefined : kind;
      return this.transactions.use(
        scope,
        (lease, done) => lease.run(statement, keeps, options, through(finish, done)),
        intent,
      );
    }
    return this.#query(inText(statement), scope, options).then(({ rows = [], rowCount, fields = [] }) =>
      finish({
        rows,
        count: rowCount ?? 0,
        columnNames: fields.map((field) => field.name),
      }),
    );
  }

  protected async runRaw(statement: Statement, scope: RequestScope): Promise<unknown[]> {
    const { text, values } = traced(scope, statement);
    // Even a SELECT may call a function that writes.
    const options = { signal: scope.signal, commits: scope.transaction === undefined, rawValues: values };
    const result = await this.#query({ text, values: values as unknown[] }, scope, options);
    // A script of several statements gives a list of results.
    if (isList(result)) return [];
    if (scope.trace) scope.trace.rows = result.rowCount ?? 0;
    return result.rows as unknown[];
  }

  #query(config: QueryConfig, scope: RequestScope, options: QueryOptions): Promise<QueryResult> {
    return this.transactions.use(
      scope,
      (lease, done) => callBack(lease.query(config, options), done),
      options.commits ? 'write' : undefined,
    );
  }

  async #rowsOf(statement: Statement, scope: RequestScope, subject?: Subject): Promise<Outcome['rows']> {
    return (await this.run(statement, scope, subject, asItIs)).rows;
  }

  /** PostgreSQL does not say which row of a statement it refused, so a refused batch is undone and redone in halves. */
  async #batch<T, R>(all: readonly (readonly T[])[], outer: RequestScope, write: WriteRows<T, R>): Promise<R[]> {
    const inParts = async (parts: readonly (readonly T[])[], first: number, scope: RequestScope): Promise<R[]> => {
      const results: R[][] = [];
      let start = first;
      for (const part of parts) {
        results.push(await attempt(part, start, scope));
        start += part.length;
      }
      return ([] as R[]).concat(...results);
    };
    const attempt = async (items: readonly T[], start: number, scope: RequestScope): Promise<R[]> => {
      try {
        // Even one statement needs undoing if a trigger has dropped some of its rows.
        return await (items.length > 1
          ? atomically(this.transactions, scope, (inner) => write(items, inner))
          : write(items, scope));
      } catch (error) {
        if (!mayBeOfOneRow(error)) throw error;
        if (items.length === 1) throw Object.assign(error, { index: start });
        const half = Math.ceil(items.length / 2);
        const halves = [items.slice(0, half), items.slice(half)];
        return atomically(this.transactions, scope, (inner) => inParts(halves, start, inner));
      }
    };
    return all.length === 1
      ? attempt(all[0] as readonly T[], 0, outer)
      : atomically(this.transactions, outer, (scope) => inParts(all, 0, scope));
  }

  async #sync(tables: readonly TableSchema[], scope: RequestScope): Promise<void> {
    const run = (text: string, ...values: unknown[]): Promise<Outcome['rows']> => this.#rowsOf({ text, values }, scope);
    // Several processes may start at once, and CREATE TABLE does not stand that.
    await run('SELECT pg_advisory_xact_lock($1)', SCHEMA_LOCK);
    for (const schema of new Set(tables.flatMap((table) => table.schema ?? []))) {
      // IF NOT EXISTS would need the right to create schemas even where this one exists.
      if ((await run('SELECT FROM pg_namespace WHERE nspname = $1', schema)).length === 0)
        await run(`CREATE SCHEMA ${quote(schema)}`);
    }
    await syncSchema(
      {
        dialect,
        describe: (table) => describeTable((statement) => this.#rowsOf(statement, scope), table),
        run: (text, table) => this.#rowsOf({ text, values: [] }, scope, { table }),
        indexName: (_table, index) => index.name,
      },
      tables,
    );
  }
}
