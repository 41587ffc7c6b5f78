import { afterCommit, afterRead, column, id, Model, model, NotFoundError, Op, QueryError } from 'decorm';
import { equal, includes, rejects } from '../assertions';
import { asJson, type Cases, collect, idsOf, refused, unchecked } from '../case';
import { music } from './music';

export const reads: Cases = {
  async 'rows are found by key, or said to exist'(setup) {
    const { tracks, entries } = await music(setup);
    equal(idsOf(await tracks.findByIds([3, 99, 1])), [3, 1]);
    equal(await tracks.findByIds([]), []);
    equal(asJson(await tracks.findById(2, { select: ['name'] })), { name: 'b' });
    equal([await tracks.exists({ name: 'a' }), await tracks.exists({ name: 'A' })], [true, false]);
    equal([await entries.existsById({ playlistId: 1, trackId: 4 }), await tracks.existsById(99)], [true, false]);
    equal((await tracks.findOneOrFail({ where: { price: '2.5' } })).id, 3);
    await rejects(tracks.findOneOrFail({ where: { price: '2.51' } }), NotFoundError);
    await rejects(tracks.exists(unchecked(undefined)), QueryError);
  },

  async 'pluck gives values, each once if asked'(setup) {
    const { tracks } = await music(setup);
    equal(await tracks.pluck('name', { order: { name: 'desc' }, skip: 1, limit: 2 }), ['e', 'd']);
    equal(await tracks.pluck('price', { distinct: true }), ['0.99', '1.00', '2.50', '10.00', null]);
    const order = { 'album.artist.name': 'desc' } as const;
    equal(await tracks.pluck('album.artist.name', { distinct: true, order }), [null, 'Bob', 'Ann']);
    await rejects(tracks.pluck('price', { distinct: true, order: { id: 'asc' } }), QueryError);
  },

  async 'select gives only those fields, and such a row updates only what was changed'(setup) {
    const { tracks } = await music(setup);
    const track = await tracks.findOneOrFail({ select: ['id', 'name'] });
    equal(Object.keys(track), ['id', 'name']);
    track.name = 'z';
    equal(asJson(await tracks.update(track)), { id: 1, name: 'z', price: '0.99', albumId: 1 });
    const keyless = await tracks.findOneOrFail({ select: ['name'], include: { album: { select: [] } } });
    equal(asJson(keyless), { name: 'z', album: {} });
    await refused(tracks.update(unchecked(keyless)), { id: ['required'] });
    includes((await rejects(tracks.find(unchecked({ select: ['nmae'] })), QueryError)).message, 'Did you mean "name"?');
  },

  async 'handlers see whole rows, whatever is selected'({ db, table }) {
    const seen: unknown[] = [];
    const look = (_context: unknown, _data: unknown, _key: unknown, row: { b: number }): unknown => seen.push(row.b);
    @model()
    @afterRead(look)
    @afterCommit(look)
    class Pair extends Model {
      @id() @column('integer') a!: number;
      @column('integer') b!: number;
    }
    const pairs = await table(Pair);
    const select = ['a'] as const;
    const results = [
      await db.transaction(() => pairs.create({ a: 1, b: 2 }, { select })),
      await pairs.read(1, { select }),
      ...(await pairs.find({ select })),
      ...(await collect(pairs.stream({ select }))),
    ];
    equal(
      [results.map((row) => Object.keys(row).join()), seen],
      [
        ['a', 'a', 'a', 'a'],
        [2, 2, 2, 2],
      ],
    );
  },

  async 'a chain adds up its steps, and never changes'(setup) {
    const { tracks } = await music(setup);
    const cheap = tracks
      .query()
      .where({ price: Op.lt('5') })
      .order({ price: 'asc' });
    const first = cheap
      .where({ albumId: 1 })
      .order({ name: 'desc' })
      .select(['name'])
      .include({ album: { select: ['id'] } });
    equal(asJson(await first.withCount(['playlists']).limit(1).find()), [
      { name: 'c', album: { id: 1 }, playlistsCount: 1 },
    ]);
    equal([await cheap.count(), await cheap.exists(), await cheap.skip(1).pluck('id')], [4, true, [4, 6, 3]]);
    equal([(await cheap.findOne())?.id, idsOf(await collect(cheap.stream()))], [1, [1, 4, 6, 3]]);
    equal(
      [idsOf((await cheap.paginate({ page: 2, size: 3 })).items), idsOf((await cheap.scroll({ size: 1 })).items)],
      [[3], [1]],
    );
    equal(await cheap.aggregate({ groupBy: ['albumId'] }), [{ albumId: 1 }, { albumId: 3 }, { albumId: null }]);
    const misused = [
      () => first.include({ album: true }),
      () => (cheap.count as (where: object) => unknown).call(cheap, { id: 1 }),
    ];
    for (const misuse of misused) await rejects(Promise.resolve().then(misuse), QueryError);
    await rejects(cheap.where(unchecked(undefined)).find(), QueryError);
    await rejects(tracks.query().where(unchecked(undefined)).count(), QueryError);
  },

  async 'a write returns what it is asked for'(setup) {
    const { albums, tracks, reviews } = await music(setup);
    const shape = { select: ['name'], include: { album: { select: ['title'] } } } as const;
    const results = [
      await tracks.create({ name: 'g', albumId: 2 }, shape),
      await tracks.update({ id: 7, albumId: 1 }, shape),
      await tracks.patch(7, { albumId: 3 }, shape),
      await tracks.modify(7, () => ({ albumId: 4 }), shape),
      await tracks.replace({ id: 7, name: 'g' }, shape),
      await tracks.upsert({ name: 'g', albumId: 2 }, { on: 'name', ...shape }),
      ...(await tracks.deleteAll([7], shape)),
    ];
    const titles = ['Demos', 'Live', 'Live II', 'Various', null, 'Demos', 'Demos'];
    equal(
      asJson(results),
      titles.map((title) => ({ name: 'g', album: title && { title } })),
    );
    equal((await albums.patch(1, { title: 'Alive' }, { withCount: ['tracks'] })).tracksCount, 3);

    await rejects(reviews.create({}, unchecked({ include: { sujbect: true } })), QueryError);
    await rejects(albums.patch(1, { title: 'Lost' }, { include: { tracks: true }, maxIncluded: 2 }), QueryError);
    equal([await reviews.count(), (await albums.read(1)).title], [3, 'Alive']);
  },
};
