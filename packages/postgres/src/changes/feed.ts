import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionError, type RequestScope } from 'decorm';
import { type ChangeFeed, ChangeSet, hubOf, reportFailure, untilAborted } from 'decorm/internal';
import { quote } from 'decorm/internal/sql';
import type { Client } from 'pg';
import type { Connections } from '../connections';
import { callBack } from '../done';
import { translate } from '../errors';
import { clientLike } from '../server';
import { payloadsOf, readPayload } from './payloads';

const NOTIFY = 'SELECT pg_notify($1, payload) FROM unnest($2::text[]) payload';

/** A silent loss is noticed within twice that. */
const HEARTBEAT_MILLISECONDS = 5000;
const ECHO_MILLISECONDS = 2000;
const RETRY_MILLISECONDS = { first: 50, longest: 2000 };

/** Changes by LISTEN and NOTIFY. It listens on a connection of its own, from first need until it is closed. */
export class Notifications implements ChangeFeed {
  isListening = false;
  readonly #id = randomUUID().replaceAll('-', '');
  readonly #closing = new AbortController();
  #running: Promise<void> | undefined;
  #firstAttempt: Promise<void> | undefined;

  constructor(
    readonly connections: Connections,
    readonly channel: string,
    /** Where to listen, if not at the primary. */
    readonly url: string | undefined,
  ) {}

  /** A commit that was in doubt may take place after its caller has given up, so its notice must not pass for known. */
  get #sender(): string {
    return `${this.#id}.${this.connections.failedCommitCount}`;
  }

  announce(changes: ChangeSet, scope: RequestScope): Promise<void> {
    return this.#notify(this.channel, payloadsOf(this.#sender, changes), scope);
  }

  listen(): Promise<void> | undefined {
    if (!this.#running)
      this.#firstAttempt = new Promise((resolve) => void (this.#running = this.#keepListening(resolve)));
    return this.#firstAttempt;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#running;
  }

  async #notify(channel: string, payloads: string[], scope: RequestScope): Promise<void> {
    const config = { text: NOTIFY, values: [channel, payloads] };
    await this.connections.use(scope, (lease, done) => callBack(lease.query(config, { signal: scope.signal }), done));
  }

  async #keepListening(onAttempted: () => void): Promise<void> {
    const { signal } = this.#closing;
    const attempted = (): void => ((this.#firstAttempt = undefined), onAttempted());
    // So that `#firstAttempt` is there before it can be cleared.
    await Promise.resolve();
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        await this.#listenUntilLost(() => {
          // Nobody has read anything before the first attempt has ended.
          if (!this.#firstAttempt) void hubOf(this.connections).publish(ChangeSet.ANYTHING);
          [this.isListening, failures] = [true, 0];
          attempted();
        });
      } catch (error) {
        if (failures === 0 && !signal.aborted) reportFailure(this.connections, deafness(error));
      }
      this.isListening = false;
      attempted();
      const delay = Math.min(RETRY_MILLISECONDS.first * 2 ** failures, RETRY_MILLISECONDS.longest);
      await sleep((delay * (1 + Math.random())) / 2, undefined, { signal, ref: false }).catch(() => undefined);
    }
    attempted();
  }

  async #listenUntilLost(onListening: () => void): Promise<never> {
    const lost = new AbortController();
    const { signal } = lost;
    const onClose = (): void => lost.abort();
    this.#closing.signal.addEventListener('abort', onClose);
    let client: Client | undefined;
    try {
      // It may find that there is a new primary.
      await untilAborted(this.#notify(this.#echoChannel, [], { signal }), signal);
      const { connections, url } = this;
      const settings = { query_timeout: HEARTBEAT_MILLISECONDS, connectionTimeoutMillis: HEARTBEAT_MILLISECONDS };
      client = clientLike(connections.pool, { ...settings, ...(url !== undefined && { connectionString: url }) });
      client.on('error', (error) => lost.abort(error));
      await untilAborted(this.#setUp(client, signal), signal);
      (client as Client & { unref(): void }).unref();
      onListening();
      for (const { pool } = connections; ;) {
        await untilAborted(sleep(HEARTBEAT_MILLISECONDS, undefined, { signal, ref: false }), signal);
        await untilAborted(client.query('SELECT 1'), signal);
        if (url === undefined && connections.pool !== pool) throw new Error('another server has become the primary');
      }
    } finally {
      this.#closing.signal.removeEventListener('abort', onClose);
      lost.abort();
      // A polite end would wait for a server that may be gone.
      void client?.end();
      client?.connection.stream.destroy();
    }
  }

  get #echoChannel(): string {
    return `decorm_echo_${this.#id}`;
  }

  /** Behind a pooler in transaction mode LISTEN succeeds and then hears nothing, so it first has to hear its own call. */
  async #setUp(client: Client, signal: AbortSignal): Promise<void> {
    const echo = new Promise<boolean>((resolve) => {
      client.on('notification', ({ channel, payload = '' }) => {
        if (channel !== this.channel) return resolve(true);
        const { from, changes } = readPayload(payload);
        if (from !== this.#sender) void hubOf(this.connections).publish(changes);
      });
    });
    await client.connect();
    await client.query(`LISTEN ${this.#echoChannel}`);
    await this.#notify(this.#echoChannel, [''], { signal });
    const isHeard = await Promise.race([echo, sleep(ECHO_MILLISECONDS, false, { signal })]);
    await client.query(`UNLISTEN ${this.#echoChannel}`);
    if (!isHeard) {
      throw new ConnectionError(
        'No notification arrives. Behind a pooler such as PgBouncer, give changes: { url } with a URL of the server itself.',
      );
    }
    await client.query(`LISTEN ${quote(this.channel)}`);
  }
}

function deafness(error: unknown): ConnectionError {
  const cause = translate(error);
  return new ConnectionError(
    `The changes of other processes cannot be heard, so live queries wait and the cache is not used. ${cause.message}`,
    { cause },
  );
}
