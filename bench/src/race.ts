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

/** Code that several workloads share is optimised again after each, so warming up takes rounds too. */
const WARM_UP = { rounds: 3, milliseconds: 500 };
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
    for (let round = rounds === 0 ? 0 : -WARM_UP.rounds; round < rounds; round++) {
      const first = Math.max(round, 0) % entrants.length;
      for (const workload of workloads) {
        for (const entrant of [...entrants.slice(first), ...entrants.slice(0, first)]) {
          const milliseconds = round < 0 ? WARM_UP.milliseconds : TURN_MILLISECONDS;
          const time = await ask<number>(entrant, { workload, milliseconds });
          if (round >= 0) (times[workload][entrant.name] ??= []).push(time);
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
