import { type Adapter, ConnectionError, Database, type DatabaseOptions, ModelDefinitionError } from 'decorm';
import { checkOptions, DATABASE_OPTIONS, kindOf } from 'decorm/internal';
import type * as Files from 'decorm/files';
import type * as Memory from 'decorm/memory';
import type * as Postgres from 'decorm/postgres';
import type * as Sqlite from 'decorm/sqlite';

/** What `connect()` takes. */
export interface ConnectOptions extends Omit<DatabaseOptions, 'adapter'> {
  /** The `key` of `sqlite()`, which no other backend looks at. */
  sqliteKey?: string | Uint8Array | undefined;
  /** The options of `postgres()`, which no other backend looks at. */
  postgres?: Postgres.PostgresOptions | undefined;
  /** Puts layers around the adapter: `(adapter) => cached(adapter)`. */
  wrap?: ((adapter: Adapter) => Adapter) | undefined;
}

const FORMS = 'postgres://user:password@host/database, sqlite:path, file:path.json or memory:';

/* eslint-disable @typescript-eslint/no-require-imports -- only the chosen backend is loaded */
function adapterFor(
  url: unknown,
  sqliteOptions: Sqlite.SqliteOptions,
  postgresOptions?: Postgres.PostgresOptions,
): Adapter {
  if (typeof url !== 'string' || url.trim() === '') {
    throw new ConnectionError(
      `The database URL is ${url === '' ? 'empty' : kindOf(url)}. If it comes from a variable, set that to ${FORMS}`,
    );
  }
  const [, scheme = '', rest = ''] = /^([a-z][a-z\d+.-]*):(.*)$/is.exec(url.trim()) ?? [];
  const backend = scheme.toLowerCase();
  if (backend === 'postgres' || backend === 'postgresql')
    return (require('decorm/postgres') as typeof Postgres).postgres(url.trim(), postgresOptions);
  if (backend === 'memory' && /^\/*$/.test(rest)) return (require('decorm/memory') as typeof Memory).memory();
  const path = rest.replace(/^\/\/(\/(?=[a-z]:))?/i, '');
  if (backend === 'sqlite' && path !== '')
    return (require('decorm/sqlite') as typeof Sqlite).sqlite(path, sqliteOptions);
  if (backend === 'file' && path !== '')
    return (require('decorm/files') as typeof Files).jsonFile(rest.startsWith('///') ? new URL(url.trim()) : path);
  // The URL is not repeated, since it may hold a password.
  throw new ConnectionError(`The database URL names no backend that Decorm has. Write ${FORMS}`);
}
/* eslint-enable @typescript-eslint/no-require-imports */

/**
 * A Database on the backend that the URL names: `postgres://…`, `sqlite:path`, `file:path.json` or `memory:`. Like any other, it connects
 * at first use.
 *
 * @example
 * const db = await connect(process.env.DATABASE_URL, { models: [User, Post] });
 */
export function connect(url: string | undefined, options: ConnectOptions = {}): Promise<Database> {
  return new Promise((resolve) => {
    checkOptions('connect', options, [...DATABASE_OPTIONS, 'sqliteKey', 'postgres', 'wrap'], ModelDefinitionError);
    const { sqliteKey: key, postgres, wrap = (adapter) => adapter, ...own } = options;
    if (typeof wrap !== 'function')
      throw new ModelDefinitionError("connect's wrap must be a function that gives an adapter.");
    resolve(new Database({ ...own, adapter: wrap(adapterFor(url, 'sqliteKey' in options ? { key } : {}, postgres)) }));
  });
}
