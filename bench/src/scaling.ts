// How the time of bulk work grows with ten times the rows, on one backend.
import { GCProfiler } from 'node:v8';
import { answerWith } from './child';
import type { Backend } from './contender';
import { withBetterSqlite, withMaps } from './shelving/by-hand';
import { withDecorm } from './shelving/decorm';
import type { BookRow, Shelving } from './shelving/shelving';
import { medianOf } from './statistics';

interface Time {
  readonly whole: number;
  /** Less the pauses of the garbage collector. */
  readonly working: number;
}

/** By job, the time for the larger number of rows over that for the smaller, and the larger's in milliseconds. */
export type Growth = Record<string, Time & { readonly milliseconds: number }>;

const [backend, place, ...numbers] = process.argv.slice(2) as [Backend, string, ...string[]];
const [FEW, ROUNDS, IS_BY_HAND] = numbers.map(Number);
const WARM_UP_ROUNDS = 1;

const range = (first: number, count: number): number[] => Array.from({ length: count }, (_key, i) => first + i);

async function timesFor(shelving: Shelving, count: number): Promise<Record<string, Time>> {
  const times: Record<string, Time> = {};
  const timed = async <T>(name: string, job: () => T | Promise<T>, expected: number): Promise<T> => {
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
  const bookOf = (key: number): BookRow => ({ id: key, title: `Book ${key}`, shelfId: 1 + (key % shelfCount) });
  const shelfCount = count / 5;
  await shelving.addShelves(range(1, shelfCount).map((key) => ({ id: key, label: `Shelf ${key}` })));

  const fresh = range(1, count).map(bookOf);
  const created = await timed('create', () => shelving.create(fresh), count);
  for (const book of created) book.title += ', revised';
  await timed('update', () => shelving.update(created), count);
  const halfNew = range(1 + count / 2, count).map(bookOf);
  await timed('upsert', () => shelving.upsert(halfNew), count);
  const surplus = range(1 + count, count / 2);
  await timed('delete', () => shelving.delete(surplus), count / 2);
  await timed('include', () => shelving.include(), shelfCount);
  await timed('cascade', () => shelving.cascade(), shelfCount);
  if ((await shelving.countBooks()) > 0) throw new Error('The cascade left some rows.');
  await shelving.tidy?.();
  return times;
}

answerWith(async (): Promise<Growth> => {
  const byHand = (): Shelving => (backend === 'memory' ? withMaps() : withBetterSqlite(place));
  const shelving = IS_BY_HAND ? byHand() : await withDecorm(backend, place);
  const rounds: { few: Record<string, Time>[]; many: Record<string, Time> }[] = [];
  for (let round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++) {
    // Ten small runs, so that both sides have as many rows.
    const few: Record<string, Time>[] = [];
    for (let run = 0; run < 10; run++) few.push(await timesFor(shelving, FEW));
    rounds.push({ few, many: await timesFor(shelving, 10 * FEW) });
  }
  await shelving.close?.();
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
