// This file is only compiled. Each line under `@ts-expect-error` must be refused, with the words that follow it.
import { Agg, type Context, type Database, type Found, type Input, Model, Op, parseQuery, type Query } from 'decorm';
import { type Related, Repository, type Where } from 'decorm';
import type { SqliteAdapter } from 'decorm/sqlite';

class Address {
  city!: string;
}
class Artist extends Model {
  id!: number;
  name!: string;
  address?: Address;
  albums?: Album[];
  private secret = 1;
  shout(): string {
    return this.name + this.secret;
  }
}
class Album extends Model {
  id!: number;
  title!: string;
  artist?: Related<Artist>;
  tracks?: Track[];
}
class Track extends Model {
  id!: number;
  name!: string;
  composer?: string;
  kind!: 'song' | 'speech';
  price!: string;
  plays!: bigint;
  added!: Date;
  tags!: string[];
  notes!: unknown;
  album?: Related<Album> | null;
  owner?: Artist | Album;
}

type Same<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...same: Same<Actual, Expected> extends true ? [] : [never]): void;
};

declare const [artists, albums, tracks]: [Repository<Artist>, Repository<Album>, Repository<Track>];
declare const context: Context;
declare const db: Database<SqliteAdapter>;

export async function filters() {
  await tracks.find({ where: { kind: Op.in(['song']), added: Op.gt(new Date()), plays: 1n, tags: Op.includes('a') } });
  await tracks.find({ where: { kind: Op.like('s%'), composer: Op.or('a', Op.isNull()), notes: { any: 1 } } });
  await tracks.find({ where: Op.or({ id: Op.not(Op.between(1, 2)) }, Op.and(...[1, 2].map((id) => ({ id })))) });
  await tracks.find({ where: { 'album.artist.name': Op.ilike('o%'), album: Op.has({ artist: Op.has() }) } });
  await artists.count({ albums: Op.or(Op.none(), Op.every({ tracks: Op.some(Op.or({ id: 1 }, { name: 'a' })) })) });
  await tracks.deleteWhere(Op.all);
  const built: Where<Track> = {};
  built.name = Op.like('a%');
  const kept = Op.or({ id: 1 }, { name: Op.like('a') });
  const typed: Where<Track> = Op.and(kept, { album: Op.has({ title: 'a' }) });
  await tracks.find({ where: typed, order: { 'album.artist.address.city': 'desc' } }, context);

  // @ts-expect-error 'nmae' does not exist in type 'Where<Track>'
  await tracks.find({ where: { id: 1, nmae: 'a' } });
  // @ts-expect-error 'composr' does not exist in type
  await tracks.find({ where: Op.or({ id: 1 }, { id: 2, composr: 'a' }) });
  // @ts-expect-error 'titel' does not exist in type
  await tracks.find({ where: { album: Op.has({ id: 1, titel: 'a' }) } });
  // @ts-expect-error album.artist.nmae
  await tracks.find({ order: { id: 'asc', 'album.artist.nmae': 'asc' } });
  // @ts-expect-error Type 'string' is not assignable to type
  await tracks.count({ id: '1' });
  // @ts-expect-error Type 'null' is not assignable to type
  await tracks.count({ composer: null });
  // @ts-expect-error Type '"film"' is not assignable to type
  await tracks.count({ kind: Op.in(['film']) });
  // @ts-expect-error Type 'TextPattern' is not assignable to type 'number'
  await tracks.count({ id: Op.like('1') });
  // @ts-expect-error is not assignable to type
  await tracks.count({ tags: Op.includes(1) });
  // @ts-expect-error 'title' does not exist in type 'Operator<RelatedRow<Conditions<Album>>>'
  await tracks.count({ album: { title: 'a' } });
  // @ts-expect-error RelatedRows
  await tracks.count({ album: Op.some() });
  // @ts-expect-error RelatedRow
  await albums.count({ tracks: Op.has() });
  // @ts-expect-error tracks.name
  await albums.find({ order: { id: 'asc', 'tracks.name': 'asc' } });
  // @ts-expect-error Type '"up"' is not assignable to type
  await albums.find({ order: { id: 'up' } });
  // @ts-expect-error Did you mean to write 'limit'?
  await albums.find({ skip: 1, limt: 1 });
}

export async function results() {
  typeOf(await tracks.find()).is<Track[]>();
  typeOf(await tracks.findOne({ where: { id: 1 } })).is<Track | undefined>();
  typeOf(await tracks.find(context)).is<Track[]>();
  typeOf(await db.repository(Track).find(parseQuery(Track, '{}'))).is<Track[]>();
  typeOf((await tracks.paginate(parseQuery(Track, '{}', { for: 'paginate' }))).items).is<Track[]>();
  await tracks.aggregate(parseQuery(Track, '{}', { for: 'aggregate' }));

  const named = await tracks.findOneOrFail({
    select: ['name'],
    include: { album: { select: ['title'], withCount: ['tracks'] } },
  });
  typeOf([named.name, named.toJSON(), named.album?.title, named.album?.tracksCount] as const).is<
    readonly [string, Record<string, unknown>, string | undefined, number | undefined]
  >();
  // @ts-expect-error Property 'price' does not exist
  void named.price;
  // @ts-expect-error Property 'id' does not exist
  void named.album?.id;
  // @ts-expect-error is possibly 'null'
  void named.album.title;

  const artist = await artists.findOneOrFail({ include: { albums: { limit: 1, include: { tracks: true } } } });
  typeOf(artist.albums.map((album) => album.tracks)).is<Track[][]>();
  const whole: Artist = await artists.findOneOrFail({ include: { albums: true } });
  const optional = await albums.findOneOrFail({ include: { artist: false, tracks: Math.random() > 0.5 } });
  typeOf([whole.shout(), optional.artist, optional.tracks] as const).is<
    readonly [string, Artist | undefined, Track[] | undefined]
  >();
  typeOf((await tracks.findOneOrFail({ include: { owner: true } })).owner).is<Artist | Album>();

  typeOf((await albums.findOneOrFail({ include: { artist: { where: { id: 1 } } } })).artist).is<Artist | null>();

  const query = { select: ['id'], include: { artist: true } } as const satisfies Query<Album>;
  const rows: Found<Album, typeof query>[] = await albums.find(query);
  typeOf(rows.map((row) => row.artist)).is<Artist[]>();
  for await (const row of albums.stream(query)) typeOf(row.artist).is<Artist>();
  typeOf((await albums.scroll(query)).items.map((row) => row.artist)).is<Artist[]>();
  typeOf((await albums.load(await albums.find(), { tracks: true })).map((row) => row.tracks.length + row.id)).is<
    number[]
  >();
  typeOf(await tracks.pluck('album.artist.name')).is<(string | null)[]>();
  typeOf(await tracks.pluck('composer')).is<(string | null)[]>();
  typeOf(await tracks.pluck('added')).is<Date[]>();

  // @ts-expect-error Type '"nmae"' is not assignable to type
  await tracks.find({ select: ['nmae'] });
  // @ts-expect-error Did you mean to write 'tracks'?
  await albums.find({ include: { artist: true, trackz: true } });
  // @ts-expect-error 'title' does not exist in type 'Includes<Album>'
  await albums.find({ include: { artist: true, title: true } });
  // @ts-expect-error 'nmae' does not exist in type
  await albums.find({ include: { tracks: { where: { id: 1, nmae: 'a' } } } });
  // @ts-expect-error Type '"artist"' is not assignable to type '"tracks"'
  await albums.find({ withCount: ['artist'] });
}

export async function aggregates() {
  const [row] = await tracks.aggregate({
    groupBy: ['album.title', 'kind'],
    compute: {
      n: Agg.count(),
      sum: Agg.sum('price'),
      mean: Agg.avg('plays'),
      meanId: Agg.avg('id'),
      last: Agg.max('added'),
    },
    having: { n: Op.gt(1), sum: Op.or('1', Op.isNull()) },
    order: { sum: 'desc' },
  });
  if (!row) return;
  typeOf([row['album.title'], row.kind, row.n, row.sum, row.mean, row.meanId, row.last] as const).is<
    readonly [string | null, 'song' | 'speech', number, string | null, string | null, number | null, Date | null]
  >();
  // @ts-expect-error "prise"
  await tracks.aggregate({ compute: { sum: Agg.sum('prise') } });
  // @ts-expect-error "nmae"
  await tracks.aggregate({ groupBy: ['nmae'] });
  // @ts-expect-error 'total' does not exist in type
  await tracks.aggregate({ compute: { n: Agg.count() }, order: { n: 'asc', total: 'asc' } });
  // @ts-expect-error Type 'string' is not assignable to type
  await tracks.aggregate({ compute: { n: Agg.count() }, having: { n: '1' } });
  // @ts-expect-error Agg.sum and Agg.avg need a field of numbers
  await tracks.aggregate({ compute: { n: Agg.sum('added') } });
}

export async function chains() {
  const chain = albums
    .query()
    .where({ title: Op.like('a%') })
    .include({ artist: true });
  const [row] = await chain
    .select(['id'])
    .include({ tracks: { select: ['name'] } })
    .withCount(['tracks'])
    .find();
  if (!row) return;
  typeOf([row.id, row.artist.name, row.tracks.map((track) => track.name), row.tracksCount] as const).is<
    readonly [number, string, string[], number]
  >();
  // @ts-expect-error Property 'title' does not exist
  void row.title;
  // @ts-expect-error 'titel' does not exist in type 'Where<Album>'
  chain.where({ id: 1, titel: 'a' });
}

export async function writes(args: unknown[]) {
  typeOf(await artists.create({ name: 'a', albums: [{ tracks: [{ name: 'b' }] }] })).is<Artist>();
  typeOf(await albums.create({}, context)).is<Album>();
  typeOf(await albums.create({}, { reason: 'mine' }, 1)).is<Album>();
  typeOf(await albums.update({}, ...args)).is<Album>();
  typeOf((await albums.patch(1, {}, { include: { artist: true } }, context)).artist).is<Artist>();
  typeOf((await albums.upsertAll([], { on: 'title', withCount: ['tracks'] })).map((row) => row.tracksCount)).is<
    number[]
  >();
  // @ts-expect-error Property 'title' does not exist
  void (await albums.create({}, { select: ['id'] })).title;
  // @ts-expect-error "titel"
  await albums.create({}, { select: ['titel'] });
  // @ts-expect-error 'nmae' does not exist in type
  await albums.create({ tracks: [{ id: 1, nmae: 'a' }] });
  // @ts-expect-error "artist"
  await albums.link(1, 'artist', 2);
}

export class Overriding extends Repository<Album> {
  override create(album: Input<Album>, ...args: unknown[]): Promise<Album> {
    return super.create(album, ...args);
  }
  override async update(album: Album): Promise<Album> {
    return album;
  }
  override async read(id: number): Promise<Album> {
    return super.read(id);
  }
}

export class ForAnyModel<M extends Model> extends Repository<M> {
  async firstOf(where: Where<M>): Promise<M | undefined> {
    const rows: M[] = await this.find({ where, limit: 1 });
    return rows[0] ?? this.findById(1);
  }
  all(query: Query<M>): Promise<M[]> {
    return this.find(query);
  }
}

export async function untyped(loose: Repository<any>) {
  const [row] = await loose.find({
    where: { any: Op.gt(1), 'a.b': 2 },
    include: { more: { limit: 1 } },
    order: { any: 'asc' },
  });
  void row.whatever;
  loose = albums;
  return loose;
}

export async function restricted() {
  const restored: Album = await albums.restore(1);
  const allowed: boolean = (await albums.can('update', restored)) && (await albums.can('read'));
  await albums.find({ deleted: 'include', include: { tracks: { deleted: 'only' } } });
  await albums.query().deleted('only').count();
  // @ts-expect-error '"all"'
  await albums.query().deleted('all').count();
  // @ts-expect-error '"edit"'
  await albums.can('edit');
  return allowed;
}

export async function live(context: Context) {
  const list = albums.watch({ include: { artist: true }, limit: 5 }, { name: 'latest' }, context);
  for await (const rows of list) void rows[0]?.artist.name;
  await list.setQuery({ include: { artist: true }, where: { title: 'Blue' } });
  // @ts-expect-error 'include'
  await list.setQuery({ where: { title: 'Blue' } });
  // @ts-expect-error 'titel'
  albums.watch({ where: { titel: 'Blue' } });
  // @ts-expect-error 'lock'
  albums.watch({ lock: 'update' });
  // @ts-expect-error 'undefined'
  albums.watchOne(1, { select: ['title'] }).subscribe((album) => album.title);
  albums.on('updated', (album, writer) => [album.title, writer.get('user')]);
  // @ts-expect-error '"saved"'
  albums.on('saved', () => undefined);
  // @ts-expect-error '"never"'
  await albums.query().cache('never').find();
  return albums.find({ cache: 'stale-if-error' });
}
