import type { Adapter, RequestScope, WriteResult } from '../adapter/adapter';
import { type Exchange, perform } from '../adapter/intercepted';
import type { Trace } from '../adapter/trace';
import { currentFrame, type Frame, inFrame, outsideTransaction } from '../context/frame';
import type { Origin } from '../pipeline/call';
import { reportingTo } from '../transactions/resource';
import { promised } from '../values/eventual';
import { isList } from '../values/kinds';
import { Listeners } from '../values/listeners';
import type { QueryEvent } from './query-event';
import { recordSpan, registeredProvider } from './spans';
import { valuesOf } from './values';

/** What is known of a request besides its event. */
export interface Observed {
  readonly exchange?: Exchange;
  readonly frame?: Frame;
  readonly origin?: Origin;
  readonly trace: Trace;
  readonly start: number;
}

export interface QueryListener {
  readonly wantsValues: boolean;
  write(event: QueryEvent, observed: Observed): unknown;
}

const OPERATIONS: Readonly<Record<string, QueryEvent['operation']>> = {
  insert: 'insert',
  update: 'update',
  updateWhere: 'update',
  deleteWhere: 'delete',
};

/** Times one Database's requests for its log, its listeners and OpenTelemetry. While there are none, nothing passes here. */
export class Observer {
  readonly listeners = new Listeners<QueryListener>("a Database's queries");

  constructor(
    readonly adapter: Adapter,
    readonly onError: (error: unknown) => unknown,
    readonly makesSpans: boolean,
  ) {}

  get isOn(): boolean {
    return this.listeners.size > 0 || (this.makesSpans && registeredProvider() !== undefined);
  }

  request(adapter: Adapter, exchange: Exchange, scope: RequestScope, frame: Frame, origin?: Origin): Promise<unknown> {
    const operation = OPERATIONS[exchange.method] ?? 'select';
    const words = `${exchange.method} ${exchange.request.table.name}`;
    const send = (trace: Trace): Promise<unknown> => perform(adapter, exchange, { ...scope, trace });
    return this.#timed(operation, words, send, { exchange, frame, origin });
  }

  raw<T>(scope: RequestScope, request: (scope: RequestScope) => Promise<T>): Promise<T> {
    return this.#timed('raw', undefined, (trace) => request({ ...scope, trace }));
  }

  control<T>(command: string, send: () => Promise<T>): Promise<T> {
    return this.#timed('transaction', command, send);
  }

  /** `words` stand in for a statement. Without either, there is nothing to tell. */
  async #timed<T>(
    operation: QueryEvent['operation'],
    words: string | undefined,
    send: (trace: Trace) => Promise<T>,
    about?: Pick<Observed, 'exchange' | 'frame' | 'origin'>,
  ): Promise<T> {
    const observed: Observed = { ...about, trace: { statements: new Set() }, start: performance.now() };
    const { exchange, trace, start } = observed;
    const [outcome] = await Promise.allSettled([promised(() => send(trace))]);
    const statement = trace.statements.size > 0 ? [...trace.statements].join('; ') : words;
    const rows =
      outcome.status === 'fulfilled' ? (exchange ? rowCountOf(exchange, outcome.value) : trace.rows) : undefined;
    if (statement !== undefined) {
      this.#tell(observed, {
        statement,
        operation,
        ...(exchange && { model: exchange.request.table.model }),
        duration: performance.now() - start,
        ...(rows !== undefined && { rows }),
        cached: trace.isCached === true,
        ...(outcome.status === 'rejected' && { error: outcome.reason as unknown }),
      });
    }
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  }

  #tell(observed: Observed, event: QueryEvent): void {
    const { exchange, trace } = observed;
    const provider = this.makesSpans && !event.cached && registeredProvider();
    if (provider)
      void reportingTo(this.onError, () => recordSpan(provider, event, observed, trace.server ?? this.adapter.server));
    // A listener's own calls are no part of the transaction, nor of the live query, that it is told of.
    inFrame({ ...outsideTransaction(currentFrame()), reading: undefined }, () => {
      for (const listener of this.listeners.all()) {
        const own = (): QueryEvent =>
          listener.wantsValues && exchange ? { ...event, values: valuesOf(exchange) } : event;
        void reportingTo(this.onError, () => listener.write(own(), observed));
      }
    });
  }
}

function rowCountOf({ method }: Exchange, result: unknown): number | undefined {
  if (isList(result)) return result.filter((row) => row !== undefined).length;
  return method === 'count' ? 1 : (result as Partial<WriteResult> | undefined)?.count;
}
