import { ConnectionError, ModelDefinitionError, type RepositoryKind } from 'decorm';
import { checkOptions, hubOf, isDuration, isList, isObject } from 'decorm/internal';
import type { SqlAdapter } from 'decorm/sql';
import type pg from 'pg';
import type { Pool, PoolConfig } from 'pg';
import type * as Feed from './changes/feed';
import { Connections } from './connections';
import type { ChangesOptions, PoolStats, PostgresOptions, PostgresPool } from './options';
import { PostgresDatabase } from './postgres-adapter';
import type { PostgresRepository } from './postgres-repository';
import type * as Replicas from './replicas/connections';
import { socketFor } from './socket';

/** Makes `db.repository()` a PostgresRepository. */
export interface PostgresRepositoryKind extends RepositoryKind {
  readonly repository: PostgresRepository<this['model']>;
}

/** What `postgres()` gives. */
export interface PostgresAdapter extends SqlAdapter {
  readonly repositoryKind?: PostgresRepositoryKind;
  /** The state of each server's pool, in the order of the URLs. */
  poolStats(): PoolStats[];
}

const OPTIONS = ['connectionTimeout', 'statementTimeout', 'prepare', 'changes'];
const OWN_POOL_OPTIONS = ['poolSize', 'ssl', 'replicas', 'maxLag'];

/* eslint-disable @typescript-eslint/no-require-imports -- a program loads only what its options need */

/**
 * A PostgreSQL database, by its URL or through a pool of your own, which `db.close()` then leaves open.
 * Without either, pg's `PG*` environment variables say where it is.
 *
 * @example
 * const db = new Database({ adapter: postgres('postgres://app@localhost/app'), models: [User] });
 */
export function postgres(source?: string | PostgresPool, options: PostgresOptions = {}): PostgresAdapter {
  const pool = isObject(source) && typeof source.totalCount === 'number' ? (source as unknown as Pool) : undefined;
  const known = pool ? OPTIONS : [...OPTIONS, ...OWN_POOL_OPTIONS];
  checkOptions(pool ? 'postgres() with a pool of your own' : 'postgres()', options, known, ModelDefinitionError);
  const { poolSize = 10, connectionTimeout = pool?.options.connectionTimeoutMillis || 10_000, maxLag = 5000 } = options;
  const { statementTimeout, ssl, prepare = true, changes = false, replicas = [] } = options;
  if (![poolSize, connectionTimeout, statementTimeout ?? 1, maxLag].every((value) => isDuration(value))) {
    throw new ModelDefinitionError("postgres()'s poolSize, maxLag and timeouts must be whole numbers above 0.");
  }
  if (typeof prepare !== 'boolean') throw new ModelDefinitionError("postgres()'s prepare must be true or false.");
  if ((pool?.options as { binary?: boolean } | undefined)?.binary) {
    throw new ModelDefinitionError('postgres() reads values as text, so it cannot use a pool with the option binary.');
  }
  if (!pool && source !== undefined && !isUrl(source)) {
    throw new ConnectionError(
      'postgres() takes a URL such as postgres://user:password@host/database, or a Pool of pg.',
    );
  }
  if (!isList(replicas) || !replicas.every(isUrl))
    throw new ConnectionError("postgres()'s replicas must be a list of URLs such as postgres://user@host/database.");

  const poolFor = (url: string | undefined, own?: PoolConfig): Pool =>
    new (require('pg') as typeof pg).Pool({
      connectionString: url,
      max: poolSize,
      connectionTimeoutMillis: connectionTimeout,
      allowExitOnIdle: true,
      keepAlive: true,
      stream: socketFor,
      ...(ssl !== undefined && { ssl }),
      ...own,
    });
  const [url, waits] = [source as string | undefined, { connectionTimeout, statementTimeout }];
  const connections =
    replicas.length === 0
      ? new Connections(pool ?? poolFor(url), !pool, waits)
      : new (require('./replicas/connections') as typeof Replicas).ReplicatedConnections(
          url,
          replicas,
          poolFor,
          waits,
          maxLag,
        );
  const feed = changes === false ? undefined : feedOf(connections, changes === true ? {} : changes);
  hubOf(connections).feed = feed;
  return new PostgresDatabase(connections, prepare, feed);
}

/** pg would take any other text for the name of a database, and repeat it, password and all, in its error. */
function isUrl(source: unknown): boolean {
  return typeof source === 'string' && /^(postgres(ql)?:\/\/|socket:|\/)/i.test(source);
}

function feedOf(connections: Connections, options: ChangesOptions): Feed.Notifications {
  checkOptions("postgres()'s changes", options, ['channel', 'url'], ModelDefinitionError);
  const { channel = 'decorm_changes', url } = options;
  if (typeof channel !== 'string' || !/^\w{1,63}$/.test(channel) || (url !== undefined && !isUrl(url))) {
    throw new ModelDefinitionError(
      'The channel of changes must be up to 63 letters, digits and "_", and its url start with postgres://.',
    );
  }
  return new (require('./changes/feed') as typeof Feed).Notifications(connections, channel, url);
}
