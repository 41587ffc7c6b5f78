import { Column, DataSource, Entity, JoinColumn, ManyToOne, MoreThan, OneToMany } from 'typeorm';
import { PrimaryColumn, PrimaryGeneratedColumn, VersionColumn } from 'typeorm';
import type { Open } from '../contender';
import type { Signup as Values } from '../data';
import { configure } from './better-sqlite3';

@Entity('artist')
class Artist {
  @PrimaryColumn('integer') id!: number;
  @Column('text') name!: string;
}

@Entity('album')
class Album {
  @PrimaryColumn('integer') id!: number;
  @Column('text') title!: string;
  @Column('integer', { name: 'artist_id' }) artistId!: number;
  @ManyToOne(() => Artist) @JoinColumn({ name: 'artist_id' }) artist?: Artist;
  @OneToMany(() => Track, (track) => track.album) tracks?: Track[];
}

@Entity('track')
class Track {
  @PrimaryColumn('integer') id!: number;
  @Column('text') name!: string;
  @Column('integer', { name: 'album_id' }) albumId!: number;
  @Column('integer', { name: 'media_type_id' }) mediaTypeId!: number;
  @Column('integer', { name: 'genre_id' }) genreId!: number;
  @Column('text', { nullable: true }) composer!: string | null;
  @Column('integer') milliseconds!: number;
  @Column('integer') bytes!: number;
  @Column('text', { name: 'unit_price' }) unitPrice!: string;
  @ManyToOne(() => Album, (album) => album.tracks) @JoinColumn({ name: 'album_id' }) album?: Album;
}

@Entity('signup')
class Signup {
  @PrimaryGeneratedColumn() id!: number;
  @Column('text') name!: string;
  @Column('text') email!: string;
  @Column('integer') age!: number;
}

@Entity('account')
class Account {
  @PrimaryColumn('integer') id!: number;
  @Column('integer') balance!: number;
  @VersionColumn({ type: 'integer' }) version!: number;
}

@Entity('transfer')
class Transfer {
  @PrimaryGeneratedColumn() id!: number;
  @Column('integer', { name: 'source_id' }) sourceId!: number;
  @Column('integer', { name: 'target_id' }) targetId!: number;
  @Column('integer') amount!: number;
}

export const open: Open = async (backend, place) => {
  const entities = [Artist, Album, Track, Signup, Account, Transfer];
  const source = await new DataSource(
    backend === 'postgres'
      ? { type: 'postgres', url: place, poolSize: 10, entities }
      : { type: 'better-sqlite3', database: place, prepareDatabase: (db) => void configure(db), entities },
  ).initialize();
  const { manager } = source;
  // Unlike save(), insert() neither looks for the rows first nor opens a transaction.
  const createAll = async (values: Values[]): Promise<Signup[]> => {
    const signups = manager.create(Signup, values);
    await manager.insert(Signup, signups);
    return signups;
  };
  return {
    readTrack: (id) => manager.findOneBy(Track, { id }),
    findTracks: (after) => manager.find(Track, { where: { id: MoreThan(after) }, order: { id: 'ASC' }, take: 1000 }),
    async findAlbums(after) {
      const relations = { artist: true, tracks: true };
      const albums = await manager.find(Album, {
        where: { id: MoreThan(after) },
        order: { id: 'ASC' },
        take: 100,
        relations,
      });
      // With an order of the tracks in the query, `take` would count tracks.
      for (const album of albums) album.tracks?.sort((left, right) => left.id - right.id);
      return albums;
    },
    create: async (values) => (await createAll([values]))[0],
    createAll,
    async update({ id, balance, version }) {
      const { affected } = await manager.update(Account, { id, version }, { balance });
      if (affected !== 1) throw new Error('The row has another version.');
      return { id, balance, version: version + 1 };
    },
    transfer: (sourceId, targetId, amount) =>
      source.transaction(async (tx) => {
        await tx.decrement(Account, { id: sourceId }, 'balance', amount);
        await tx.increment(Account, { id: targetId }, 'balance', amount);
        await tx.insert(Transfer, { sourceId, targetId, amount });
      }),
  };
};
