import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/**
 * A proxy on loopback in front of a PostgreSQL server. `onRequest(text, link)` sees what a client sends, and keeps it from
 * the server by returning false. `delay` holds the server's answers back by so many milliseconds, and its refusal too.
 */
export async function startProxy(target) {
  const links = new Set<any>();
  const proxy: any = { url: '', target, links, delay: 0, onRequest: () => true, stop: () => Promise.resolve() };
  const listener = createServer({ noDelay: true }, (client) => {
    const server = new URL(proxy.target);
    const upstream = connect({ host: server.hostname, port: Number(server.port || 5432), noDelay: true });
    let held: Promise<unknown> | undefined;
    const link = {
      /** Drops the connection when the server next answers, and the answer with it. */
      cutsAtAnswer: false,
      /** Holds this connection's answers back until then. */
      holdUntil: (promise) => void (held = promise),
      cut() {
        links.delete(link);
        client.destroy();
        upstream.destroy();
      },
    };
    links.add(link);
    client.on('data', (bytes) => proxy.onRequest(bytes.toString('latin1'), link) === false || upstream.write(bytes));
    const inTurn = (step) => {
      if (!held && !proxy.delay) return step();
      held = Promise.all([held, sleep(proxy.delay)]).then(step);
    };
    upstream.on('data', (bytes) => inTurn(() => (link.cutsAtAnswer ? link.cut() : client.write(bytes))));
    client.on('error', link.cut).on('close', link.cut);
    upstream.on('error', () => inTurn(link.cut)).on('close', () => inTurn(() => client.end()));
  });
  await new Promise<void>((resolve) => listener.listen(0, '127.0.0.1', resolve));
  proxy.url = Object.assign(new URL(target), { hostname: '127.0.0.1', port: (listener.address() as any).port }).href;
  proxy.stop = () => {
    for (const link of links) link.cut();
    return new Promise((resolve) => listener.close(() => resolve()));
  };
  return proxy;
}
