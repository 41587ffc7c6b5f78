import { oncePer, type Server } from 'decorm/internal';
import type { Client, ClientConfig, Pool } from 'pg';

/** A connection outside the pool, with its settings. It has yet to connect. */
export function clientLike(pool: Pool, changes: ClientConfig = {}): Client {
  const { Client: PoolsClient } = pool as unknown as { Client: typeof Client };
  // The pool keeps the password out of a spread.
  return new PoolsClient({ ...pool.options, password: pool.options.password, ...changes });
}

/** Where a pool connects to, as pg reads that from the URL and the environment. */
export const serverOf = oncePer((pool: Pool): Server => {
  const system = 'postgresql';
  try {
    const client = clientLike(pool);
    const { user, host: address, port, database } = client;
    // They may set a search path or a role.
    const { options } = (client as { connectionParameters?: { options?: string } }).connectionParameters ?? {};
    return { system, address, port, database, identity: JSON.stringify([user, address, port, database, options]) };
  } catch {
    // The first call says what is wrong with the URL.
    return { system, identity: '' };
  }
});
