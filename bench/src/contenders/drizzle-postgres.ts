import { and, asc, eq, gt, relations, type SQL, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, numeric, pgTable, text } from 'drizzle-orm/pg-core';
import { Pool } from 'pg';
import { type Contender, found, type Open } from '../contender';

const serial = () => integer().primaryKey().generatedByDefaultAsIdentity();
const artist = pgTable('artist', { id: integer().primaryKey(), name: text() });
const album = pgTable('album', { id: integer().primaryKey(), title: text(), artistId: integer() });
const track = pgTable('track', {
  id: integer().primaryKey(),
  name: text(),
  albumId: integer(),
  mediaTypeId: integer(),
  genreId: integer(),
  composer: text(),
  milliseconds: integer(),
  bytes: integer(),
  unitPrice: numeric(),
});
const signup = pgTable('signup', { id: serial(), name: text(), email: text(), age: integer() });
const account = pgTable('account', {
  id: integer().primaryKey(),
  balance: integer().notNull(),
  version: integer().notNull(),
});
const transfer = pgTable('transfer', { id: serial(), sourceId: integer(), targetId: integer(), amount: integer() });
const schema = {
  artist,
  album,
  track,
  albumRelations: relations(album, ({ one, many }) => ({
    artist: one(artist, { fields: [album.artistId], references: [artist.id] }),
    tracks: many(track),
  })),
  trackRelations: relations(track, ({ one }) => ({
    album: one(album, { fields: [track.albumId], references: [album.id] }),
  })),
};

function contenderAt(url: string, prepares: boolean): Contender {
  const db = drizzle(new Pool({ connectionString: url, max: 10 }), { schema, casing: 'snake_case' });
  const nextVersion = sql`${account.version} + 1`;

  /** Builds the query for each call, or once with placeholders. */
  function query<Key extends string, T>(
    name: string,
    keys: Key[],
    build: (values: Record<Key, SQL | never>) => PromiseLike<T> & {
      prepare(name: string): { execute(values: Record<string, unknown>): Promise<T> };
    },
  ): (values: Record<Key, unknown>) => PromiseLike<T> {
    if (!prepares) return (values) => build(values as Record<Key, never>);
    const placeholders = Object.fromEntries(keys.map((key) => [key, sql`${sql.placeholder(key)}`]));
    const prepared = build(placeholders as Record<Key, SQL>).prepare(name);
    return (values) => prepared.execute(values);
  }

  const read = query('read', ['id'], ({ id }) => db.select().from(track).where(eq(track.id, id)));
  const find = query('find', ['after'], ({ after }) =>
    db.select().from(track).where(gt(track.id, after)).orderBy(track.id).limit(1000),
  );
  const albums = query('albums', ['after'], ({ after }) =>
    db.query.album.findMany({
      where: gt(album.id, after),
      orderBy: asc(album.id),
      limit: 100,
      with: { artist: true, tracks: { orderBy: asc(track.id) } },
    }),
  );
  const create = query('create', ['name', 'email', 'age'], (values) => db.insert(signup).values(values).returning());
  const update = query('update', ['id', 'balance', 'version'], ({ id, balance, version }) =>
    db
      .update(account)
      .set({ balance, version: nextVersion })
      .where(and(eq(account.id, id), eq(account.version, version)))
      .returning(),
  );
  return {
    readTrack: async (id) => (await read({ id }))[0],
    findTracks: async (after) => find({ after }),
    findAlbums: async (after) => albums({ after }),
    create: async (values) => (await create(values))[0],
    // A list of any length cannot be prepared, and a prepared statement does not join a transaction.
    createAll: async (signups) => db.insert(signup).values(signups).returning(),
    update: async (values) => found((await update(values))[0]),
    transfer: (sourceId, targetId, amount) =>
      db.transaction(async (tx) => {
        const add = (id: number, change: number): PromiseLike<unknown> =>
          tx
            .update(account)
            .set({ balance: sql`${account.balance} + ${change}`, version: nextVersion })
            .where(eq(account.id, id));
        await add(sourceId, -amount);
        await add(targetId, amount);
        await tx.insert(transfer).values({ sourceId, targetId, amount });
      }),
  };
}

export const open: Open = (_backend, url) => contenderAt(url, false);
export const openPrepared: Open = (_backend, url) => contenderAt(url, true);
