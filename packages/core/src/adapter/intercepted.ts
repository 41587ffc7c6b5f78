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
} from './adapter';

export type ReadExchange =
  | { readonly method: 'select' | 'openCursor'; readonly request: SelectRequest }
  | { readonly method: 'explain'; readonly request: ExplainRequest }
  | { readonly method: 'count'; readonly request: FilterRequest }
  | { readonly method: 'aggregate'; readonly request: AggregateRequest };

export type WriteExchange =
  | { readonly method: 'insert'; readonly request: InsertRequest }
  | { readonly method: 'update'; readonly request: UpdateRequest }
  | { readonly method: 'updateWhere'; readonly request: UpdateWhereRequest }
  | { readonly method: 'deleteWhere'; readonly request: DeleteWhereRequest };

/** A request about rows, with the adapter's method that takes it. */
export type Exchange = ReadExchange | WriteExchange;

export type Answerer = (exchange: Exchange, scope: RequestScope) => Promise<unknown>;

export function isWrite(exchange: Exchange): exchange is WriteExchange {
  const { method } = exchange;
  return method === 'insert' || method === 'update' || method === 'updateWhere' || method === 'deleteWhere';
}

/** An adapter that lacks the method gives undefined. */
export function perform(adapter: Adapter, { method, request }: Exchange, scope: RequestScope): Promise<unknown> {
  return adapter[method]?.(request as never, scope) ?? Promise.resolve(undefined);
}

/** An adapter whose requests about rows all go to one function, and whose other work is that of the adapter inside. */
export class Intercepted implements Adapter {
  readonly transactions: TransactionSupport;
  readonly schema: SchemaSupport;
  readonly #inner: Omit<Adapter, Exchange['method']>;
  readonly #answer: Answerer;

  constructor(inner: Omit<Adapter, Exchange['method']>, answer: Answerer) {
    this.transactions = inner.transactions;
    this.schema = inner.schema;
    this.#inner = inner;
    this.#answer = answer;
  }

  select(request: SelectRequest, scope: RequestScope): Promise<readonly Row[]> {
    return this.#answer({ method: 'select', request }, scope) as Promise<Row[]>;
  }

  count(request: FilterRequest, scope: RequestScope): Promise<number> {
    return this.#answer({ method: 'count', request }, scope) as Promise<number>;
  }

  aggregate(request: AggregateRequest, scope: RequestScope): Promise<readonly Row[]> {
    return this.#answer({ method: 'aggregate', request }, scope) as Promise<Row[]>;
  }

  openCursor(request: SelectRequest, scope: RequestScope): Promise<Cursor | undefined> {
    return this.#answer({ method: 'openCursor', request }, scope) as Promise<Cursor | undefined>;
  }

  explain(request: ExplainRequest, scope: RequestScope): Promise<Explanation | undefined> {
    return this.#answer({ method: 'explain', request }, scope) as Promise<Explanation | undefined>;
  }

  insert(request: InsertRequest, scope: RequestScope): Promise<readonly Row[]> {
    return this.#answer({ method: 'insert', request }, scope) as Promise<Row[]>;
  }

  update(request: UpdateRequest, scope: RequestScope): Promise<readonly (Row | undefined)[]> {
    return this.#answer({ method: 'update', request }, scope) as Promise<Row[]>;
  }

  updateWhere(request: UpdateWhereRequest, scope: RequestScope): Promise<WriteResult> {
    return this.#answer({ method: 'updateWhere', request }, scope) as Promise<WriteResult>;
  }

  deleteWhere(request: DeleteWhereRequest, scope: RequestScope): Promise<WriteResult> {
    return this.#answer({ method: 'deleteWhere', request }, scope) as Promise<WriteResult>;
  }

  async ping(scope: RequestScope): Promise<void> {
    await this.#inner.ping?.(scope);
  }

  close(): Promise<void> {
    return this.#inner.close();
  }
}
