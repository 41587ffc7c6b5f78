import { NotFoundError, Op, QueryError, UniqueViolationError, VersionConflictError } from 'decorm';
import { equal, includes, rejects } from '../assertions';
import { type Cases, range, refused, unchecked } from '../case';
import { noteModel, onBothPaths } from './models';

export const bulkWrites: Cases = {
  async '20,000 rows whose last is invalid or a duplicate store nothing, and the error names the item'({ table }) {
    const notes = await table(noteModel());
    const rows = range(19_999).map((n) => ({ title: 'a', code: `c${n}` }));
    const invalid = await refused(notes.createAll([...rows, { code: 'last' }]), { title: ['required'] });
    const duplicate = await rejects(notes.createAll([...rows, { title: 'a', code: 'c0' }]), UniqueViolationError);
    for (const error of [invalid, duplicate]) {
      equal(error.index, 19_999);
      includes(error.message, 'Item 19999');
    }
    equal([duplicate.fields, await notes.count()], [['code'], 0]);
    equal(
      (await notes.createAll(rows)).map((note) => note.code),
      rows.map((row) => row.code),
    );
  },

  ...onBothPaths({
    async 'results keep the order of the input'({ table }) {
      const notes = await table(noteModel());
      await notes.createAll([3, 1, 2].map((id) => ({ id, title: `${id}` })));
      const idsOf = (list: readonly { id: number }[]): number[] => list.map((note) => note.id);
      equal(idsOf(await notes.readAll([2, 3, 2, 1])), [2, 3, 2, 1]);
      const changes = [
        { id: 3, version: 1, count: 1 },
        { id: 1, version: 1 },
        { id: 2, version: 1, title: 'b' },
        { id: 3, version: 2, count: 2 },
      ];
      equal(
        (await notes.updateAll(changes)).map((note) => [note.id, note.version]),
        [
          [3, 2],
          [1, 1],
          [2, 2],
          [3, 3],
        ],
      );
      equal(idsOf(await notes.deleteAll([3, 1])), [3, 1]);
      const empties = [
        notes.createAll([]),
        notes.readAll([]),
        notes.updateAll([]),
        notes.deleteAll([]),
        notes.upsertAll([]),
      ];
      equal(await Promise.all(empties), [[], [], [], [], []]);
      await rejects(notes.createAll(unchecked({ title: 'a' })), QueryError);
    },

    async 'one bad item undoes the rest'({ table }) {
      const notes = await table(noteModel());
      const before = await notes.createAll(['a', 'b', 'c'].map((code) => ({ title: code, code })));
      const good = { id: 1, version: 1, title: 'changed' };
      const failures = [
        await rejects(notes.updateAll([good, { id: 2, version: 5, title: 'x' }]), VersionConflictError),
        await rejects(notes.updateAll([good, { id: 9, version: 1, title: 'x' }]), NotFoundError),
        await rejects(notes.updateAll([good, { id: 2, version: 1, code: 'c' }]), UniqueViolationError),
        await rejects(notes.upsertAll([good, { title: 'x', code: 'c' }]), UniqueViolationError),
        await rejects(notes.deleteAll([1, 9]), NotFoundError),
        await rejects(notes.readAll([1, 9]), NotFoundError),
      ];
      equal(
        failures.map((error) => error.index),
        [1, 1, 1, 1, 1, 1],
      );
      equal((await rejects(notes.updateWhere(Op.all, { code: 'same' }), UniqueViolationError)).index, undefined);
      equal((await rejects(notes.create({ title: 'x', code: 'a' }), UniqueViolationError)).index, undefined);
      equal(await notes.find(), before);
    },

    async 'a row may take the unique value that an earlier item gave up'({ table }) {
      const notes = await table(noteModel());
      await notes.createAll(range(6).map((n) => ({ title: 'a', code: `${n}` })));
      const shifted = await notes.updateAll(range(6).map((n) => ({ id: 6 - n, version: 1, code: `${6 - n}` })));
      equal(
        shifted.map((note) => note.code),
        ['6', '5', '4', '3', '2', '1'],
      );
    },

    async 'writes by filter count their rows, however many'({ table }) {
      const notes = await table(noteModel());
      await notes.createAll(range(2500).map((count) => ({ title: 'a', count })));
      equal(await notes.updateWhere({ count: Op.gte(100) }, { count: Op.increment(10_000) }), 2400);
      equal(await notes.count({ count: Op.between(10_100, 12_499), version: 2 }), 2400);
      equal([await notes.deleteWhere({ version: 2 }), await notes.deleteWhere(Op.all)], [2400, 100]);
    },
  }),

  async 'a write by a filter that restricts nothing is refused'({ table }) {
    const notes = await table(noteModel());
    await notes.create({ title: 'a' });
    for (const where of [
      {},
      undefined,
      Op.and(),
      Op.or({}, { id: 2 }),
      { id: Op.notIn([]) },
      Op.not({ id: Op.in([]) }),
    ]) {
      await rejects(notes.deleteWhere(unchecked(where)), QueryError);
      await rejects(notes.updateWhere(unchecked(where), { title: 'b' }), QueryError);
    }
    equal(await notes.count({ title: 'a' }), 1);
  },
};
