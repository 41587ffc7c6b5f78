import Driver from 'better-sqlite3';
import { type Account, found, type Open, stitch } from '../contender';
import type { Signup } from '../data';

/** What Decorm sets too. With `synchronous = FULL`, every write would measure the disk. */
export function configure(db: Driver.Database): Driver.Database {
  for (const setting of ['journal_mode = WAL', 'synchronous = NORMAL', 'foreign_keys = ON']) db.pragma(setting);
  return db;
}

export const openFile = (path: string): Driver.Database => configure(new Driver(path));

export const open: Open = (_backend, path) => {
  const db = openFile(path);
  const list = 'IN (SELECT value FROM json_each(?))';
  const track = db.prepare('SELECT * FROM track WHERE id = ?');
  const tracks = db.prepare('SELECT * FROM track WHERE id > ? ORDER BY id LIMIT 1000');
  const albums = db.prepare<[number], { id: number; artist_id: number }>(
    'SELECT * FROM album WHERE id > ? ORDER BY id LIMIT 100',
  );
  const artists = db.prepare<[string], { id: number }>(`SELECT * FROM artist WHERE id ${list}`);
  const tracksOf = db.prepare<[string], { album_id: number }>(`SELECT * FROM track WHERE album_id ${list} ORDER BY id`);
  const insert = db.prepare('INSERT INTO signup (name, email, age) VALUES (?, ?, ?) RETURNING *');
  const update = db.prepare<number[], Account>(
    'UPDATE account SET balance = ?, version = version + 1 WHERE id = ? AND version = ? RETURNING *',
  );
  const add = db.prepare('UPDATE account SET balance = balance + ?, version = version + 1 WHERE id = ?');
  const record = db.prepare('INSERT INTO transfer (source_id, target_id, amount) VALUES (?, ?, ?)');
  // Outside a transaction `get` leaves a write's statement unfinished. SQLite then never checkpoints, and the driver
  // ignores a commit that fails.
  const create = ({ name, email, age }: Signup): unknown => insert.all(name, email, age)[0];
  return {
    readTrack: (id) => track.get(id),
    findTracks: (after) => tracks.all(after),
    findAlbums(after) {
      const rows = albums.all(after);
      const artistIds = JSON.stringify(rows.map((row) => row.artist_id));
      return stitch(rows, artists.all(artistIds), tracksOf.all(JSON.stringify(rows.map((row) => row.id))));
    },
    create,
    createAll: db.transaction((signups: Signup[]) =>
      signups.map(({ name, email, age }) => insert.get(name, email, age)),
    ),
    update: ({ id, balance, version }) => found(update.all(balance, id, version)[0]),
    transfer: db.transaction((sourceId: number, targetId: number, amount: number) => {
      add.run(-amount, sourceId);
      add.run(amount, targetId);
      record.run(sourceId, targetId, amount);
    }),
  };
};
