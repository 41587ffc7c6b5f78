import { ModelDefinitionError, type RepositoryKind } from 'decorm';
import { checkOptions, type Snapshots, snapshotsOf } from 'decorm/internal';
import type { SqlAdapter } from 'decorm/sql';
import { Connections } from './connections';
import { cipherKeyOf } from './driver';
import type { SqliteOptions } from './options';
import { snapshotStoreOf } from './snapshots';
import { SqliteDatabase } from './sqlite-adapter';
import type { SqliteRepository } from './sqlite-repository';

/** Makes `db.repository()` a SqliteRepository. */
export interface SqliteRepositoryKind extends RepositoryKind {
  readonly repository: SqliteRepository<this['model']>;
}

/** What `sqlite()` gives. */
export interface SqliteAdapter extends SqlAdapter, Snapshots {
  readonly repositoryKind?: SqliteRepositoryKind;
}

/**
 * A SQLite database in a file, or with `':memory:'` in none. It needs the package better-sqlite3.
 *
 * @example
 * const db = new Database({ adapter: sqlite('app.db'), models: [User] });
 */
export function sqlite(path: string, options: SqliteOptions = {}): SqliteAdapter {
  // The driver takes a missing path for a temporary database, which would lose the data of a misconfigured app.
  if (typeof path !== 'string' || path.trim() === '')
    throw new ModelDefinitionError("sqlite() takes the path of a file, or ':memory:'.");
  checkOptions('sqlite()', options, ['busyTimeout', 'synchronous', 'key'], ModelDefinitionError);
  if (![undefined, 'full', 'normal'].includes(options.synchronous)) {
    throw new ModelDefinitionError("sqlite()'s option `synchronous` must be 'full' or 'normal'.");
  }
  // A key that came out undefined must not mean none.
  const connections = new Connections(path, options, 'key' in options ? cipherKeyOf(options.key) : undefined);
  return Object.assign(new SqliteDatabase(connections), snapshotsOf(connections, snapshotStoreOf(connections)));
}
