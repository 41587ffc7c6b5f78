import { Collection, Entity, ManyToOne, MikroORM, OneToMany, PrimaryKey, Property, raw } from '@mikro-orm/postgresql';
import type { Open } from '../contender';
import type { Signup as Values } from '../data';

@Entity()
class Artist {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) name!: string;
}

@Entity()
class Album {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) title!: string;
  @ManyToOne(() => Artist) artist!: Artist;
  @OneToMany(() => Track, 'album', { orderBy: { id: 'asc' } }) tracks = new Collection<Track>(this);

  toJSON(): object {
    return { id: this.id, title: this.title, artistId: this.artist.id, artist: this.artist, tracks: [...this.tracks] };
  }
}

@Entity()
class Track {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) name!: string;
  @ManyToOne(() => Album, { serializer: (album: Album) => album.id, serializedName: 'albumId' }) album!: Album;
  @Property({ type: 'integer' }) mediaTypeId!: number;
  @Property({ type: 'integer' }) genreId!: number;
  @Property({ type: 'text', nullable: true }) composer!: string | null;
  @Property({ type: 'integer' }) milliseconds!: number;
  @Property({ type: 'integer' }) bytes!: number;
  @Property({ type: 'decimal', scale: 2 }) unitPrice!: string;
}

@Entity()
class Signup {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) name!: string;
  @Property({ type: 'text' }) email!: string;
  @Property({ type: 'integer' }) age!: number;
}

@Entity()
class Account {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'integer' }) balance!: number;
  @Property({ type: 'integer', version: true }) version!: number;
}

@Entity()
class Transfer {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'integer' }) sourceId!: number;
  @Property({ type: 'integer' }) targetId!: number;
  @Property({ type: 'integer' }) amount!: number;
}

// Each job forks the entity manager, as each request is meant to. A shared identity map would answer without a query.
export const open: Open = async (_backend, url) => {
  const entities = [Artist, Album, Track, Signup, Account, Transfer];
  const { em } = await MikroORM.init({ clientUrl: url, entities, pool: { max: 10 } });
  const createAll = async (values: Values[]): Promise<Signup[]> => {
    const fork = em.fork();
    const signups = values.map((one) => fork.create(Signup, one));
    await fork.flush();
    return signups;
  };
  const page = (limit: number): { orderBy: { id: 'asc' }; limit: number } => ({ orderBy: { id: 'asc' }, limit });
  return {
    readTrack: (id) => em.fork().findOne(Track, id),
    findTracks: (after) => em.fork().find(Track, { id: { $gt: after } }, page(1000)),
    findAlbums: (after) =>
      em
        .fork()
        .find(Album, { id: { $gt: after } }, { ...page(100), populate: ['artist', 'tracks'], strategy: 'balanced' }),
    create: async (values) => (await createAll([values]))[0],
    createAll,
    async update({ id, balance, version }) {
      const count = await em.fork().nativeUpdate(Account, { id, version }, { balance });
      if (count !== 1) throw new Error('The row has another version.');
      return { id, balance, version: version + 1 };
    },
    transfer: (sourceId, targetId, amount) =>
      em.fork().transactional(async (tx) => {
        await tx.nativeUpdate(Account, sourceId, { balance: raw('balance - ?', [amount]) });
        await tx.nativeUpdate(Account, targetId, { balance: raw('balance + ?', [amount]) });
        await tx.insert(Transfer, { sourceId, targetId, amount });
      }),
  };
};
