import { deepStrictEqual } from 'node:assert';
import type { ChildProcess } from 'node:child_process';
import { answerOf, start } from './child';
import type { Entrant } from './entrants';
import type { Order } from './runner';
import { snakeCase, type Store } from './stores';

/** Microseconds a job, by workload and entrant, one figure for each round. */
export type Times = Record<string, Record<string, number[]>>;

export interface Race {
  readonly name: 'postgres' | 'sqlite';
  readonly store: Store;
  readonly entrants: readonly Entrant[];
  readonly workloads: readonly string[];
  readonly rounds: number;
}

const WARM_UP_ROUNDS = 2;
const WARM_UP_MILLISECONDS = 500;
const TURN_MILLISECONDS = 100;

/** Checks that the entrants do the same, then lets them take short turns, so that a noisy moment hits all alike. */
export async function race({ name, store, entrants, workloads, rounds }: Race): Promise<Times> {
  const runners = new Map<Entrant, ChildProcess>();
  const ask = async <T>(entrant: Entrant, order: Order): Promise<T> => {
    const runner = runners.get(entrant) as ChildProcess;
    await store.reset();
    runner.send(order);
    return answerOf(runner);
  };
  try {
    for (const entrant of entrants) {
      const runner = start('runner.js', [name, entrant.name, store.place]);
      runners.set(entrant, runner);
      await answerOf(runner);
    }
    for (const workload of workloads) {
      let expected: { results: unknown; written: unknown } | undefined;
      for (const entrant of entrants) {
        const results = comparable(await ask<string>(entrant, { workload }), workload);
        const written = entrant.backend === 'memory' ? expected?.written : await store.written();
        expected ??= { results, written };
        deepStrictEqual({ results, written }, expected, `${entrant.name} differs from the others in ${workload}.`);
      }
    }
    const times: Times = Object.fromEntries(workloads.map((workload) => [workload, {}]));
    if (rounds === 0) return times;
    const warmUp = async (workload: string): Promise<void> => {
      for (const entrant of entrants) await ask(entrant, { workload, milliseconds: WARM_UP_MILLISECONDS });
    };
    // All workloads come first, so that the code they share is as general as in an application.
    for (const workload of workloads) await warmUp(workload);
    for (const workload of workloads) {
      // V8 drops optimised code that has lain idle, so a workload's rounds follow each other and its own warm-up.
      for (let round = 0; round < WARM_UP_ROUNDS; round++) await warmUp(workload);
      for (let round = 0; round < rounds; round++) {
        const first = round % entrants.length;
        for (const entrant of [...entrants.slice(first), ...entrants.slice(0, first)]) {
          const time = await ask<number>(entrant, { workload, milliseconds: TURN_MILLISECONDS });
          (times[workload][entrant.name] ??= []).push(time);
        }
      }
    }
    return times;
  } finally {
    for (const runner of runners.values()) runner.kill();
  }
}

/** Without what libraries may differ in: the spelling of keys, a price that came through JSON, and the first new id. */
function comparable(json: string, workload: string): unknown {
  let firstId: number | undefined;
  return JSON.parse(json, (key, value: unknown) => {
    if (key === 'id' && workload.startsWith('create')) return (value as number) - (firstId ??= value as number);
    if (key === 'unit_price' || key === 'unitPrice') return String(value);
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([name, item]) => [snakeCase(name), item]));
  });
}
