import { createServer } from 'node:http';
import { createHandler, http, toNodeListener } from 'decorm/http';
import { afterThisTest, emptyAdapter, open, synced } from '../../../test/support/backends';

/** A real server on loopback. `drop` ends its connections, as a restart would. */
export async function listen(listener, make = createServer) {
  // The client is in this process, so a long synchronous step would have the server hang up just as it sends.
  const server = Object.assign(make(listener), { keepAliveTimeout: 0 });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  afterThisTest(() => new Promise((resolve) => server.close(resolve).closeAllConnections()));
  return {
    url: `http://127.0.0.1:${(server.address() as any).port}`,
    server,
    drop: () => server.closeAllConnections(),
  };
}

export const userOf = (request) => JSON.parse(request.headers.get('x-context') ?? '{}');

export const as = (user, tenant = undefined) => ({ 'x-context': JSON.stringify({ user, tenant }) });

/** A Database behind a handler, with ways to reach it by hand and through `http()`. */
export async function serve(models, { backend = 'memory', unlisted = [], database = {}, ...options }: any = {}) {
  const reported = [];
  const db = await synced(emptyAdapter[backend](), [...models, ...unlisted], {
    onError: (error) => reported.push(error),
    ...database,
  });
  const handler = createHandler(db, { models, context: userOf, ...options });
  const { url, drop } = await listen(toNodeListener(handler));
  const ask = async (method, path, body = undefined, headers = {}) => {
    const response = await fetch(url + path, {
      method,
      headers: { 'content-type': 'application/json', ...as('ann'), ...headers },
      body: typeof body === 'string' || body instanceof Uint8Array ? body : JSON.stringify(body),
    });
    const text = await response.text();
    return { status: response.status, headers: response.headers, text, body: text && JSON.parse(text) };
  };
  const client = (user = 'ann', more = {}) => open(http(url, { headers: as(user), ...more }), [], { onError() {} });
  return { db, handler, url, drop, reported, ask, client };
}

export const filter = (query) => `?filter=${encodeURIComponent(JSON.stringify(query))}`;
