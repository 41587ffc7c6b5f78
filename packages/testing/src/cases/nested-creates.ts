import { ForeignKeyError, NotFoundError, Op, QueryError, UniqueViolationError } from 'decorm';
import { equal, rejects } from '../assertions';
import { asJson, type Cases, idsOf, range, refused, unchecked } from '../case';
import { emptyMusic, music } from './music';

export const nestedCreates: Cases = {
  async 'children of each kind are created with their parent, and come back with it'(setup) {
    const { artists } = await emptyMusic(setup);
    const given = {
      name: 'Ann',
      profile: { city: 'Oslo' },
      reviews: [{}],
      albums: [{ title: 'Live', tracks: [{ name: 'a', playlists: [{}] }] }],
    };
    const before = JSON.stringify(given);
    const created = await artists.create(given);
    const include = {
      profile: true,
      reviews: true,
      albums: { include: { tracks: { include: { playlists: true } } } },
    } as const;
    equal(asJson(created), asJson(await artists.read(created.id, { include })));
    equal([created.reviews?.[0]?.subjectType, created.albums?.[0]?.tracks?.[0]?.playlists?.length], ['Artist', 1]);
    equal(JSON.stringify(given), before);
  },

  async 'a loaded model is referred to, and a new object is created once'(setup) {
    const { artists, albums, tracks, playlists, reviews } = await music(setup);
    const [ann, track, dee] = [await artists.read(1), await tracks.read(5), { name: 'Dee' }];
    const made = await albums.createAll([ann, dee, dee].map((artist) => ({ title: 't', artist })));
    equal([made.map((album) => album.artistId), await artists.count()], [[1, 4, 4], 4]);
    const fresh = { name: 'new' };
    const playlist = await playlists.create({ tracks: [track, fresh, track], favourites: [fresh, track] });
    equal(
      [playlist.favouritesIds, await tracks.pluck('id', { where: { playlists: Op.some({ id: playlist.id }) } })],
      [
        [7, 5],
        [5, 7],
      ],
    );
    const written = await reviews.createAll([
      { subject: made[0] },
      { subjectType: 'Artist', subject: { name: 'Eve' } },
    ]);
    equal(
      written.map((review) => [review.subjectType, review.subjectId]),
      [
        ['Album', 5],
        ['Artist', 5],
      ],
    );
    await refused(reviews.create({ subject: { name: 'Eve' } }), { subject: ['relation'] });
    await refused(albums.create({ title: 't', artist: ann, artistId: 2 }), { artistId: ['relation'] });
    await refused(albums.create({ title: 't', artist: unchecked(track) }), { artist: ['relation'] });
  },

  async 'a bad child is named by its path, and nothing is stored'(setup) {
    const { artists, albums, tracks } = await emptyMusic(setup);
    const withTracks = (...names: string[]): object => ({
      name: 'a',
      albums: [{ title: 't', tracks: names.map((name) => ({ name })) }],
    });
    const error = await refused(artists.createAll([withTracks('a'), withTracks('b', '')]), {
      'albums.0.tracks.1.name': ['required'],
    });
    equal(
      [error.index, (await rejects(artists.create(withTracks('a', 'a')), UniqueViolationError)).index],
      [1, undefined],
    );
    await refused(artists.create({ name: 'a', albums: [{ title: 't', artistId: 99 }] }), {
      'albums.0.artistId': ['relation'],
    });
    for (const wrong of [{}, [1], [null]])
      await refused(artists.create({ name: 'a', albums: unchecked(wrong) }), { albums: ['relation'] });
    equal([await artists.count(), await albums.count(), await tracks.count()], [0, 0, 0]);
  },

  async 'objects that point at each other are stored once, from either end'(setup) {
    const { artists, albums } = await emptyMusic(setup);
    const artist = { name: 'Ann', albums: [] as object[] };
    const album = { title: 'Live', artist };
    artist.albums.push(album);
    await artists.create(artist);
    await albums.create(album);
    equal(
      [await artists.pluck('id'), await albums.pluck('artistId')],
      [
        [1, 2],
        [1, 2],
      ],
    );
    const ownMentor = { name: 'Cy', mentor: {} };
    ownMentor.mentor = ownMentor;
    await refused(artists.create(ownMentor), { mentor: ['relation'] });
  },

  async 'an upsert creates children only with a new row'(setup) {
    const { tracks, playlists } = await emptyMusic(setup);
    for (const price of ['1', '2']) await tracks.upsert({ name: 'a', price, playlists: [{}] }, { on: 'name' });
    equal([await tracks.pluck('price'), await playlists.count()], [['2.00'], 1]);
  },

  async 'a relation or a filter that an update would pass over is refused'(setup) {
    const { albums, artists } = await music(setup);
    await refused(albums.patch(1, { artist: await artists.read(2) }), { artist: ['relation'] });
    await refused(albums.updateWhere({ id: 1 }, { title: 'Lost', tracks: [] }), { tracks: ['relation'] });
    await rejects(albums.delete(4, { where: { title: 'Other' } }), QueryError);
    const whole = await albums.read(1, { include: { artist: true } });
    equal([(await albums.patch(1, { ...whole, artistId: 2 })).artistId, await albums.count()], [2, 4]);
  },

  async 'link adds what is missing, and unlink removes only links'(setup) {
    const { playlists, tracks, albums } = await music(setup);
    const linked = async (): Promise<unknown> => idsOf((await playlists.read(2, { include: { tracks: true } })).tracks);
    equal(
      [await playlists.link(await playlists.read(2), 'tracks', [await tracks.read(1), 2, 3, 3]), await linked()],
      [2, [1, 2, 3, 6]],
    );
    equal(
      [await playlists.unlink(2, 'tracks', [1, 5]), await tracks.unlink(6, 'playlists', 2), await linked()],
      [1, 1, [2, 3]],
    );
    equal(
      [await playlists.link(2, 'tracks', []), await playlists.unlink(2, 'tracks', []), await tracks.count()],
      [0, 0, 6],
    );
    await rejects(playlists.link(2, 'tracks', [4, 99]), ForeignKeyError);
    await rejects(playlists.link(99, 'tracks', [4]), NotFoundError);
    await rejects(playlists.unlink(2, 'tracks', unchecked(undefined)), QueryError);
    await rejects(playlists.link(await tracks.read(1), 'tracks', await playlists.read(2)), QueryError);
    await rejects(albums.link(1, 'tracks', [4]), QueryError);
    equal(await linked(), [2, 3]);
  },

  async 'one link added many times at once, from both sides, is stored once'(setup) {
    const { playlists, tracks, entries } = await music(setup);
    await Promise.all(range(8).map((n) => (n % 2 ? playlists.link(3, 'tracks', 5) : tracks.link(5, 'playlists', 3))));
    equal(await entries.count({ playlistId: 3 }), 1);
  },

  async 'a polymorphic key must name a row, on every write path'(setup) {
    const { reviews } = await music(setup);
    const missing = { subjectType: 'Artist', subjectId: 4 };
    await rejects(reviews.create(missing), ForeignKeyError);
    equal((await rejects(reviews.createAll([{}, missing]), ForeignKeyError)).index, 1);
    await rejects(reviews.patch(1, { subjectId: 4 }), ForeignKeyError);
    await rejects(reviews.upsert({ id: 2, ...missing }), ForeignKeyError);
    await rejects(reviews.updateWhere({ subjectId: 1 }, { subjectId: 4 }), ForeignKeyError);
    await refused(reviews.patch(1, { subjectType: 'Track' }), { subjectType: ['oneOf'] });
    await refused(reviews.patch(3, { subjectId: 1 }), { subjectType: ['required'] });
    equal((await reviews.patch(2, { subjectId: 4 })).subjectId, 4);
    equal(await reviews.pluck('subjectId'), [1, 4, null]);
  },
};
