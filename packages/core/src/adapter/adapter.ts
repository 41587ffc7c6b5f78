import type { JsonValue } from '../values/json';
import type { FarSide } from './far-side';
import type { Filter, Ordering, Source } from './filter';
import type { TableSchema } from './table-schema';
import type { Server, Trace } from './trace';
import type { Trail } from './trail';

/**
 * A row by column name, in stored form, which is JSON-safe: a bigint or decimal is its digits, a timestamp is ISO text
 * in UTC, and bytes are base64. Neither side changes a row after handing it over.
 */
export type Row = Readonly<Record<string, JsonValue>>;

/** How a read uses a cache: `'refresh'` loads anew and stores, and `'stale-if-error'` takes an old result if that fails. */
export type CacheMode = 'default' | 'bypass' | 'refresh' | 'only' | 'stale-if-error';

/** What accompanies a request but is not data. A layer passes all of it on. */
export interface RequestScope {
  /** What `begin` resolved to, when the request is part of a transaction. */
  readonly transaction?: unknown;
  /** Stops the request, which then rejects with the signal's reason. A write that has happened must still resolve. */
  readonly signal?: AbortSignal;
  /** Beginning a transaction must fail rather than wait for another. */
  readonly noWait?: boolean;
  /** The caller's own transaction is the only writer, so this must fail rather than write or wait. */
  readonly besideWriter?: boolean;
  /** @internal */
  readonly cache?: CacheMode;
  /**
   * The read has to see all that is committed, which a replica cannot promise.
   * @internal
   */
  readonly fresh?: boolean;
  /**
   * The same object for all requests of one outermost `Context.run`.
   * @internal
   */
  readonly session?: object;
  /** @internal */
  readonly trace?: Trace;
  /** @internal */
  readonly trail?: Trail;
}

/** The rows of a table that match a filter. */
export interface FilterRequest {
  readonly table: TableSchema;
  readonly where: Filter;
}

/** A cut of sorted rows. */
export interface Slice {
  readonly limit?: number;
  readonly skip?: number;
}

/**
 * What a select keeps other transactions from doing to its rows until its own ends. Under `'reference'` they cannot delete
 * them, and under `'share'` nor change them. Under `'change'` they cannot share them either, and under `'exclusive'` not
 * even refer to them.
 */
export type RowLock = 'reference' | 'share' | 'change' | 'exclusive';

/** Matching rows, sorted and cut to a page. */
export interface SelectRequest extends FilterRequest, Slice {
  /** The columns wanted; all of them when absent. */
  readonly columns?: readonly string[];
  /** Further values that each row should have, under these names. */
  readonly also?: Readonly<Record<string, Source>>;
  readonly order: readonly Ordering[];
  /** First cuts each group of rows that agree in `columns`. Only the order within a group then matters. */
  readonly perGroup?: Slice & { readonly columns: readonly string[] };
  readonly lock?: RowLock;
  /** What to do about a row that another transaction has locked, other than wait. */
  readonly whenLocked?: 'skip' | 'fail';
}

/** A select whose plan is wanted in place of its rows. */
export interface ExplainRequest extends SelectRequest {
  /** Runs it too, and adds what that took, if the backend can. */
  readonly analyze: boolean;
}

/** How a backend runs a query. */
export interface Explanation {
  readonly statement: string;
  /** In the backend's own words, a step to a line. */
  readonly plan: string;
}

/** One figure about a group of rows. It leaves nulls out, and but for `count` is null where nothing is left. */
export interface Computation {
  readonly fn: 'count' | 'sum' | 'avg' | 'min' | 'max';
  /** Absent for the number of rows. */
  readonly source?: Source;
  /** Counts equal values once. */
  readonly distinct?: boolean;
}

/** One row for each group of matching rows. Without `groupBy` there is one group, even if no row matches. */
export interface AggregateRequest extends FilterRequest, Slice {
  readonly groupBy: readonly Source[];
  readonly compute: readonly Computation[];
  /**
   * The result's columns: those of `groupBy`, then those of `compute`. An average that is a decimal is rounded, half
   * away from zero, to its column's scale. `having` and `order` speak of these columns.
   */
  readonly result: TableSchema;
  readonly having: Filter;
  readonly order: readonly Ordering[];
}

/** The rows that a select had when it was opened. Its calls get the scope that it was opened in. */
export interface Cursor {
  /** Fewer than `count` rows mean the end. */
  next(count: number, scope: RequestScope): Promise<readonly Row[]>;
  /** Not called once the transaction has ended or failed. */
  close(scope: RequestScope): Promise<void>;
}

/** Values to write, and amounts to add to what is stored, where null counts as zero. */
export interface Assignments {
  readonly set: Row;
  readonly add: Row;
}

/** New rows. A column that a row leaves out gets the backend's default. */
export interface InsertRequest {
  readonly table: TableSchema;
  readonly rows: readonly Row[];
  /** A row whose `columns` are already taken instead copies its `update` columns to the stored row. */
  readonly onConflict?: {
    readonly columns: readonly string[];
    readonly update: readonly string[];
    /** Applied too, where that changed a value. */
    readonly touch: Assignments;
  };
}

/** Different values for each of some rows. `match` holds a row's key, and perhaps the version it must still have. */
export interface UpdateRequest {
  readonly table: TableSchema;
  readonly rows: readonly { readonly match: Row; readonly set: Row }[];
}

/** A write to all matching rows. */
export interface WriteWhereRequest extends FilterRequest {
  /** Whether the caller wants the rows, or only their number. */
  readonly returning: boolean;
}

/** The removal of all matching rows. */
export interface DeleteWhereRequest extends WriteWhereRequest {
  /** The tables that have a foreign key to this one, so that an error can name the model in the way. */
  readonly referrers: readonly TableSchema[];
}

/** The same change for all matching rows. */
export interface UpdateWhereRequest extends WriteWhereRequest, Assignments {
  /** Applied too, but only to rows in which `set` or `add` changes a value. */
  readonly touch: Assignments;
}

/** How many rows matched, and those rows, in any order, if they were asked for. */
export interface WriteResult {
  readonly count: number;
  readonly rows: readonly Row[];
}

/** An adapter's transactions. Core sends one request at a time for each outermost transaction. */
export interface TransactionSupport {
  /** Begins a transaction, or a savepoint in that of the scope, and resolves to a handle of the adapter's choice. */
  begin(options: BeginOptions, scope: RequestScope): Promise<unknown>;
  commit(transaction: unknown): Promise<void>;
  /** Also undoes the savepoints still open inside. It is called after a failed `commit` too. */
  rollback(transaction: unknown): Promise<void>;
  /** Whether this open transaction keeps all other writes waiting. */
  isOnlyWriter?(transaction: unknown): boolean;
  /**
   * For a transaction that has sent nothing yet: a function that begins it anew, should its next request fail.
   * @internal
   */
  restarterOf?(transaction: unknown): ((signal: AbortSignal | undefined) => Promise<void>) | undefined;
  /**
   * The transactions that these only stand in front of, and whose database they count as.
   * @internal
   */
  readonly base?: TransactionSupport;
}

/** How far a transaction is kept from those beside it. */
export type IsolationLevel = 'read committed' | 'repeatable read' | 'serializable';

/** What a backend is asked for when a transaction begins. One that cannot give as much must refuse. */
export interface BeginOptions {
  /** The least that is wanted. Defaults to the database's own. */
  readonly isolation?: IsolationLevel;
  /** Refuses writes and locks. */
  readonly readOnly?: boolean;
}

/** An adapter's control of tables. */
export interface SchemaSupport {
  /** Adds the missing tables, columns, indexes and constraints, and drops nothing. */
  sync(tables: readonly TableSchema[], scope: RequestScope): Promise<void>;
  hasTable(table: TableSchema, scope: RequestScope): Promise<boolean>;
}

/** Lets an adapter's type say which repository it gives for a model: `repository` may refer to `this['model']`. */
export interface RepositoryKind {
  readonly model: NonNullable<unknown>;
  readonly repository: unknown;
}

/**
 * What a backend gives to Decorm. It stores and fetches rows and enforces their constraints; every other rule has been
 * applied before a request arrives. Each call is all or nothing; in a transaction, a failure is always followed by a
 * rollback. Failures are raised through `BackendErrors`, with `index` set to the position of the row at fault.
 */
export interface Adapter {
  select(request: SelectRequest, scope: RequestScope): Promise<readonly Row[]>;
  count(request: FilterRequest, scope: RequestScope): Promise<number>;
  aggregate(request: AggregateRequest, scope: RequestScope): Promise<readonly Row[]>;
  /** Other requests must work while it is open. Where there is none, `stream` selects the keys and fetches by them. */
  openCursor?(request: SelectRequest, scope: RequestScope): Promise<Cursor | undefined>;
  /** Serves `repository.explain()`. */
  explain?(request: ExplainRequest, scope: RequestScope): Promise<Explanation | undefined>;
  /** Resolves to the rows as stored, in the order given. */
  insert(request: InsertRequest, scope: RequestScope): Promise<readonly Row[]>;
  /** Resolves to the rows as stored, in the order given, with undefined where nothing matched. */
  update(request: UpdateRequest, scope: RequestScope): Promise<readonly (Row | undefined)[]>;
  updateWhere(request: UpdateWhereRequest, scope: RequestScope): Promise<WriteResult>;
  deleteWhere(request: DeleteWhereRequest, scope: RequestScope): Promise<WriteResult>;
  readonly transactions: TransactionSupport;
  readonly schema: SchemaSupport;
  /**
   * Each request waits for a server. Reads by key from one tick are then sent as one, and outside a transaction a query's
   * includes are sent side by side.
   */
  readonly hasLatency?: boolean;
  /** Rows, by model name, that the Database creates with their tables before its first call. */
  readonly seed?: Readonly<Record<string, readonly object[]>>;
  /** The subclass of `Repository` that `db.repository()` makes for this backend. */
  readonly repositoryClass?: abstract new (...args: never[]) => object;
  /** Only carries the type of that subclass; it is never set. */
  readonly repositoryKind?: RepositoryKind;
  /** @internal */
  readonly server?: Server;
  /** @internal */
  readonly farSide?: FarSide;
  /**
   * It cannot compute a column that is `dbGenerated`.
   * @internal
   */
  readonly lacksSql?: boolean;
  /** Resolves if the backend answers. */
  ping?(scope: RequestScope): Promise<void>;
  /** Ends its connections at once. The Database has already waited for running work. */
  close(): Promise<void>;
}
