import { belongsTo, column, Database, hasMany, id, Model, model, Op, type Related, required, version } from 'decorm';
import { sql, type SqlAdapter } from 'decorm/sql';
import type { Backend } from '../contender';
import { adapterFor } from '../contenders/decorm';
import type { Shelving } from './shelving';

@model()
class Shelf extends Model {
  @id() @column('integer') id!: number;
  @required() @column('string') label!: string;
  @version() version!: number;
  @hasMany(() => Book) books?: Book[];
}

@model()
class Book extends Model {
  @id() @column('integer') id!: number;
  @required() @column('string') title!: string;
  @column('integer') shelfId?: number;
  @belongsTo(() => Shelf, { onDelete: 'cascade' }) shelf?: Related<Shelf>;
  @version() version!: number;
}

export async function withDecorm(backend: Backend, place: string): Promise<Shelving> {
  const db = new Database({ adapter: adapterFor(backend, place), models: [Shelf, Book] });
  await db.syncSchema();
  const [shelves, books] = [db.repository(Shelf), db.repository(Book)];
  return {
    addShelves: (rows) => shelves.createAll(rows),
    create: (rows) => books.createAll(rows),
    update: (rows) => books.updateAll(rows),
    upsert: (rows) => books.upsertAll(rows),
    delete: (keys) => books.deleteAll(keys),
    include: () => shelves.find({ include: { books: true } }),
    cascade: () => shelves.deleteWhere(Op.all),
    countBooks: () => books.count(),
    // Else each run would wade through the dead rows of those before it.
    tidy: () => backend === 'postgres' && (db.adapter as SqlAdapter).execute(sql`TRUNCATE book, shelf`),
    close: () => db.close(),
  };
}
