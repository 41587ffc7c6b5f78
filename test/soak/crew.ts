import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

const PROCESSES = 4;
const CALLS_AT_ONCE = 4;

/**
 * Has four processes make the transfers, and calls `onProgress` after each. It resolves, with the processes still
 * running, to how each call ended; one whose process was killed under it is 'killed'.
 */
export function runCrew(location, jobs, onProgress) {
  const outcomes = new Map();
  const workers = new Set<any>();
  let next = 0;
  return new Promise<any>((resolve, reject) => {
    const settle = (reference, outcome) => {
      outcomes.set(reference, outcome);
      if (outcomes.size === jobs.length) resolve({ outcomes, workers });
      else onProgress(outcomes.size, workers);
    };
    const hire = () => {
      const execArgv = ['--conditions=decorm-source', '--import=tsx'];
      const worker: any = fork(join(__dirname, 'worker.ts'), [location], { execArgv });
      const running = new Set();
      workers.add(worker);
      worker.isBusy = () => running.size > 0 && !worker.killed;
      worker.on('message', ({ reference, outcome }) => {
        if (running.delete(reference)) settle(reference, outcome);
        while (running.size < CALLS_AT_ONCE && next < jobs.length && !worker.killed) {
          running.add(jobs[next].order.reference);
          worker.send(jobs[next++], () => undefined);
        }
      });
      worker.on('close', (code) => {
        workers.delete(worker);
        if (!worker.killed) return code === 0 || reject(new Error(`A worker ended by itself, with the code ${code}.`));
        if (next < jobs.length) hire();
        for (const reference of running) settle(reference, 'killed');
      });
    };
    for (let i = 0; i < PROCESSES; i++) hire();
  });
}

/** How many connections the processes still have out of their pools. */
export async function checkedOutBy(workers) {
  let total = 0;
  for (const worker of [...workers].filter((one) => !one.killed)) {
    const answered = new Promise<number>((resolve) =>
      worker.on('message', ({ checkedOut }) => checkedOut === undefined || resolve(checkedOut)),
    );
    // One that was hired last may still be starting.
    const asking = setInterval(() => worker.send({ command: 'report' }), 100);
    total += await answered.finally(() => clearInterval(asking));
  }
  return total;
}

/** Each closes its Database, and must then end by itself. */
export async function dismiss(workers) {
  await Promise.all(
    [...workers].filter((one) => !one.killed).map((worker) => (worker.disconnect(), once(worker, 'exit'))),
  );
}
