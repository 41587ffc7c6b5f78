import { and, asc, eq, gt, relations, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/better-sqlite3';
import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import { found, type Open } from '../contender';
import { openFile } from './better-sqlite3';

const id = () => integer().primaryKey();
const artist = sqliteTable('artist', { id: id(), name: text() });
const album = sqliteTable('album', { id: id(), title: text(), artistId: integer() });
const track = sqliteTable('track', {
  id: id(),
  name: text(),
  albumId: integer(),
  mediaTypeId: integer(),
  genreId: integer(),
  composer: text(),
  milliseconds: integer(),
  bytes: integer(),
  unitPrice: text(),
});
const signup = sqliteTable('signup', { id: id(), name: text(), email: text(), age: integer() });
const account = sqliteTable('account', { id: id(), balance: integer().notNull(), version: integer().notNull() });
const transfer = sqliteTable('transfer', { id: id(), sourceId: integer(), targetId: integer(), amount: integer() });
const albumRelations = relations(album, (to) => ({
  tracks: to.many(track),
  artist: to.one(artist, { fields: [album.artistId], references: [artist.id] }),
}));
const trackRelations = relations(track, (to) => ({
  album: to.one(album, { fields: [track.albumId], references: [album.id] }),
}));

export const open: Open = (_backend, path) => {
  const schema = { artist, album, track, albumRelations, trackRelations };
  const db = drizzle(openFile(path), { schema, casing: 'snake_case' });
  const nextVersion = sql`${account.version} + 1`;
  const related = { artist: true, tracks: { orderBy: asc(track.id) } } as const;
  return {
    readTrack: (key) => db.select().from(track).where(eq(track.id, key)).get(),
    findTracks: (after) => db.select().from(track).where(gt(track.id, after)).orderBy(track.id).limit(1000).all(),
    findAlbums: (after) =>
      db.query.album.findMany({ where: gt(album.id, after), orderBy: asc(album.id), limit: 100, with: related }).sync(),
    create: (values) => db.insert(signup).values(values).returning().all()[0],
    createAll: (signups) => db.insert(signup).values(signups).returning().all(),
    update({ id: key, balance, version }) {
      const isUnchanged = and(eq(account.id, key), eq(account.version, version));
      return found(db.update(account).set({ balance, version: nextVersion }).where(isUnchanged).returning().all()[0]);
    },
    transfer: (sourceId, targetId, amount) =>
      db.transaction((tx) => {
        const add = (key: number, change: number): unknown => {
          const changes = { balance: sql`${account.balance} + ${change}`, version: nextVersion };
          return tx.update(account).set(changes).where(eq(account.id, key)).run();
        };
        add(sourceId, -amount);
        add(targetId, amount);
        tx.insert(transfer).values({ sourceId, targetId, amount }).run();
      }),
  };
};
