import type { IncomingMessage, ServerResponse } from 'node:http';
import { ModelDefinitionError, QueryError } from 'decorm';
import { isBytes, kindOf } from 'decorm/internal';
import { arrivals } from './caller';
import { problemResponse } from './responses';

/** Takes Node's request and response. Naming their types would have a browser's project install those of Node. */
export type NodeListener = (request: { readonly headers: object }, response: { statusCode: number }) => void;

/** With what Express adds. */
type Incoming = IncomingMessage & { originalUrl?: string; baseUrl?: string; ip?: string; body?: unknown };

/** How long a refused client may go on sending, so that it gets to read the refusal. */
const LINGER_MILLISECONDS = 2000;

/**
 * Fits a handler to `node:http`, or to Express.
 *
 * @example
 * app.use('/api', toNodeListener(handler));
 */
export function toNodeListener(handler: (request: Request) => Promise<Response>): NodeListener {
  if (typeof handler !== 'function')
    throw new ModelDefinitionError(`toNodeListener takes what createHandler gave, not ${kindOf(handler)}.`);
  return (request, response) => {
    const [incoming, outgoing] = [request as IncomingMessage, response as ServerResponse];
    const left = new AbortController();
    outgoing.once('close', () => left.abort());
    void (async () => handler(requestOf(incoming, left.signal)))()
      .catch((error: unknown) => problemResponse(error, console.error))
      .then((answer) => send(answer, outgoing, left.signal))
      .then(
        () => dropRest(incoming),
        () => outgoing.destroy(),
      );
  };
}

function requestOf(incoming: Incoming, signal: AbortSignal): Request {
  const { method = 'GET', socket, originalUrl = incoming.url ?? '/' } = incoming;
  try {
    const headers = new Headers();
    for (const [name, value = ''] of Object.entries(incoming.headers)) {
      if (!name.startsWith(':')) for (const one of [value].flat()) headers.append(name, one);
    }
    // Only the origin is taken from Host, which a caller could otherwise use to move the path.
    const { origin } = new URL(`${'encrypted' in socket ? 'https' : 'http'}://${incoming.headers.host ?? 'localhost'}`);
    const body = method === 'GET' || method === 'HEAD' ? null : bodyOf(incoming, headers);
    const url = originalUrl.startsWith('/') ? origin + originalUrl : originalUrl;
    const init = { method, headers, body, signal, duplex: 'half' as const };
    const request = new Request(url, init);
    arrivals.set(request, { address: incoming.ip ?? socket.remoteAddress, mount: incoming.baseUrl ?? '' });
    return request;
  } catch {
    throw new QueryError("The request's method, host, path or headers are malformed.");
  }
}

function bodyOf(incoming: Incoming, headers: Headers): RequestInit['body'] {
  if (incoming.readableEnded) {
    // A body parser in front has read and inflated it.
    for (const name of ['content-length', 'content-encoding']) headers.delete(name);
    const { body } = incoming;
    if (isBytes(body)) return new Uint8Array(body);
    return typeof body === 'string' ? body : (JSON.stringify(body) ?? '');
  }
  const chunks = incoming.iterator({ destroyOnReturn: false }) as AsyncIterableIterator<Uint8Array>;
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const chunk = await chunks.next();
    if (chunk.done) controller.close();
    else controller.enqueue(chunk.value);
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

async function send(response: Response, outgoing: ServerResponse, left: AbortSignal): Promise<void> {
  outgoing.statusCode = response.status;
  for (const [name, value] of response.headers) {
    if (name === 'set-cookie') outgoing.appendHeader(name, value);
    else outgoing.setHeader(name, value);
  }
  const reader = (response.body as ReadableStream<Uint8Array> | null)?.getReader();
  let resume = (): void => undefined;
  const stop = (): void => (resume(), void reader?.cancel().catch(() => undefined));
  if (left.aborted) return stop();
  left.addEventListener('abort', stop);
  outgoing.on('drain', () => resume());
  for (let chunk; reader && !(chunk = await reader.read()).done;) {
    if (!outgoing.write(chunk.value) && !left.aborted) await new Promise<void>((resolve) => (resume = resolve));
  }
  outgoing.end();
}

/** A body that was refused is not read to its end, however long that is. */
function dropRest(incoming: IncomingMessage): void {
  if (incoming.complete || incoming.destroyed) return;
  const timer = setTimeout(() => incoming.socket.destroy(), LINGER_MILLISECONDS).unref();
  incoming
    .removeAllListeners('readable')
    .once('end', () => clearTimeout(timer))
    .resume();
}
