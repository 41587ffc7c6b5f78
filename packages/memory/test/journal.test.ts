import fc from 'fast-check';
import { Journal } from '../src/journal';

const step = fc.record({ added: fc.nat(300), undone: fc.nat(300) });

test('a journal takes back exactly its last changes', () => {
  const property = fc.property(fc.array(step), (steps) => {
    const [journal, changes] = [new Journal(), []];
    let lastId = 0;
    for (const { added, undone } of steps) {
      for (let count = 0; count < added; count++) {
        const id = ++lastId;
        const replaced = id % 3 === 0 ? undefined : { id };
        journal.add(id, replaced);
        changes.push([id, replaced]);
      }
      const [kept, restored] = [Math.max(0, changes.length - undone), []];
      journal.undoTo(kept, (id, replaced) => restored.push([id, replaced]));
      expect(restored).toEqual(changes.splice(kept).reverse());
      expect([journal.length, [...journal.originals].filter(([id]) => changes.some(([one]) => one === id))]).toEqual([
        kept,
        changes,
      ]);
    }
    journal.clear();
    expect([journal.length, journal.originals.size]).toEqual([0, 0]);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});
