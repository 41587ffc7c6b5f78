import { ConnectionError } from 'decorm';
import { type Interests, timeOrderedUuid, type Values } from 'decorm/internal';
import { errorOfProblem, type Problem } from '../wire/problems';
import { jsonOf, resultOf, type Transport } from './transport';

/** Three of the server's heartbeats. */
const SILENCE_MILLISECONDS = 45_000;

type Outcome = { readonly result: unknown } | { readonly error: unknown };

/** What one live query of this process has asked for. */
interface Follower {
  readonly query: string;
  readonly wake: () => void;
  /** The load that it serves now. */
  interests: Interests;
  /** What has come since its last load. */
  news?: Outcome;
  /** Set while a load waits for the server. */
  settle?: (outcome: Outcome) => void;
}

/**
 * The live queries that go out with one set of headers. They share a connection, since a browser gives a page only six.
 * A load takes what the server has pushed, or else connects anew; a live query retries by itself, and so reconnects.
 */
class Stream {
  /** By the function that wakes each, which is the same for all loads of one live query. */
  readonly #followers = new Map<unknown, Follower>();
  readonly #id = timeOrderedUuid();
  #connection: AbortController | undefined;
  #isOpening = false;

  constructor(
    readonly transport: Transport,
    readonly headers: Readonly<Record<string, string>>,
    readonly onIdle: () => void,
  ) {}

  async load(query: string, interests: Interests): Promise<unknown> {
    const { wake } = interests;
    const earlier = this.#followers.get(wake);
    const follower: Follower = earlier?.query === query ? earlier : { query, wake, interests };
    const { news } = follower;
    this.#followers.set(wake, Object.assign(follower, { interests, news: undefined }));
    const coming = news ?? new Promise<Outcome>((resolve) => (follower.settle = resolve));
    interests.whenDropped(() => {
      if (this.#followers.get(wake)?.interests !== interests) return;
      this.#followers.delete(wake);
      follower.settle?.({ error: new ConnectionError('The live query has been closed.') });
      this.#reopen();
    });
    if (!news) this.#reopen();
    const outcome = await coming;
    if ('error' in outcome) throw outcome.error;
    return outcome.result;
  }

  /** The changes of one tick share a connection. */
  #reopen(): void {
    this.#connection?.abort();
    this.#connection = undefined;
    if (this.#isOpening) return;
    this.#isOpening = true;
    setTimeout(() => {
      this.#isOpening = false;
      if (this.#followers.size === 0) this.onIdle();
      else void this.#connect((this.#connection = new AbortController()), [...this.#followers.values()]);
    });
  }

  async #connect(connection: AbortController, followers: readonly Follower[]): Promise<void> {
    const { signal } = connection;
    const queries = [...new Set(followers.map(({ query }) => query))];
    const body = { id: this.#id, queries: queries.map((query) => JSON.parse(query) as unknown) };
    const headers = { ...this.headers, accept: 'text/event-stream' };
    const tell = (outcome: Outcome, query?: string): void => {
      for (const follower of signal.aborted ? [] : followers)
        if ((query ?? follower.query) === follower.query) deliver(follower, outcome);
    };
    try {
      await this.transport.send(
        { method: 'POST', path: '/-/watch', body, headers, signal },
        async (response, extend) => {
          if (!response.ok) resultOf({ response, body: jsonOf(await response.text()) });
          for await (const { event, data } of eventsOf(response, () => extend(SILENCE_MILLISECONDS))) {
            if (event === 'end') return;
            const outcome =
              event === 'result' ? { result: data.result } : { error: errorOfProblem(data.problem as Problem) };
            tell(outcome, queries[data.query as number] ?? '');
          }
          throw new ConnectionError('The connection for live queries was lost. It is tried again.');
        },
      );
      // The server wants to see credentials again, which each live query's next load asks for.
      for (const follower of signal.aborted ? [] : followers) {
        if (follower.settle)
          deliver(follower, { error: new ConnectionError('The server ended the live query. It is tried again.') });
        else Object.assign(follower, { news: undefined }).wake();
      }
    } catch (error) {
      tell({ error });
    }
  }
}

function deliver(follower: Follower, outcome: Outcome): void {
  const { settle } = follower;
  follower.settle = undefined;
  if (settle) settle(outcome);
  else Object.assign(follower, { news: outcome }).wake();
}

async function* eventsOf({ body }: Response, onData: () => void): AsyncGenerator<{ event: string; data: Values }> {
  const reader = (body as ReadableStream<Uint8Array> | null)?.getReader();
  const decoder = new TextDecoder();
  let rest = '';
  for (let chunk; reader && !(chunk = await reader.read()).done;) {
    onData();
    const blocks = (rest + decoder.decode(chunk.value, { stream: true })).split('\n\n');
    rest = blocks.pop() ?? '';
    for (const block of blocks) {
      const [, event, data = ''] = /^event: (result|problem|end)\ndata: (.*)$/s.exec(block) ?? [];
      if (event) yield { event, data: JSON.parse(data) as Values };
    }
  }
}

/** Callers with other headers may be other users, and so get a stream of their own. */
export class LiveStreams {
  readonly #byHeaders = new Map<string, Stream>();

  constructor(readonly transport: Transport) {}

  load(query: Values, headers: Readonly<Record<string, string>>, interests: Interests): Promise<unknown> {
    const identity = JSON.stringify(headers);
    const stream =
      this.#byHeaders.get(identity) ?? new Stream(this.transport, headers, () => this.#byHeaders.delete(identity));
    this.#byHeaders.set(identity, stream);
    return stream.load(JSON.stringify(query), interests);
  }
}
