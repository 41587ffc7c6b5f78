import fc from 'fast-check';
import { appearancesIn, rowLists, rowsByOwner } from '../src/relations/row-lists';

const smallNumber = fc.integer({ min: 0, max: 12 });
const anyKey = fc.oneof(smallNumber, smallNumber.map(String), fc.constant(null));
const ownerKeys = fc.oneof(
  fc.uniqueArray(smallNumber).map((keys) => keys.sort((left, right) => left - right)),
  fc.array(anyKey),
);
const numbered = (owners) => owners.map((owner, place) => ({ owner, place }));

function expectLists(found, lists, weights) {
  expect(found.distinct).toEqual([...new Set(lists.flat())]);
  expect(found.listsOf(found.distinct.map((row) => row.place))).toEqual(
    lists.map((list) => list.map((row) => row.place)),
  );
  const weighted = lists.flatMap((list, owner) => Array(weights?.[owner] ?? 1).fill(list)).flat();
  expect(appearancesIn(found, weights)).toEqual(
    found.distinct.map((row) => weighted.filter((other) => other === row).length),
  );
}

const anyWeights = fc.option(fc.array(fc.integer({ min: 1, max: 3 })), { nil: undefined });

test('rows go to their owners in order, whether keys ascend, repeat, differ in type or match nothing', () => {
  const most = fc.constantFrom(undefined, 1, 2);
  const property = fc.property(ownerKeys, fc.array(anyKey, { size: 'medium' }), most, anyWeights, (...given) => {
    const [keys, owners, kept, weights] = given;
    const rows = numbered(owners);
    const lists = keys.map((key) => rows.filter((row) => row.owner === key).slice(0, kept));
    expectLists(
      rowsByOwner(keys, rows, (row) => row.owner, kept),
      lists,
      weights,
    );
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a row that several lists share is kept once, and counts for each place where it appears', () => {
  const rows = numbered(Array(6).fill(null));
  const property = fc.property(fc.array(fc.array(fc.constantFrom(...rows))), anyWeights, (lists, weights) =>
    expectLists(rowLists(lists), lists, weights),
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('owners with the same key get lists of their own', () => {
  const { distinct, listsOf } = rowsByOwner([1, 1], numbered([1]), (row) => row.owner);
  const [first, second] = listsOf(distinct);
  expect(first).toEqual(second);
  expect(first).not.toBe(second);
});
