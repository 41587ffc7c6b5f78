import { column, embedded, generated, id, Model, model, Op, QueryError, type Where } from 'decorm';
import { equal, rejects } from '../assertions';
import { type Cases, expectMatches, type Setup, unchecked } from '../case';
import { type Note, noteModel } from './models';

async function titled({ table }: Setup, titles: readonly string[]): Promise<(title: Where<Note>) => Promise<string[]>> {
  const notes = await table(noteModel());
  await notes.createAll(titles.map((title) => ({ title })));
  return (where) => notes.pluck('title', { where });
}

export const patterns: Cases = {
  async 'like minds case, and knows %, _ and the backslash'(setup) {
    const find = await titled(setup, ['Live', 'live', 'L😀ve', 'L\nve', '100%', 'a_b', 'a\\b', '[a]*?', '']);
    equal(await find({ title: Op.like('L_ve') }), ['Live', 'L😀ve', 'L\nve']);
    equal(await find({ title: Op.like('%\\%') }), ['100%']);
    equal(await find({ title: Op.like('a\\\\b') }), ['a\\b']);
    equal(await find({ title: Op.like('[a]*?') }), ['[a]*?']);
    equal(await find({ title: Op.notLike('_%') }), ['']);
  },

  async 'contains, startsWith and endsWith take their text literally'(setup) {
    const find = await titled(setup, ['100%', '_x', 'ax', 'a\\', 'AX']);
    equal(await find({ title: Op.contains('%') }), ['100%']);
    equal(await find({ title: Op.startsWith('_') }), ['_x']);
    equal(await find({ title: Op.endsWith('\\') }), ['a\\']);
    equal(await find({ title: Op.endsWith('x') }), ['_x', 'ax']);
  },

  async 'ilike folds beyond ASCII'(setup) {
    const find = await titled(setup, ['ÉCOLE', 'école', 'ecole', 'ΟΔΟΣ', 'οδος', 'İzmir', 'STRAẞE', 'a.c']);
    equal(await find({ title: Op.ilike('éco%') }), ['ÉCOLE', 'école']);
    equal(await find({ title: Op.ilike('%σ') }), ['ΟΔΟΣ', 'οδος']);
    equal(await find({ title: Op.or(Op.ilike('izmi_'), Op.ilike('straße')) }), ['İzmir', 'STRAẞE']);
    equal(await find({ title: Op.ilike('e.%') }), []);
    equal(await find({ title: Op.notIlike('_____%') }), ['ΟΔΟΣ', 'οδος', 'a.c']);
  },

  async 'the longest pattern works, and one made to backtrack ends'(setup) {
    const find = await titled(setup, ['a'.repeat(3000), 'θ'.repeat(2000)]);
    equal((await find({ title: Op.ilike('Θ'.repeat(2000)) })).length, 1);
    for (const like of [Op.like, Op.ilike]) equal(await find({ title: like(`${'%a'.repeat(100)}%b`) }), []);
    await rejects(find({ title: Op.like('a'.repeat(2001)) }), QueryError);
  },

  async 'regexp means what it does in JavaScript'(setup) {
    const titles = ['cat', 'Cat nap', 'concat', 'a\nb', 'é1', 'É', '😀', 'a\n', 'x-y', '٣'];
    const find = await titled(setup, titles);
    const all = [
      /\bcat\b/i,
      /^a.b$/,
      /^a.b$/s,
      /^b/m,
      /a$/,
      /^\w+$/,
      /\d/,
      /^[à-ü]$/i,
      /^.$/u,
      /[^\W\d]-\S/,
      /^(?!c).{2,3}?$/u,
    ];
    for (const pattern of all) {
      equal(
        await find({ title: Op.regexp(pattern) }),
        titles.filter((title) => pattern.test(title)),
        String(pattern),
      );
    }
    equal(await find({ title: Op.regexp('^CAT$', 'i') }), ['cat']);
    equal(await find({ title: Op.regexp(/$^/m) }), ['a\n']);
    for (const pattern of ['(a)\\1', '\\p{L}', '(?<n>a)', '(?i)a', '[[:alpha:]]', 'a{256}', '(', '[a', 'a**', '\\']) {
      await rejects(find({ title: Op.regexp(pattern) }), QueryError);
    }
  },

  async 'a pattern on what is no text is refused'({ db }) {
    const notes = db.repository(noteModel());
    const wrong = [
      { count: Op.like('1') },
      { tags: Op.contains('a') },
      { title: Op.includes('a') },
      { title: Op.has() },
    ];
    const malformed = [Op.like('a\\'), Op.like(unchecked(1)), Op.ilike('\0'), Op.contains(unchecked(undefined))];
    for (const where of [...wrong, ...malformed.map((title) => ({ title })), { tags: Op.includes({}) }]) {
      await rejects(notes.count(unchecked(where)), QueryError);
    }
  },

  async 'includes and overlaps search arrays, also in JSON'({ table }) {
    @model()
    class Shelf extends Model {
      @id() @generated('increment') id!: number;
      @column('string', { array: true }) tags!: string[];
      @column('decimal', { array: true }) prices!: string[];
      @column('json') mixed!: (string | number | object)[];
    }
    const shelves = await table(Shelf);
    await shelves.createAll([
      { tags: ['a', 'b"'], prices: ['1.50'], mixed: ['a', 1] },
      { tags: ['b"'], prices: [], mixed: ['1', ['a']] },
      { tags: [], mixed: unchecked('a') },
      {},
    ]);
    await expectMatches(shelves, [
      [{ tags: Op.includes('b"') }, [1, 2]],
      [{ tags: Op.includes(['b"', 'a']) }, [1]],
      [{ tags: Op.includes([]) }, [1, 2, 3]],
      [{ tags: Op.not(Op.overlaps(['a', 'z'])) }, [2, 3, 4]],
      [{ tags: Op.overlaps([]) }, []],
      [{ prices: Op.and(Op.includes('1.5'), ['1.500']) }, [1]],
      [{ mixed: Op.includes('a') }, [1]],
      [{ mixed: Op.overlaps([1, 'z']) }, [1]],
    ]);
  },

  async 'embedded fields go by dotted path'({ table }) {
    @model({ table: false })
    class Place extends Model {
      @column('string', { collation: 'binary' }) city?: string;
      @column('decimal') rent?: string;
      @column('string', { array: true }) buses?: string[];
    }
    @model()
    class Firm extends Model {
      @id() @generated('increment') id!: number;
      @embedded(() => Place) seat?: Place;
      @embedded(() => Place, { map: true }) branches?: Record<string, Place>;
    }
    const firms = await table(Firm);
    const awkward = `it's "a\\b"`;
    await firms.createAll([
      { seat: { city: 'Oslo', rent: '900', buses: ['31'] }, branches: { [awkward]: { city: 'Bergen' } } },
      { seat: { city: 'Ålesund', rent: '1000.5' } },
      { seat: { city: null } },
      {},
    ]);
    await expectMatches(firms, [
      [{ 'seat.city': Op.ilike('å%') }, [2]],
      [{ 'seat.city': Op.isNull() }, [3, 4]],
      [{ 'seat.rent': Op.gt('950') }, [2]],
      [{ 'seat.buses': Op.includes('31') }, [1]],
      [unchecked({ [`branches.${awkward}.city`]: 'Bergen' }), [1]],
    ]);
    equal(await firms.pluck('seat.city', { order: { 'seat.rent': 'desc' } }), [null, null, 'Ålesund', 'Oslo']);
    for (const path of ['seat.ctiy', 'seat.city.name', 'branches.a', 'id.', '.']) {
      await rejects(firms.count(unchecked({ [path]: 'a' })), QueryError);
    }
  },
};
