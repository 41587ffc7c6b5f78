import { afterCreate, Context, defineModel, id, version } from 'decorm';
import { postgres } from 'decorm/postgres';
import { afterThisTest, onPostgres, open, synced } from '../../../test/support/backends';
import { integer, numbered, text } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';
import { startProxy } from '../../../test/support/proxy';
import { caughtUp, startReplication } from '../../../test/support/replication';

export const Item = numbered('Item', { name: text(), version: [version()] });
export const Logged = numbered(
  'Logged',
  {},
  afterCreate(() => undefined),
);
export const Server = defineModel('Server', { port: integer(id()) }, { view: true });
export const newCaller = (work) => Context.run({}, work) as any;

export function appOn([primary, ...replicas], options = {}, wrap = (adapter) => adapter) {
  const errors = [];
  const adapter = postgres(primary.url, { replicas: replicas.map(({ url }) => url), maxLag: 60_000, ...options });
  const db: any = open(wrap(adapter), [Item, Logged], { onError: (error) => errors.push(error.message) });
  const port = async (query = {}) => (await db.repository(Server).findOne(query)).port;
  const readsGoTo = (server) => eventually(async () => expect(await port()).toBe(server.port));
  return { db, errors, port, readsGoTo, items: db.repository(Item) };
}

export async function site(count = 1) {
  const servers = await startReplication(count);
  await (await synced(postgres(servers[0].url), [Item, Logged])).close();
  await onPostgres(
    servers[0].url,
    "CREATE VIEW server AS SELECT inet_server_port() AS port; INSERT INTO item (name, version) VALUES ('old', 1)",
  );
  for (const replica of servers.slice(1)) await caughtUp(servers[0], replica);
  return servers;
}

/** The server under the account `plain`, which is no superuser. */
export const asPlain = ({ url }) => ({ url: url.replace('//decorm@', '//plain@') });

/** A proxy for the server, which holds its answers back by so many milliseconds. */
export async function delayed({ url }, delay = 0) {
  const proxy = Object.assign(await startProxy(url), { delay });
  afterThisTest(proxy.stop);
  return proxy;
}
