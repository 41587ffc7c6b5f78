import { indexedDb, keyValue } from 'decorm/browser';
import { conformanceCases } from 'decorm/testing';

let count = 0;

const ADAPTERS = {
  indexedDb: () => indexedDb(`case-${++count}`),
  localStorage: () => (localStorage.clear(), keyValue(localStorage, { name: `case-${++count}` })),
  sessionStorage: () => (sessionStorage.clear(), keyValue(sessionStorage)),
};

export async function run(kind: keyof typeof ADAPTERS, name: string): Promise<void> {
  await conformanceCases({ adapter: ADAPTERS[kind] })
    .find((one) => one.name === name)!
    .run();
}
