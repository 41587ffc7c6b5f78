import { ConnectionError, ModelDefinitionError, type RepositoryKind } from 'decorm';
import { checkOptions, isDuration, isObject } from 'decorm/internal';
import type { SqlAdapter } from 'decorm/sql';
import type pg from 'pg';
import type { Pool } from 'pg';
import { Connections } from './connections';
import type { PostgresOptions, PostgresPool } from './options';
import { PostgresDatabase } from './postgres-adapter';
import type { PostgresRepository } from './postgres-repository';

/** Makes `db.repository()` a PostgresRepository. */
export interface PostgresRepositoryKind extends RepositoryKind {
  readonly repository: PostgresRepository<this['model']>;
}

/** What `postgres()` gives. */
export interface PostgresAdapter extends SqlAdapter {
  readonly repositoryKind?: PostgresRepositoryKind;
}

/**
 * A PostgreSQL database, by its URL or through a pool of your own, which `db.close()` then leaves open.
 * Without either, pg's `PG*` environment variables say where it is.
 *
 * @example
 * const db = new Database({ adapter: postgres('postgres://app@localhost/app'), models: [User] });
 */
export function postgres(source?: string | PostgresPool, options: PostgresOptions = {}): PostgresAdapter {
  const hasPool = isObject(source) && typeof source.totalCount === 'number';
  const known = ['connectionTimeout', 'statementTimeout', 'prepare', ...(hasPool ? [] : ['poolSize', 'ssl'])];
  checkOptions(hasPool ? 'postgres() with a pool of your own' : 'postgres()', options, known, ModelDefinitionError);
  const ownTimeout = hasPool ? (source as unknown as Pool).options.connectionTimeoutMillis : undefined;
  const { poolSize = 10, connectionTimeout = ownTimeout || 10_000, statementTimeout, ssl, prepare = true } = options;
  if (![poolSize, connectionTimeout, statementTimeout ?? 1].every((value) => isDuration(value))) {
    throw new ModelDefinitionError("postgres()'s poolSize and timeouts must be whole numbers above 0.");
  }
  if (typeof prepare !== 'boolean') throw new ModelDefinitionError("postgres()'s prepare must be true or false.");
  if (hasPool && ((source as unknown as Pool).options as { binary?: boolean }).binary) {
    throw new ModelDefinitionError('postgres() reads values as text, so it cannot use a pool with the option binary.');
  }
  const waits = { connectionTimeout, statementTimeout };
  if (hasPool) return new PostgresDatabase(new Connections(source as unknown as Pool, false, waits), prepare);

  // pg would take any other text for the name of a database, and repeat it, password and all, in its error.
  if (source !== undefined && (typeof source !== 'string' || !/^(postgres(ql)?:\/\/|socket:|\/)/i.test(source))) {
    throw new ConnectionError(
      'postgres() takes a URL such as postgres://user:password@host/database, or a Pool of pg.',
    );
  }
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- a program that picks another backend never needs it
  const driver = require('pg') as typeof pg;
  const pool = new driver.Pool({
    connectionString: source,
    max: poolSize,
    connectionTimeoutMillis: connectionTimeout,
    allowExitOnIdle: true,
    keepAlive: true,
    ...(ssl !== undefined && { ssl }),
  });
  return new PostgresDatabase(new Connections(pool, true, waits), prepare);
}
