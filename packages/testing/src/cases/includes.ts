import { afterRead, belongsTo, column, hasMany, hasOne, id, manyToMany, Model, model, Op, QueryError } from 'decorm';
import { equal, includes, ok, rejects } from '../assertions';
import { asJson, type Cases, idsOf, range, unchecked } from '../case';
import { emptyMusic, music } from './music';

export const included: Cases = {
  async 'each kind of relation loads, as null or an empty list where there is nothing'(setup) {
    const { artists, albums, tracks, playlists, reviews } = await music(setup);
    const all = await artists.find({ include: { albums: true, profile: true, mentor: true, reviews: true } });
    equal(
      all.map((one) => [
        idsOf(one.albums),
        one.profile && one.profile.city,
        one.mentor && one.mentor.id,
        idsOf(one.reviews),
      ]),
      [
        [[1, 2], null, null, [1]],
        [[3], 'Oslo', 1, []],
        [[], null, 2, []],
      ],
    );
    const lists = await playlists.find({ include: { tracks: true, favourites: true } });
    equal(
      lists.map((one) => [idsOf(one.tracks), idsOf(one.favourites)]),
      [
        [
          [1, 2, 4],
          [4, 1, 2],
        ],
        [[2, 6], []],
        [[], []],
      ],
    );
    equal(idsOf((await tracks.read(2, { include: { playlists: true } })).playlists), [1, 2]);
    const [ofArtist, ofAlbum, ofNothing] = await reviews.find({ include: { subject: true } });
    ok(
      ofArtist?.subject instanceof artists.class && ofAlbum?.subject instanceof albums.class,
      'each subject has its own class',
    );
    equal(ofNothing?.subject, null);
  },

  async 'a relation that was not loaded is absent, and an update leaves relations alone'(setup) {
    const { playlists, albums, tracks } = await music(setup);
    const playlist = await playlists.read(1);
    ok(!('tracks' in playlist), 'the initialiser does not stand in for the relation');
    playlist.favouritesIds = [1];
    await playlists.update(playlist);
    await playlists.replace(new playlists.class({ id: 1 }));
    const album = await albums.read(1, { include: { tracks: true }, withCount: ['tracks'] });
    album.tracks.length = 0;
    await albums.update({ ...album, title: 'Renamed' });
    equal([await tracks.count({ playlists: Op.some({ id: 1 }) }), await tracks.count({ albumId: 1 })], [3, 3]);
  },

  async 'filter, order, limit and skip apply to each parent'(setup) {
    const { albums, playlists, tracks } = await music(setup);
    const scope = { where: { name: Op.ne('b') }, order: { name: 'asc' }, limit: 1 } as const;
    const idsIn = (rows: { tracks: { id: number }[] }[]): unknown => rows.map((row) => idsOf(row.tracks));
    equal(idsIn(await albums.find({ include: { tracks: scope } })), [[3], [], [5], []]);
    equal(idsIn(await albums.find({ include: { tracks: { ...scope, skip: 1 } } })), [[1], [], [4], []]);
    equal(idsIn(await albums.find({ limit: 1, include: { tracks: { skip: 1 } } })), [[2, 3]]);
    equal(idsIn(await albums.find({ include: { tracks: { limit: 0 } } })), [[], [], [], []]);
    equal(idsIn(await playlists.find({ include: { tracks: scope } })), [[1], [6], []]);
    const byTitle = { order: { 'album.title': 'desc', price: 'desc' }, limit: 2 } as const;
    equal(idsIn(await playlists.find({ include: { tracks: byTitle } })), [[4, 2], [6, 2], []]);
    const favourites = async (query: typeof byTitle | { skip: number }): Promise<unknown> =>
      idsOf((await playlists.read(1, { include: { favourites: query } })).favourites);
    equal(
      [await favourites(byTitle), await favourites({ skip: 1 })],
      [
        [4, 2],
        [1, 2],
      ],
    );
    equal((await tracks.read(1, { include: { album: { where: { title: 'Demos' } } } })).album, null);
  },

  async 'the number of statements does not depend on the number of rows'(setup) {
    const { artists } = await emptyMusic(setup);
    const albumOf = (n: number): object => ({ title: 't', tracks: [{ name: `t${n}`, playlists: [{}] }] });
    await artists.createAll(range(60).map((n) => ({ name: 'a', albums: [albumOf(n)] })));
    const include = {
      albums: { limit: 2, withCount: ['reviews'], include: { tracks: { include: { playlists: true } } } },
    } as const;
    for (const limit of [2, 60]) {
      setup.requests.count = 0;
      const found = await artists.find({ limit, include });
      equal([found.at(-1)?.albums[0]?.tracks[0]?.playlists.length, setup.requests.count], [1, 6]);
    }
  },

  async 'withCount counts each kind, and hidden fields stay out of related JSON'(setup) {
    const { artists, playlists, albums } = await music(setup);
    equal(asJson(await artists.find({ select: [], withCount: ['albums', 'reviews'], limit: 2 })), [
      { albumsCount: 2, reviewsCount: 1 },
      { albumsCount: 1, reviewsCount: 0 },
    ]);
    const lists = await playlists.find({ withCount: ['tracks', 'favourites'] });
    equal(
      lists.map((one) => [one.tracksCount, one.favouritesCount]),
      [
        [3, 3],
        [2, 0],
        [0, 0],
      ],
    );
    const album = await albums.read(1, { include: { artist: true } });
    ok(![JSON.stringify(album), String(album), album.serialize()].join().includes('7001'), 'the fee is not shown');
    equal(album.artist?.fee, 7001);
  },

  async 'load fills relations in later'(setup) {
    const { albums } = await music(setup);
    const found = await albums.find();
    const loaded = await albums.load(found, { artist: true, tracks: { limit: 1 } });
    ok(loaded === found, 'the same list comes back');
    equal(
      loaded.map((one) => [one.artist?.name, idsOf(one.tracks)]),
      [
        ['Ann', [1]],
        ['Ann', []],
        ['Bob', [4]],
        [undefined, []],
      ],
    );
    equal((await albums.load({ artistId: 3 }, { artist: true })).artist?.name, 'Cy');
    const partial = await albums.findOneOrFail({ select: ['title'] });
    includes((await rejects(albums.load(partial, { artist: true }), QueryError)).message, 'artistId');
  },

  async 'a recursive include follows a tree to its end or depth, and ends a circle'(setup) {
    const { artists } = await music(setup);
    const below = async (recursive: true | number): Promise<unknown> =>
      asJson(await artists.read(1, { select: ['id'], include: { pupils: { recursive, select: ['id'] } } }));
    equal(await below(true), { id: 1, pupils: [{ id: 2, pupils: [{ id: 3, pupils: [] }] }] });
    equal(await below(2), { id: 1, pupils: [{ id: 2, pupils: [{ id: 3 }] }] });
    const above = await artists.find({
      select: [],
      include: { mentor: { recursive: true, select: ['name'], withCount: ['albums'] } },
    });
    const ann = { name: 'Ann', albumsCount: 2, mentor: null };
    equal(asJson(above), [{ mentor: null }, { mentor: ann }, { mentor: { name: 'Bob', albumsCount: 1, mentor: ann } }]);
    await artists.patch(1, { mentorId: 3 });
    for (const depth of [true, 1e9] as const)
      equal(await below(depth), { id: 1, pupils: [{ id: 2, pupils: [{ id: 3, pupils: [{ id: 1 }] }] }] });
  },

  async 'a dense graph is not unfolded into all of its paths'({ db, table }) {
    @model()
    class Friendship extends Model {
      @id() @column('integer') personId!: number;
      @id() @column('integer') friendId!: number;
    }
    @model()
    class Person extends Model {
      @id() @column('integer') id!: number;
      @manyToMany(() => Person, { through: () => Friendship, otherKey: 'friendId' }) friends?: Person[];
    }
    db.repository(Friendship);
    const people = await table(Person);
    await people.createAll(range(20).map((key) => ({ id: key })));
    for (const key of range(20)) await people.link(key, 'friends', range(20));
    const first = await people.read(0, { include: { friends: { recursive: true } } });
    equal(JSON.stringify(first).split('"id"').length - 1, 1 + 20 * 20);
  },

  async 'relations go over composite keys, and included rows pass their own handlers'({ db, table }) {
    @model()
    class Bill extends Model {
      @id() @column('string') shop!: string;
      @id() @column('bigint') number!: bigint;
      @hasMany(() => Line) lines?: Line[];
    }
    @model()
    class Line extends Model {
      @id() @column('integer') id!: number;
      @belongsTo(() => Bill, { onDelete: 'cascade' }) bill?: Bill;
      label?: string;
      @afterRead() describe(): void {
        this.label = `line ${this.id}`;
      }
    }
    const lines = db.repository(Line);
    const bills = await table(Bill);
    await bills.createAll([
      { shop: 'a', number: 1n, lines: [{ id: 1 }, { id: 2 }] },
      { shop: 'a', number: 2n },
      { shop: 'b', number: 1n, lines: [{ id: 3 }] },
    ]);
    const found = await bills.find({ include: { lines: { order: { id: 'desc' }, limit: 1 } }, withCount: ['lines'] });
    equal(
      found.map((bill) => [bill.lines[0]?.label, bill.linesCount]),
      [
        ['line 2', 2],
        [undefined, 0],
        ['line 3', 1],
      ],
    );
    const sorted = await lines.find({ include: { bill: true }, order: { 'bill.shop': 'desc' } });
    equal(
      sorted.map((line) => line.bill.shop),
      ['b', 'a', 'a'],
    );
    equal([await bills.deleteWhere({ lines: Op.some({ id: 2 }) }), await lines.pluck('id')], [1, [3]]);
  },

  async 'a path and an include agree on the row of a has-one, and handlers see a tree from its leaves up'({ table }) {
    @model({ order: { rank: 'desc' } })
    class Node extends Model {
      @id() @column('integer') id!: number;
      @column('integer') rank!: number;
      @belongsTo(() => Node) parent?: Node;
      @hasOne(() => Node) best?: Node;
      @hasMany(() => Node) children?: Node[];
      size = 0;
      @afterRead() measure(): void {
        this.size = (this.children ?? []).reduce((sum, child) => sum + child.size, 1);
      }
    }
    const nodes = await table(Node);
    await nodes.create({
      id: 1,
      children: [
        { id: 2, rank: 1, children: [{ id: 4 }] },
        { id: 3, rank: 2 },
      ],
    });
    const top = await nodes.read(1, { include: { best: true, children: { recursive: true } } });
    equal([top.size, top.best.id, await nodes.pluck('best.id', { where: { id: 1 } })], [4, 3, [3]]);
  },

  async 'a link that leads nowhere is neither loaded nor counted'(setup) {
    const { playlists, entries } = await music(setup);
    await entries.create({ playlistId: 3, trackId: 99 });
    equal(asJson(await playlists.read(3, { select: [], include: { tracks: true }, withCount: ['tracks'] })), {
      tracks: [],
      tracksCount: 0,
    });
  },

  async 'maxIncluded counts a shared row wherever it appears'(setup) {
    const { tracks } = await music(setup);
    // Five tracks have an album, with 3, 3, 3, 2 and 2 tracks.
    const include = { album: { include: { tracks: true } } } as const;
    equal((await tracks.find({ include, maxIncluded: 18 })).length, 6);
    await rejects(tracks.find({ include, maxIncluded: 17 }), QueryError);
  },

  async 'a malformed include is a QueryError before any statement'(setup) {
    const { albums } = await music(setup);
    setup.requests.count = 0;
    const circular: Record<string, unknown> = {};
    circular.artist = { include: { albums: { include: circular } } };
    const scopes = [
      1,
      null,
      { limit: -1 },
      { where: undefined },
      { where: { nmae: 'a' } },
      { recursive: true },
      { limt: 1 },
    ];
    for (const include of ['tracks', ['tracks'], { title: true }, circular, ...scopes.map((tracks) => ({ tracks }))]) {
      await rejects(albums.find(unchecked({ include })), QueryError);
    }
    await rejects(albums.find(unchecked({ withCount: ['artist'] })), QueryError);
    includes(
      (await rejects(albums.find(unchecked({ include: { trakcs: true } })), QueryError)).message,
      'Did you mean "tracks"?',
    );
    equal(setup.requests.count, 0);
  },
};
