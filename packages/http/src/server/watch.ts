import { type LiveQuery, QueryError } from 'decorm';
import { checkOptions } from 'decorm/internal';
import { keyOf, listOf, objectOf, queryOf, shapeOf } from './arguments';
import { arrivals, callerName, hasUser } from './caller';
import { probing, whole } from './reads';
import { problemOf, Refusal } from './refusal';
import { PRIVATE } from './responses';
import type { Service } from './service';

/** Proxies close a connection that is silent for long, and a client can tell a dead one by it. */
const HEARTBEAT_MILLISECONDS = 15_000;

/** The open streams of one handler, by client. */
export class Subscriptions {
  readonly #byClient = new Map<string, Map<unknown, EventStream>>();

  constructor(readonly service: Service) {}

  /** A stream that brings the `id` of its client's earlier one takes that one's place. */
  open(request: Request, json: unknown): Response {
    checkOptions('watch', json, ['id', 'queries'], QueryError);
    const { id = {}, queries: given } = objectOf('The body', json);
    const queries = listOf('queries', given);
    if (queries.length === 0) throw new QueryError('"queries" takes at least one query.');
    const client = hasUser() ? `user ${callerName()}` : `address ${arrivals.get(request)?.address}`;
    this.#byClient.get(client)?.get(id)?.end();
    const streams = this.#byClient.get(client) ?? new Map<unknown, EventStream>();
    const { subscriptions } = this.service.limits;
    if ([...streams.values()].reduce((sum, { size }) => sum + size, queries.length) > subscriptions) {
      const message = `A client may have at most ${subscriptions} live queries open. Close some.`;
      throw new Refusal(429, 'TOO_MANY_SUBSCRIPTIONS', message);
    }
    const stream = new EventStream(this.service, queries, () => {
      if (streams.delete(id) && streams.size === 0) this.#byClient.delete(client);
    });
    this.#byClient.set(client, streams.set(id, stream));
    if (request.signal.aborted) stream.end();
    request.signal.addEventListener('abort', stream.end);
    const headers = { 'content-type': 'text/event-stream', 'x-accel-buffering': 'no', ...PRIVATE };
    return new Response(stream.body, { headers: { ...headers, 'cache-control': 'no-store, no-transform' } });
  }
}

/** Starts the live query that `json` asks for, and gives it with the function that turns its results into JSON. */
export function startQuery(service: Service, json: unknown): [LiveQuery<unknown, never>, (result: unknown) => unknown] {
  checkOptions('A live query', json, ['table', 'key', 'filter'], QueryError);
  const { table, key, filter } = objectOf('A live query', json);
  const plan = service.planOf(table);
  const repository = service.repositoryOf(plan);
  const one = (model: unknown): unknown => (model ? service.found(plan, model) : null);
  if (key !== undefined) return [repository.watchOne(keyOf(plan, key), shapeOf(service, plan, filter, true)[0]), one];
  const live = repository.watch(probing(service, queryOf(service, plan, filter), filter));
  return [live, (models) => whole(service, models as unknown[]).map(one)];
}

/** The results of some live queries as server-sent events. */
class EventStream {
  readonly size: number;
  readonly body: ReadableStream<Uint8Array>;
  /** Only the newest event of each query waits for a slow reader. */
  readonly #unsent = new Map<unknown, string>();
  readonly #onEnd: (() => void)[];
  #wakeReader: (() => void) | undefined;
  #hasEnded = false;

  constructor(service: Service, queries: readonly unknown[], release: () => void) {
    this.size = queries.length;
    const heartbeat = setInterval(() => this.#send('heartbeat', ':\n\n'), HEARTBEAT_MILLISECONDS);
    const expiry = setTimeout(this.end, Math.min(service.limits.watchSeconds * 1000, 2 ** 31 - 1));
    this.#onEnd = [release, () => clearInterval(heartbeat), () => clearTimeout(expiry)];
    this.body = new ReadableStream(
      { pull: (controller) => this.#pull(controller), cancel: this.end },
      { highWaterMark: 0 },
    );
    queries.forEach((query, position) => void this.#follow(service, query, position));
  }

  readonly end = (): void => {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    for (const release of this.#onEnd) release();
    this.#send('end', 'event: end\ndata: {}\n\n');
  };

  async #follow(service: Service, json: unknown, query: number): Promise<void> {
    const tell = (event: string, data: object): void =>
      this.#send(query, `event: ${event}\ndata: ${JSON.stringify({ query, ...data })}\n\n`);
    const fail = (error: unknown): void => tell('problem', { problem: problemOf(error, service.report) });
    try {
      const [live, toJson] = startQuery(service, json);
      this.#onEnd.push(() => live.close());
      live.subscribe((result) => {
        try {
          tell('result', { result: toJson(result) });
        } catch (error) {
          fail(error);
        }
      }, fail);
      // Closing the Database closes its live queries, and the stream must not outlast them.
      await new Promise<void>((resolve) =>
        (live as unknown as { whenClosed(release: () => void): void }).whenClosed(resolve),
      );
      this.end();
    } catch (error) {
      fail(error);
    }
  }

  #send(topic: unknown, event: string): void {
    this.#unsent.set(topic, event);
    this.#wakeReader?.();
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    if (this.#unsent.size === 0) await new Promise<void>((resolve) => (this.#wakeReader = resolve));
    const text = [...this.#unsent.values()].join('');
    this.#unsent.clear();
    controller.enqueue(new TextEncoder().encode(text));
    if (this.#hasEnded) controller.close();
  }
}
