import { UnsupportedError } from 'decorm';
import { untilAborted } from 'decorm/internal';
import type * as Driver from 'ioredis';

const CONNECT_MILLISECONDS = 2000;

/** The cache decides when to try again, and nothing may queue up or be sent twice meanwhile. */
const SETTINGS = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  maxRetriesPerRequest: 0,
  connectTimeout: CONNECT_MILLISECONDS,
  commandTimeout: CONNECT_MILLISECONDS,
  disconnectTimeout: 0,
};

type Client = Driver.Redis | Driver.Cluster;

function loadDriver(): typeof Driver {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an optional peer
    return require('ioredis') as typeof Driver;
  } catch (cause) {
    throw new UnsupportedError('redisStore(url) needs the package ioredis. Install it: npm install ioredis', { cause });
  }
}

/** A connection to a server, or to the cluster that it turns out to be in. It is made at first need, and anew once lost. */
export class OwnClient {
  readonly #driver = loadDriver();
  readonly #open = new Set<Client>();
  #connecting: Promise<Client> | undefined;
  /** A cluster's nodes as last seen, since those of the URLs may be the ones that have gone. */
  #known: { readonly nodes: Driver.ClusterNode[]; readonly options: Driver.ClusterOptions } | undefined;
  #isClosed = false;

  constructor(readonly urls: readonly string[]) {}

  async use<T>(work: (client: Client) => Promise<T>): Promise<T> {
    const connecting = (this.#connecting ??= this.#connect());
    try {
      return await work(await connecting);
    } catch (error) {
      // A cluster may have changed, or a connection died in silence.
      if (this.#connecting === connecting) this.#disconnect();
      throw error;
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#disconnect();
  }

  #disconnect(): void {
    this.#connecting = undefined;
    for (const client of this.#open) client.disconnect();
    this.#open.clear();
  }

  async #connect(): Promise<Client> {
    let failure: unknown;
    const known = this.#known;
    const attempts = this.urls.map((url) => (): Promise<Client> => this.#connectTo(url));
    if (known) attempts.push(() => this.#connectToCluster(known.nodes, known.options));
    for (const attempt of attempts) {
      try {
        const client = await attempt();
        // A server closes an idle connection, which is no reason for the next call to fail.
        client.once('end', () => this.#open.has(client) && this.#disconnect());
        return client;
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }

  async #connectTo(url: string): Promise<Client> {
    const { Redis } = this.#driver;
    const server = await this.#opened(new Redis(url, { ...SETTINGS, retryStrategy: () => null }));
    // An account may lack the right to ask.
    const about = await server.info().catch(() => '');
    const [isInCluster, isReadOnly] = [about.includes('cluster_enabled:1'), about.includes('slave_read_only:1')];
    if (!isInCluster && !isReadOnly) return server;
    server.disconnect();
    if (!isInCluster) throw new Error("the server is a read-only replica. Give its primary's URL too.");
    const { host, port, username, password, tls } = server.options;
    // Its connections to single nodes are made at first use, and that first command has to wait for them.
    const redisOptions = { ...SETTINGS, username, password, tls, enableOfflineQueue: true };
    const own = { lazyConnect: true, enableOfflineQueue: false, clusterRetryStrategy: () => null, redisOptions };
    return this.#connectToCluster([{ host, port }], own);
  }

  async #connectToCluster(seeds: Driver.ClusterNode[], options: Driver.ClusterOptions): Promise<Client> {
    const cluster = await this.#opened(new this.#driver.Cluster(seeds, options));
    this.#known = { nodes: cluster.nodes('all').map(({ options: { host, port } }) => ({ host, port })), options };
    return cluster;
  }

  async #opened<C extends Client>(client: C): Promise<C> {
    if (this.#isClosed) throw new Error('the store has been closed.');
    let cause: Error | undefined;
    this.#open.add(client);
    // The call that waits gets only "Connection is closed".
    client.on('error', (error: Error) => (cause ??= error));
    // A cluster that says it is down leaves `connect` pending for good.
    const connecting = untilAborted(client.connect(), AbortSignal.timeout(CONNECT_MILLISECONDS));
    await Promise.resolve(connecting).catch((error: Error) => Promise.reject(cause ?? error));
    return client;
  }
}
