import { column, id, Model, model, Op, type Query, QueryError, type Repository, type Where } from 'decorm';
import { equal, includes, rejects } from '../assertions';
import { type Cases, range, type Setup, unchecked } from '../case';
import { type Note, noteModel } from './models';

/** Rows 1 to 5, with the counts 3, null, 1, 3 and 2. */
async function fiveNotes({ table }: Setup): Promise<Repository<Note>> {
  const notes = await table(noteModel());
  await notes.createAll([3, null, 1, 3, 2].map((count, n) => ({ title: n % 2 ? 'odd' : 'even', count })));
  return notes;
}

async function idsOf(notes: Repository<Note>, query: Query<Note>): Promise<number[]> {
  return (await notes.find(query)).map((note) => note.id);
}

export const filters: Cases = {
  async 'each operator matches its rows, and its opposite all the others'(setup) {
    const notes = await fiveNotes(setup);
    const expectations: [Where<Note>, number[]][] = [
      [{ count: 3 }, [1, 4]],
      [{ count: Op.eq(3), title: 'odd' }, [4]],
      [{ count: Op.ne(3) }, [2, 3, 5]],
      [{ count: Op.gt(2) }, [1, 4]],
      [{ count: Op.gte(2) }, [1, 4, 5]],
      [{ count: Op.lt(2 ** 40) }, [1, 3, 4, 5]],
      [{ count: Op.lte(2) }, [3, 5]],
      [{ count: Op.between(1, 2) }, [3, 5]],
      [{ count: Op.in([1, 2]) }, [3, 5]],
      [{ count: Op.notIn([1, 2]) }, [1, 2, 4]],
      [{ count: Op.in([]) }, []],
      [{ count: Op.notIn([]) }, [1, 2, 3, 4, 5]],
      [{ count: Op.isNull() }, [2]],
      [{ count: Op.notNull() }, [1, 3, 4, 5]],
      [{ count: Op.or(1, Op.isNull()) }, [2, 3]],
      [{ count: Op.and(Op.gt(1), Op.not(3)) }, [5]],
      [Op.or({ count: 1 }, Op.and({ title: 'odd' }, Op.not({ count: 3 }))), [2, 3]],
      [{ title: "odd' OR 1=1 --" }, []],
      [Op.all, [1, 2, 3, 4, 5]],
    ];
    for (const [where, ids] of expectations) {
      equal([await idsOf(notes, { where }), await notes.count(where)], [ids, ids.length]);
      equal(
        await idsOf(notes, { where: Op.not(where) }),
        [1, 2, 3, 4, 5].filter((key) => !ids.includes(key)),
      );
    }
  },

  async 'nulls sort last, the key breaks ties, and pages cut the order'(setup) {
    const notes = await fiveNotes(setup);
    await notes.patch(1, { code: 'moves the row, in a database that rewrites it' });
    equal(await idsOf(notes, {}), [1, 2, 3, 4, 5]);
    equal(await idsOf(notes, { order: { count: 'asc' } }), [3, 5, 1, 4, 2]);
    equal(await idsOf(notes, { order: { count: 'desc' } }), [2, 1, 4, 5, 3]);
    equal(await idsOf(notes, { order: { title: 'desc', id: 'desc' }, skip: 1, limit: 2 }), [2, 5]);
    equal([await idsOf(notes, { skip: 3 }), await idsOf(notes, { limit: 0 })], [[4, 5], []]);
    equal(
      [(await notes.findOne({ order: { count: 'asc' } }))?.id, await notes.findOne({ where: { count: 9 } })],
      [3, undefined],
    );
  },

  async "a model's own order is the default"({ table }) {
    @model({ order: { rank: 'desc' } })
    class Score extends Model {
      @id() @column('integer') id!: number;
      @column('integer') rank!: number;
    }
    const scores = await table(Score);
    await scores.createAll([
      { id: 1, rank: 1 },
      { id: 2, rank: 2 },
    ]);
    equal([(await scores.findOne())?.id, (await scores.findOne({ order: { id: 'asc' } }))?.id], [2, 1]);
  },

  async 'a malformed query is a QueryError before any statement'({ db }) {
    // The table does not exist, so a statement would fail in another way.
    const notes = db.repository(noteModel());
    const badFilters = [
      undefined,
      null,
      [],
      { code: undefined },
      { code: null },
      { code: { neq: null } },
      { code: ['a'] },
      { count: '1' },
    ];
    for (const where of [
      ...badFilters,
      { count: Op.in([1, undefined]) },
      { tags: Op.gt([]) },
      Op.gt(1),
      { [Symbol('or')]: [] },
    ]) {
      await rejects(notes.findOne(unchecked({ where })), QueryError);
      await rejects(notes.count(unchecked(where)), QueryError);
      await rejects(notes.deleteWhere(unchecked(where)), QueryError);
    }
    const badOrders = [{ 'id; DROP TABLE note': 'asc' }, { id: 'asc; DROP TABLE note' }, { tags: 'asc' }, 'id'];
    const badCounts = [-1, 1.5, NaN, '1', null].flatMap((count) => [{ limit: count }, { skip: count }]);
    for (const query of [...badOrders.map((order) => ({ order })), ...badCounts, { title: 'a' }, 1, null]) {
      await rejects(notes.find(unchecked(query)), QueryError);
    }
    includes(
      (await rejects(notes.find(unchecked({ where: { titel: 'a' } })), QueryError)).message,
      'Did you mean "title"?',
    );
  },

  async 'long lists work'(setup) {
    const notes = await fiveNotes(setup);
    equal(await notes.count({ id: Op.in(range(70_000).map((n) => n + 3)) }), 3);
    equal(await notes.count(Op.or(...range(2000).map((n) => ({ id: n + 3 })))), 3);
  },
};
