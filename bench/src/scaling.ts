// How the time of bulk work grows with ten times the rows, on one backend.
import { GCProfiler } from 'node:v8';
import { belongsTo, column, Database, hasMany, id, Model, model, Op, type Related, required, version } from 'decorm';
import { sql, type SqlAdapter } from 'decorm/sql';
import { answerWith } from './child';
import type { Backend } from './contender';
import { adapterFor } from './contenders/decorm';
import { medianOf } from './statistics';

interface Time {
  readonly whole: number;
  /** Less the pauses of the garbage collector. */
  readonly working: number;
}

/** By job, the time for the larger number of rows over that for the smaller, and the larger's in milliseconds. */
export type Growth = Record<string, Time & { readonly milliseconds: number }>;

const [backend, place, ...counts] = process.argv.slice(2) as [Backend, string, ...string[]];
const [FEW, ROUNDS] = counts.map(Number);
const WARM_UP_ROUNDS = 1;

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

const range = (first: number, count: number): number[] => Array.from({ length: count }, (_key, i) => first + i);

async function timesFor(db: Database, count: number): Promise<Record<string, Time>> {
  const [shelves, books] = [db.repository(Shelf), db.repository(Book)];
  const times: Record<string, Time> = {};
  const timed = async <T>(name: string, job: () => Promise<T>, expected: number): Promise<T> => {
    const profiler = new GCProfiler();
    profiler.start();
    const start = performance.now();
    const result = await job();
    const whole = performance.now() - start;
    const paused = profiler.stop().statistics.reduce((sum, { cost }) => sum + cost / 1000, 0);
    times[name] = { whole, working: whole - paused };
    if ((Array.isArray(result) ? result.length : result) !== expected) throw new Error(`${name} missed some rows.`);
    return result;
  };
  const bookOf = (key: number): Partial<Book> => ({ id: key, title: `Book ${key}`, shelfId: 1 + (key % shelfCount) });
  const shelfCount = count / 5;
  await shelves.createAll(range(1, shelfCount).map((key) => ({ id: key, label: `Shelf ${key}` })));

  const fresh = range(1, count).map(bookOf);
  const created = await timed('create', () => books.createAll(fresh), count);
  for (const book of created) book.title += ', revised';
  await timed('update', () => books.updateAll(created), count);
  const halfNew = range(1 + count / 2, count).map(bookOf);
  await timed('upsert', () => books.upsertAll(halfNew), count);
  const surplus = range(1 + count, count / 2);
  await timed('delete', () => books.deleteAll(surplus), count / 2);
  await timed('include', () => shelves.find({ include: { books: true } }), shelfCount);
  await timed('cascade', () => shelves.deleteWhere(Op.all), shelfCount);
  if ((await books.count()) > 0) throw new Error('The cascade left some rows.');
  // Else each run would wade through the dead rows of those before it.
  if (backend === 'postgres') await (db.adapter as SqlAdapter).execute(sql`TRUNCATE book, shelf`);
  return times;
}

answerWith(async (): Promise<Growth> => {
  const db = new Database({ adapter: adapterFor(backend, place), models: [Shelf, Book] });
  await db.syncSchema();
  const rounds: { few: Record<string, Time>[]; many: Record<string, Time> }[] = [];
  for (let round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++) {
    // Ten small runs, so that both sides have as many rows.
    const few: Record<string, Time>[] = [];
    for (let run = 0; run < 10; run++) few.push(await timesFor(db, FEW));
    rounds.push({ few, many: await timesFor(db, 10 * FEW) });
  }
  await db.close();
  const growthOf = (job: string, kind: keyof Time): number =>
    medianOf(
      rounds
        .slice(WARM_UP_ROUNDS)
        .map(({ few, many }) => (10 * many[job][kind]) / few.reduce((sum, times) => sum + times[job][kind], 0)),
    );
  const figuresOf = (job: string): Growth[string] => ({
    whole: growthOf(job, 'whole'),
    working: growthOf(job, 'working'),
    milliseconds: medianOf(rounds.slice(WARM_UP_ROUNDS).map(({ many }) => many[job].whole)),
  });
  return Object.fromEntries(Object.keys(rounds[0].many).map((job) => [job, figuresOf(job)]));
});
