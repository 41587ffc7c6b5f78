import type { Caching } from './caching';
import { answerOf, start } from './child';
import type { Backend } from './contender';
import { ENTRANTS } from './entrants';
import { race, type Times } from './race';
import type { Growth } from './scaling';
import { medianOf } from './statistics';
import { postgresStore, sqliteStore, type Store } from './stores';
import { WORKLOADS } from './workloads';

export const SECTIONS = ['postgres', 'sqlite', 'scaling', 'caching', 'resources'] as const;
export type Section = (typeof SECTIONS)[number];

export const BACKENDS: readonly Backend[] = ['postgres', 'sqlite', 'memory'];

/** Each is compared with ten times as many, in so many rounds. */
export const SIZES = [
  { rows: 1000, rounds: 15 },
  { rows: 10_000, rounds: 5 },
];

export interface Resources {
  readonly heapOnPostgres: number;
  readonly heapOnSqlite: number;
  readonly importOnPostgres: number;
  readonly importOnSqlite: number;
  readonly stall: number;
  readonly stallOfBcrypt: number;
  readonly load: number;
  readonly loadOfTypeorm: number;
}

export interface Run {
  postgres?: Times;
  sqlite?: Times;
  /** By backend, one for each of the sizes. */
  scaling?: Record<Backend, Growth[]>;
  /** The same without Decorm, at the largest size. */
  scalingByHand?: Record<'sqlite' | 'memory', Growth>;
  caching?: Caching;
  resources?: Resources;
}

const REPEATS = 7;

async function withStore<T>(backend: Backend, work: (store: Store) => Promise<T>): Promise<T> {
  const store = backend === 'postgres' ? await postgresStore() : sqliteStore();
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

function onBackend<T>(script: string, backend: Backend, ...args: number[]): Promise<T> {
  return withStore(backend, ({ place }) => answerOf(start(script, [backend, place, ...args.map(String)])));
}

/** The median figure of a script for each of two lists of arguments, which take turns. */
async function compared(script: string, ours: string[], theirs: string[]): Promise<number[]> {
  const figures: number[][] = [[], []];
  for (let turn = 0; turn < 2 * REPEATS; turn++) {
    figures[turn % 2].push(await answerOf(start(script, turn % 2 ? theirs : ours)));
  }
  return figures.map(medianOf);
}

export async function measure(
  sections: readonly Section[],
  rounds: number,
  tell: (step: string) => void,
): Promise<Run> {
  const run: Run = {};
  for (const section of sections) {
    tell(section);
    if (section === 'scaling') {
      run.scaling = { postgres: [], sqlite: [], memory: [] };
      for (const backend of BACKENDS) {
        for (const size of SIZES)
          run.scaling[backend].push(await onBackend('scaling.js', backend, size.rows, size.rounds));
      }
      const { rows, rounds: count } = SIZES[SIZES.length - 1];
      const byHand = (backend: Backend): Promise<Growth> => onBackend('scaling.js', backend, rows, count, 1);
      run.scalingByHand = { sqlite: await byHand('sqlite'), memory: await byHand('memory') };
    } else if (section === 'caching') {
      run.caching = await onBackend('caching.js', 'postgres');
    } else if (section === 'resources') {
      const [stall, stallOfBcrypt] = await compared('hashing.js', ['decorm'], ['bcryptjs']);
      const [load, loadOfTypeorm] = await compared('importing.js', ['decorm', 'decorm/postgres'], ['typeorm']);
      const heapOnPostgres = await onBackend<number>('streaming.js', 'postgres');
      const heapOnSqlite = await onBackend<number>('streaming.js', 'sqlite');
      const importOnPostgres = await onBackend<number>('loading-csv.js', 'postgres');
      const importOnSqlite = await onBackend<number>('loading-csv.js', 'sqlite');
      run.resources = {
        heapOnPostgres,
        heapOnSqlite,
        importOnPostgres,
        importOnSqlite,
        stall,
        stallOfBcrypt,
        load,
        loadOfTypeorm,
      };
    } else {
      const workloads = Object.keys(WORKLOADS).filter(
        (name) => section === 'postgres' || !WORKLOADS[name].isConcurrent,
      );
      const entrants = ENTRANTS[section];
      run[section] = await withStore(section, (store) => race({ name: section, store, entrants, workloads, rounds }));
    }
  }
  return run;
}
