import fc from 'fast-check';
import { PagedMap } from '../src/paged-map';

const key = fc.oneof(
  fc.integer({ min: -40, max: 40 }),
  fc.constantFrom(
    -0,
    0.5,
    NaN,
    2 ** 31 - 1,
    2 ** 31,
    -(2 ** 31),
    -(2 ** 31) - 1,
    2 ** 32,
    2 ** 53 - 1,
    '1',
    null,
    true,
  ),
);

test('a PagedMap holds what a Map does', () => {
  const steps = fc.array(fc.tuple(key, fc.option(fc.nat(), { nil: undefined, freq: 2 })), { size: 'large' });
  const property = fc.property(steps, (changes) => {
    const [paged, plain] = [new PagedMap(), new Map()];
    for (const [one, value] of changes) {
      for (const map of [paged, plain]) {
        if (value === undefined) map.delete(one);
        else map.set(one, value);
      }
      expect([paged.get(one), paged.has(one), paged.size]).toEqual([plain.get(one), plain.has(one), plain.size]);
    }
    expect(new Map(paged)).toEqual(plain);
    expect(paged.values()).toEqual(paged.keys().map((one) => plain.get(one)));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('integers that were set in rising order come in that order', () => {
  const map = new PagedMap();
  const keys = [1, 2, 15, 16, 17, 500, 2 ** 31 - 1, 2 ** 31, 2 ** 31 + 1];
  for (const one of keys) map.set(one, true);
  map.delete(2);
  expect(map.keys()).toEqual(keys.filter((one) => one !== 2));
});
