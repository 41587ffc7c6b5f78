import type { Context } from 'decorm';
import { SqlRepository } from 'decorm/internal/sql';

/** A repository on `postgres()`, which can also read models by raw SQL. */
export class PostgresRepository<M extends object, C = Context> extends SqlRepository<M, C> {}
