import { type Generated, Kysely, PostgresDialect, sql } from 'kysely';
import { jsonArrayFrom, jsonObjectFrom } from 'kysely/helpers/postgres';
import { Pool } from 'pg';
import type { Account, Open } from '../contender';
import type { Signup } from '../data';

interface Tables {
  artist: { id: number; name: string };
  album: { id: number; title: string; artist_id: number };
  track: { id: number; album_id: number };
  signup: Signup & { id: Generated<number> };
  account: Account;
  transfer: { source_id: number; target_id: number; amount: number };
}

export const open: Open = (_backend, url) => {
  const pool = new Pool({ connectionString: url, max: 10 });
  const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) });
  const nextVersion = sql<number>`version + 1`;
  return {
    readTrack: (id) => db.selectFrom('track').selectAll().where('id', '=', id).executeTakeFirst(),
    findTracks: (after) =>
      db.selectFrom('track').selectAll().where('id', '>', after).orderBy('id').limit(1000).execute(),
    findAlbums: (after) =>
      db
        .selectFrom('album')
        .selectAll()
        .select(({ selectFrom }) => [
          jsonObjectFrom(selectFrom('artist').selectAll().whereRef('artist.id', '=', 'album.artist_id')).as('artist'),
          jsonArrayFrom(selectFrom('track').selectAll().whereRef('album_id', '=', 'album.id').orderBy('id')).as(
            'tracks',
          ),
        ])
        .where('id', '>', after)
        .orderBy('id')
        .limit(100)
        .execute(),
    create: (signup) => db.insertInto('signup').values(signup).returningAll().executeTakeFirst(),
    createAll: (signups) => db.insertInto('signup').values(signups).returningAll().execute(),
    update: ({ id, balance, version }) =>
      db
        .updateTable('account')
        .set({ balance, version: nextVersion })
        .where('id', '=', id)
        .where('version', '=', version)
        .returningAll()
        .executeTakeFirstOrThrow(),
    transfer: (sourceId, targetId, amount) =>
      db.transaction().execute(async (tx) => {
        const add = (id: number, change: number): Promise<unknown> =>
          tx
            .updateTable('account')
            .set((row) => ({ balance: row('balance', '+', change), version: nextVersion }))
            .where('id', '=', id)
            .execute();
        await add(sourceId, -amount);
        await add(targetId, amount);
        await tx.insertInto('transfer').values({ source_id: sourceId, target_id: targetId, amount }).execute();
      }),
  };
};
