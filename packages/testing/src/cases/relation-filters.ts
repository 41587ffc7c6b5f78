import { Op, QueryError } from 'decorm';
import { equal, rejects } from '../assertions';
import { type Cases, expectMatches, idsOf, unchecked } from '../case';
import { music } from './music';

export const relationFilters: Cases = {
  async 'has, some, none and every work on each kind of relation'(setup) {
    const { artists, albums, playlists, reviews } = await music(setup);
    await expectMatches(artists, [
      [{ albums: Op.some() }, [1, 2]],
      [{ albums: Op.none() }, [3]],
      [{ albums: Op.every({ title: Op.startsWith('Live') }) }, [2, 3]],
      [{ albums: Op.and(Op.some({ title: 'Live' }), Op.some({ title: 'Demos' })) }, [1]],
      [{ profile: Op.has({ city: 'Oslo' }) }, [2]],
      [{ mentor: Op.has({ mentor: Op.has() }) }, [3]],
      [{ mentor: Op.isNull() }, [1]],
      [{ reviews: Op.some({ id: 2 }) }, []],
      [
        { albums: Op.some({ tracks: Op.some({ playlists: Op.some({ favourites: Op.some({ price: '10' }) }) }) }) },
        [1, 2],
      ],
    ]);
    await expectMatches(albums, [
      [{ tracks: Op.every({ price: Op.gt('0') }) }, [1, 2, 4]],
      [{ reviews: Op.some() }, [1]],
    ]);
    await expectMatches(playlists, [
      [{ tracks: Op.some({ album: Op.has({ artist: Op.has({ name: 'Bob' }) }) }) }, [1]],
      [{ tracks: Op.every({ albumId: Op.notNull() }) }, [1, 3]],
      [{ favourites: Op.some({ name: 'f' }) }, [1]],
      [{ favourites: Op.none() }, [2, 3]],
    ]);
    await expectMatches(reviews, [
      [{ subject: Op.has() }, [1, 2]],
      [{ subject: Op.has({ reviews: Op.some({ id: 2 }) }) }, [2]],
    ]);
  },

  async 'a path through a missing row is null'(setup) {
    const { tracks, artists } = await music(setup);
    await expectMatches(tracks, [
      [{ 'album.artist.name': 'Bob' }, [4, 5]],
      [{ 'album.title': Op.ne('Live') }, [4, 5, 6]],
      [unchecked({ 'album.artist.mentor.name': Op.isNull() }), [1, 2, 3, 6]],
      [{ album: Op.has({ 'artist.profile.city': Op.in(['Oslo', 'Rome']) }) }, [4, 5]],
    ]);
    equal(idsOf(await tracks.find({ order: { 'album.title': 'desc', name: 'asc' } })), [6, 5, 4, 3, 2, 1]);
    equal(idsOf(await artists.find({ order: { 'mentor.id': 'desc' } })), [1, 3, 2]);
  },

  async 'writes take relation filters too'(setup) {
    const { tracks, artists } = await music(setup);
    equal(await tracks.updateWhere({ album: Op.has({ tracks: Op.some({ price: '0.99' }) }) }, { price: '5' }), 5);
    equal(await artists.deleteWhere({ pupils: Op.none() }), 1);
    await rejects(artists.deleteWhere({ albums: Op.every({}) }), QueryError);
    equal(await artists.count(), 2);
  },

  async 'a malformed relation filter is a QueryError before any statement'(setup) {
    const { albums, reviews } = await music(setup);
    setup.requests.count = 0;
    for (const where of [
      { artist: { name: 'Ann' } },
      { artist: 1 },
      { artist: Op.some() },
      { artist: Op.has(undefined) },
      { artist: Op.has({ name: undefined }) },
      { tracks: Op.has() },
      { tracks: Op.some({ nmae: 'a' }) },
      { 'tracks.name': 'a' },
      { 'artist.mentor': 1 },
    ]) {
      await rejects(albums.count(unchecked(where)), QueryError);
    }
    await rejects(reviews.count(unchecked({ subject: Op.has({ title: 'Live' }) })), QueryError);
    await rejects(reviews.find(unchecked({ order: { 'subject.id': 'asc' } })), QueryError);
    equal(setup.requests.count, 0);
  },
};
