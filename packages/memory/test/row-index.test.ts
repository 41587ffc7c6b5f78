import fc from 'fast-check';
import { membershipOf } from '../../core/src/values/ordered-keys';
import { RowIndex } from '../src/row-index';

const table: any = { columns: [{ name: 'kind', type: 'integer' }] };

test('an index gives the ids under a value in the order in which they came, as they grow many and few again', () => {
  const property = fc.property(fc.array(fc.nat(13), { minLength: 60, maxLength: 120 }), (toggled) => {
    const index = new RowIndex(table, { columns: ['kind'], unique: false, nullsEqual: false });
    const [row, ids] = [{ kind: 1 }, new Set<number>()];
    const toggle = (id) => {
      if (ids.delete(id)) {
        index.remove(id, row);
      } else {
        ids.add(id);
        index.add(id, row);
      }
      expect([[...index.idsOf([1])], index.idsAt([1])]).toEqual([[...ids], [...ids]]);
      expect([index.has([1]), index.isShared(row)]).toEqual([ids.size > 0, ids.size > 1]);
    };
    toggled.forEach(toggle);
    [...ids].forEach(toggle);
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test('a list of keys knows its members, in whatever order it is asked', () => {
  const numbers = fc.array(fc.nat(12));
  const property = fc.property(numbers, numbers, (listed, asked) => {
    const keys = [...new Set(listed)].sort((left, right) => left - right);
    expect(asked.map(membershipOf(keys))).toEqual(asked.map((key) => keys.includes(key)));
  });
  fc.assert(property, { seed: 1 });
});
