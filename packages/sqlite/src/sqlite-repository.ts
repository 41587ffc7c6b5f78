import type { Context } from 'decorm';
import { SqlRepository } from 'decorm/internal/sql';

/** A repository on `sqlite()`, which can also read models by raw SQL. */
export class SqliteRepository<M extends object, C = Context> extends SqlRepository<M, C> {}
