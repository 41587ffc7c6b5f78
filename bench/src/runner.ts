// One library in a process of its own, so that none pays for another's async hooks, garbage or deoptimised code.
import { ENTRANTS } from './entrants';
import { timeOf } from './timing';
import { WORKLOADS } from './workloads';

/** Runs a workload for that long and answers with microseconds a job, or without a time answers with some results. */
export interface Order {
  readonly workload: string;
  readonly milliseconds?: number;
}

const JOBS_CHECKED = 3;

async function resultsOf(job: (n: number) => unknown): Promise<string> {
  const results: unknown[] = [];
  for (let n = 0; n < JOBS_CHECKED; n++) results.push(await job(n));
  return JSON.stringify(results);
}

async function main(): Promise<void> {
  const [race, name, place] = process.argv.slice(2) as ['postgres' | 'sqlite', string, string];
  const entrant = ENTRANTS[race].find((one) => one.name === name);
  if (!entrant) throw new Error(`There is no entrant ${name}.`);
  const contender = await (await entrant.load())(entrant.backend, place);
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ workload, milliseconds }: Order) => {
    await contender.reset?.();
    const job = WORKLOADS[workload].start(contender);
    process.send?.(await (milliseconds === undefined ? resultsOf(job) : timeOf(job, milliseconds)));
  });
  process.send?.('ready');
}

void main();
