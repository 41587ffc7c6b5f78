import { ConnectionError, ModelDefinitionError } from 'decorm';
import { checkOptions } from 'decorm/internal';
import type { CacheStore } from 'decorm/layers';
import { OwnClient } from './own-client';

/** A client of the package ioredis or redis, for one server or a cluster. */
export type RedisClient = { get(key: string): Promise<unknown> } & (
  | { psetex(key: string, milliseconds: number, text: string): Promise<unknown> }
  | { pSetEx(key: string, milliseconds: number, text: string): Promise<unknown> }
);

/** What `redisStore()` takes. */
export interface RedisOptions {
  /** What its keys begin with. Defaults to `decorm:`. */
  prefix?: string;
}

/**
 * A store for `cached()` in Redis or Redis Cluster: by a URL, by those of several nodes, or through a client of your own,
 * which `db.close()` then leaves open. A URL needs the package ioredis.
 *
 * @example
 * const adapter = cached(postgres(url), { store: redisStore('redis://localhost:6379') });
 */
export function redisStore(source: string | readonly string[] | RedisClient, options: RedisOptions = {}): CacheStore {
  checkOptions('redisStore()', options, ['prefix'], ModelDefinitionError);
  const { prefix = 'decorm:' } = options;
  if (typeof prefix !== 'string') throw new ModelDefinitionError("redisStore()'s prefix must be a string.");
  const own = isClient(source) ? undefined : new OwnClient(urlsOf(source));
  const use = <T>(work: (client: RedisClient) => Promise<T>): Promise<T> =>
    own?.use(work) ?? work(source as RedisClient);
  return {
    // One command for each, since in a cluster they are on different nodes.
    get: (keys) => use((client) => Promise.all(keys.map((key) => textAt(client, prefix + key)))),
    async set(key, text, milliseconds) {
      // Thrown inside `use`, it would end the connection under the other keys of the same write.
      const refusal = await use((client) => replaceOrRemove(client, prefix + key, text, milliseconds));
      if (refusal) throw refusal;
    },
    close: () => Promise.resolve(own?.close()),
  };
}

function isClient(source: unknown): source is RedisClient {
  const { get, psetex, pSetEx } = Object(source) as Record<string, unknown>;
  return typeof get === 'function' && typeof (pSetEx ?? psetex) === 'function';
}

function urlsOf(source: unknown): string[] {
  const urls: unknown[] = [source].flat();
  const isUrl = (url: unknown): url is string =>
    typeof url === 'string' && /^rediss?:\/\/./i.test(url) && URL.canParse(url);
  if (urls.length > 0 && urls.every(isUrl)) return urls;
  // The text is not repeated, since it may hold a password.
  throw new ConnectionError(
    'redisStore() takes a URL such as redis://user:password@host:6379, a list of them for a cluster, or a client of ioredis or redis.',
  );
}

/** What another program has put there as a list or a hash is no text, and the next write replaces it. */
async function textAt(client: RedisClient, key: string): Promise<string | undefined> {
  try {
    const text = await client.get(key);
    return typeof text === 'string' ? text : undefined;
  } catch (error) {
    if (hasCode(error, 'WRONGTYPE')) return undefined;
    throw error;
  }
}

/** A full server takes no new text but still removes the old, which others would else go on trusting. Gives its refusal. */
async function replaceOrRemove(
  client: RedisClient & { del?(key: string): Promise<unknown> },
  key: string,
  text: string,
  milliseconds: number,
): Promise<Error | undefined> {
  try {
    await ('pSetEx' in client ? client.pSetEx(key, milliseconds, text) : client.psetex(key, milliseconds, text));
    return undefined;
  } catch (error) {
    if (!hasCode(error, 'OOM')) throw error;
    await client.del?.(key);
    return error;
  }
}

function hasCode(error: unknown, code: string): error is Error {
  return String((error as Error | undefined)?.message).startsWith(code);
}
