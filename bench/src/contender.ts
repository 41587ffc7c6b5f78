import type { Signup } from './data';

export type Backend = 'postgres' | 'sqlite' | 'memory';

export interface Account {
  id: number;
  balance: number;
  version: number;
}

type Result<T> = T | PromiseLike<T>;

/** The same jobs, done one library's way. Rows may spell their keys in camel or in snake case. */
export interface Contender {
  readTrack(id: number): Result<unknown>;
  /** The first 1,000 tracks after this id, in order. */
  findTracks(after: number): Result<unknown>;
  /** The first 100 albums after this id, each with its artist and its tracks, all in order. */
  findAlbums(after: number): Result<unknown>;
  /** Gives the row with its new id. */
  create(signup: Signup): Result<unknown>;
  /** The same through a handler that trims the name, where that is not simply `create`. */
  createWithHandler?(signup: Signup): Result<unknown>;
  createAll(signups: Signup[]): Result<unknown>;
  /** Sets the balance and raises the version, provided that the row still has this one. */
  update(account: Account): Result<Account>;
  /** Two updates and an insert, in one transaction. */
  transfer(sourceId: number, targetId: number, amount: number): Result<unknown>;
  /** Only for a store that no other process can reach: puts the written tables back as they began. */
  reset?(): Promise<void>;
}

/** `place` is a URL or a file's path. */
export type Open = (backend: Backend, place: string) => Contender | Promise<Contender>;

export function found<T>(row: T | undefined): T {
  if (row === undefined) throw new Error('The row is missing, or has another version.');
  return row;
}

interface AlbumRow {
  id: number;
  artist_id: number;
  artist?: unknown;
  tracks?: unknown[];
}

/** What hand-written code does with the results of its three queries. */
export function stitch(albums: AlbumRow[], artists: { id: number }[], tracks: { album_id: number | null }[]): unknown {
  const artistsById = new Map(artists.map((artist) => [artist.id, artist]));
  const tracksByAlbum = new Map<number | null, unknown[]>();
  for (const album of albums) {
    album.artist = artistsById.get(album.artist_id);
    tracksByAlbum.set(album.id, (album.tracks = []));
  }
  for (const track of tracks) tracksByAlbum.get(track.album_id)?.push(track);
  return albums;
}
