// What a cache saves, and what live queries and changes cost, on PostgreSQL. The Databases take turns in one process.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Adapter, Database } from 'decorm';
import { cached } from 'decorm/layers';
import { postgres } from 'decorm/postgres';
import { answerWith } from './child';
import { Track } from './contenders/decorm';
import { COUNTS } from './data';
import { medianOf } from './statistics';
import { timeOf } from './timing';

/** But for the count, each is a time over that of the same call with nothing switched on. */
export interface Caching {
  readonly cachedRead: number;
  readonly queriesOfWatchers: number;
  readonly watchedWrite: number;
  readonly announcedWrite: number;
}

type Job = (n: number) => unknown;

const WATCHERS = 1000;
const ROUNDS = 15;

async function ratioOf(job: Job, plain: Job): Promise<number> {
  for (const one of [job, plain]) await timeOf(one, 1000);
  const ratios: number[] = [];
  while (ratios.length < ROUNDS) ratios.push((await timeOf(job, 100)) / (await timeOf(plain, 100)));
  return medianOf(ratios);
}

answerWith(async (): Promise<Caching> => {
  const url = process.argv[3];
  const open = (adapter: Adapter): Database => new Database({ adapter, models: [Track] });
  const reading = (db: Database): Job => {
    const tracks = db.repository(Track);
    return (n) => tracks.read(1 + ((n * 37) % COUNTS.tracks));
  };
  const writing = (db: Database): Job => {
    const tracks = db.repository(Track);
    return (n) => tracks.patch(WATCHERS + 1 + (n % 100), { bytes: n });
  };
  const [plain, watched] = [open(postgres(url)), open(postgres(url))];
  const cachedRead = await ratioOf(reading(open(cached(postgres(url)))), reading(plain));

  const watchers = Array.from({ length: WATCHERS }, (_one, n) => watched.repository(Track).watchOne(n + 1));
  await Promise.all(watchers.map((watcher) => watcher.refresh()));
  const watchedWrite = await ratioOf(writing(watched), writing(plain));
  let reads = 0;
  watched.on('query', ({ operation }) => operation === 'select' && reads++);
  await timeOf(writing(watched), 100);
  await sleep(200);
  const queriesOfWatchers = reads;
  await watched.repository(Track).patch(1, { bytes: -1 });
  await sleep(200);
  if (watchers[0].current?.bytes !== -1 || reads === queriesOfWatchers) throw new Error('The watchers do not watch.');

  const announcedWrite = await ratioOf(writing(open(postgres(url, { changes: true }))), writing(plain));
  return { cachedRead, queriesOfWatchers, watchedWrite, announcedWrite };
});
