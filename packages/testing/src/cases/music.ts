import { belongsTo, column, generated, hasMany, hasOne, hidden, id, manyToMany, Model, model } from 'decorm';
import { type ModelConstructor, referencesMany, type Repository, required, unique } from 'decorm';
import type { Setup } from '../case';

export interface Artist extends Model {
  id: number;
  name: string;
  fee?: number;
  mentorId?: number | null;
  mentor?: Artist | null;
  pupils?: Artist[];
  profile?: Profile | null;
  albums?: Album[];
  reviews?: Review[];
}

export interface Profile extends Model {
  id: number;
  city: string;
  artistId: number;
}

export interface Album extends Model {
  id: number;
  title: string;
  artistId: number | null;
  artist?: Artist | null;
  tracks?: Track[];
  reviews?: Review[];
}

export interface Track extends Model {
  id: number;
  name: string;
  price: string | null;
  albumId: number | null;
  album?: Album | null;
  playlists?: Playlist[];
}

export interface Playlist extends Model {
  id: number;
  tracks?: Track[];
  favouritesIds: number[] | null;
  favourites?: Track[];
}

export interface Review extends Model {
  id: number;
  subjectId: number | null;
  subjectType: string | null;
  subject?: Artist | Album | null;
}

export interface Music {
  readonly artists: Repository<Artist>;
  readonly profiles: Repository<Profile>;
  readonly albums: Repository<Album>;
  readonly tracks: Repository<Track>;
  readonly playlists: Repository<Playlist>;
  readonly entries: Repository<{ playlistId: number; trackId: number }>;
  readonly reviews: Repository<Review>;
}

/** One relation of each kind, in empty tables. */
export async function emptyMusic({ db }: Setup): Promise<Music> {
  @model({ table: false })
  class Numbered extends Model {
    @id() @generated('increment') id!: number;
  }

  @model({ name: 'Artist' })
  class StoredArtist extends Numbered {
    @required() @column('string', { collation: 'binary' }) name!: string;
    @hidden() @column('integer', { default: 7001 }) fee?: number;
    @belongsTo(() => StoredArtist) mentor?: object;
    @hasMany(() => StoredArtist) pupils?: object[];
    @hasOne(() => StoredProfile) profile?: object;
    @hasMany(() => StoredAlbum) albums?: object[];
    @hasMany(() => StoredReview, { as: 'subject' }) reviews?: object[];
  }

  @model({ name: 'Profile' })
  class StoredProfile extends Numbered {
    @column('string') city!: string;
    @unique() @column('integer') artistId!: number;
  }

  @model({ name: 'Album' })
  class StoredAlbum extends Numbered {
    @required() @column('string', { collation: 'binary' }) title!: string;
    @belongsTo(() => StoredArtist) artist?: object;
    @hasMany(() => StoredTrack) tracks: object[] = [];
    @hasMany(() => StoredReview, { as: 'subject' }) reviews?: object[];
  }

  @model({ name: 'Track' })
  class StoredTrack extends Numbered {
    @required() @unique() @column('string', { collation: 'binary' }) name!: string;
    @column('decimal', { precision: 6, scale: 2 }) price!: string;
    @belongsTo(() => StoredAlbum) album?: object;
    @manyToMany(() => StoredPlaylist, { through: () => Entry }) playlists?: object[];
  }

  @model({ name: 'Playlist' })
  class StoredPlaylist extends Numbered {
    @manyToMany(() => StoredTrack, { through: () => Entry }) tracks: object[] = [];
    @referencesMany(() => StoredTrack) favourites?: object[];
  }

  @model()
  class Entry extends Model {
    @id() @column('integer') playlistId!: number;
    @id() @column('integer') trackId!: number;
  }

  @model({ name: 'Review' })
  class StoredReview extends Numbered {
    @belongsTo(() => [StoredArtist, StoredAlbum]) subject?: object;
  }

  const of = <M extends object>(modelClass: ModelConstructor): Repository<M> =>
    db.repository(modelClass as ModelConstructor<M>);
  const music: Music = {
    artists: of(StoredArtist),
    profiles: of(StoredProfile),
    albums: of(StoredAlbum),
    tracks: of(StoredTrack),
    playlists: of(StoredPlaylist),
    entries: of(Entry),
    reviews: of(StoredReview),
  };
  await db.syncSchema();
  return music;
}

/**
 * Artists 1 to 3 each teach the next. Ann has the albums 1 and 2, Bob has 3, and 4 has no artist. The tracks 1 to 3 are on
 * album 1, and 4 and 5 on album 3. Review 1 is of artist 1, review 2 of album 1, and review 3 of nothing.
 */
export async function music(setup: Setup): Promise<Music> {
  const all = await emptyMusic(setup);
  await all.artists.createAll([{ name: 'Ann' }, { name: 'Bob', mentorId: 1 }, { name: 'Cy', mentorId: 2 }]);
  await all.profiles.create({ artistId: 2, city: 'Oslo' });
  const titles = ['Live', 'Demos', 'Live II', 'Various'];
  await all.albums.createAll([1, 1, 2, null].map((artistId, i) => ({ title: titles[i], artistId })));
  const prices = ['0.99', '10.00', '2.50', '0.99', null, '1.00'];
  await all.tracks.createAll(
    [1, 1, 1, 3, 3, null].map((albumId, i) => ({ name: 'cbafed'[i], price: prices[i], albumId })),
  );
  await all.playlists.createAll([{ favouritesIds: [4, 99, 1, 2] }, { favouritesIds: [] }, {}]);
  await all.playlists.link(1, 'tracks', [1, 2, 4]);
  await all.playlists.link(2, 'tracks', [2, 6]);
  await all.reviews.createAll([{ subjectType: 'Artist', subjectId: 1 }, { subjectType: 'Album', subjectId: 1 }, {}]);
  return all;
}
