import { memory } from 'decorm/memory';
import { conformanceCases } from 'decorm/testing';

async function failuresOf(change, topic) {
  const adapter = () => {
    const real = memory();
    return { ...real, ...change(real) };
  };
  const cases = conformanceCases({ adapter }).filter(({ name }) => name.startsWith(topic));
  const outcomes = await Promise.allSettled(cases.map(({ run }) => run()));
  return outcomes.filter(({ status }) => status === 'rejected').length;
}

test.each([
  [
    'ignores the order',
    'filters',
    (real) => ({ select: (request, scope) => real.select({ ...request, order: [] }, scope) }),
  ],
  [
    'commits on rollback',
    'transactions',
    (real) => ({ transactions: { ...real.transactions, rollback: real.transactions.commit } }),
  ],
  [
    'skips the stamps',
    'updates',
    (real) => ({
      updateWhere: (request, scope) => real.updateWhere({ ...request, touch: { set: {}, add: {} } }, scope),
    }),
  ],
])('an adapter that %s fails, where the one it wraps passes', async (_fault, topic, change) => {
  expect(await failuresOf(change, topic)).toBeGreaterThan(0);
  expect(await failuresOf(() => ({}), topic)).toBe(0);
});

test('cases can be excluded by topic or name, but not by a name that none has', () => {
  const namesOf = (exclude) => conformanceCases({ adapter: memory, exclude }).map(({ name }) => name);
  const all = namesOf({});
  expect(namesOf({ upserts: 'a reason', [all[0]]: 'a reason' })).toEqual(
    all.slice(1).filter((name) => !name.startsWith('upserts')),
  );
  expect(() => namesOf({ upsert: 'a reason' })).toThrow('"upsert"');
});
