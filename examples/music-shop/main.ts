import { Agg, Database, Op, parseQuery } from 'decorm';
import { sqlite } from 'decorm/sqlite';
import { Album, Artist, Playlist, PlaylistTrack, Sale, Track } from './models';
import { stock } from './stock';

function answer(question: string, lines: readonly string[]): void {
  console.log([question, ...lines].join('\n  '));
}

async function main(): Promise<void> {
  const db = new Database({
    adapter: sqlite(':memory:'),
    models: [Artist, Album, Track, Playlist, PlaylistTrack, Sale],
  });
  await db.syncSchema();
  await stock(db);
  const [artists, albums, tracks] = [db.repository(Artist), db.repository(Album), db.repository(Track)];

  const earnings = await db.repository(Sale).aggregate({
    groupBy: ['track.album.artist.name'],
    compute: { revenue: Agg.sum('amount'), countries: Agg.count('country', { distinct: true }) },
    order: { revenue: 'desc' },
  });
  answer(
    'Who earns the most, and in how many countries?',
    earnings.map((row) => `${row['track.album.artist.name']}: ${row.revenue} in ${row.countries}`),
  );

  answer('Who has no album yet?', await artists.pluck('name', { where: { albums: Op.none() } }));

  answer('What has never sold?', await tracks.pluck('name', { where: { sales: Op.none() }, order: { name: 'asc' } }));

  const withLongest = await albums.find({
    include: { tracks: { order: { seconds: 'desc' }, limit: 1 } },
    withCount: ['tracks'],
  });
  answer(
    'What is the longest track of each album?',
    withLongest.map((album) => `${album.title}: ${album.tracks[0]?.name}, of ${album.tracksCount}`),
  );

  const playlist = await db.repository(Playlist).findOneOrFail({
    where: { name: 'On call' },
    include: { tracks: { include: { album: { include: { artist: true } } } } },
  });
  answer(
    'What is on the playlist?',
    playlist.tracks.map((track) => `${track.name} by ${track.album.artist.name}`),
  );

  const fromBrowser = '{ "where": { "album.artist.name": { "ilike": "écho%" } }, "order": "seconds DESC" }';
  const found = await tracks.find(parseQuery(Track, fromBrowser));
  answer(
    "What does a visitor's search find?",
    found.map((track) => track.name),
  );

  const outcome = await artists.deleteWhere({ name: 'The Left Joins' }).then(String, String);
  answer('Can an artist who has sold something be deleted?', [outcome]);
  await db.close();
}

void main();
