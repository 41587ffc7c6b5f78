import { Pool } from 'pg';
import { type Account, found, type Open, stitch } from '../contender';

export const open: Open = (_backend, url) => {
  const pool = new Pool({ connectionString: url, max: 10 });
  return {
    readTrack: async (id) => (await pool.query('SELECT * FROM track WHERE id = $1', [id])).rows[0],
    findTracks: async (after) =>
      (await pool.query('SELECT * FROM track WHERE id > $1 ORDER BY id LIMIT 1000', [after])).rows,
    async findAlbums(after) {
      const { rows } = await pool.query('SELECT * FROM album WHERE id > $1 ORDER BY id LIMIT 100', [after]);
      const artists = await pool.query('SELECT * FROM artist WHERE id = ANY($1)', [rows.map((row) => row.artist_id)]);
      const tracks = await pool.query('SELECT * FROM track WHERE album_id = ANY($1) ORDER BY id', [
        rows.map((row) => row.id),
      ]);
      return stitch(rows, artists.rows, tracks.rows);
    },
    async create({ name, email, age }) {
      const text = 'INSERT INTO signup (name, email, age) VALUES ($1, $2, $3) RETURNING *';
      return (await pool.query(text, [name, email, age])).rows[0];
    },
    async createAll(signups) {
      const values: unknown[] = [];
      const tuples = signups.map(({ name, email, age }) => {
        const last = values.push(name, email, age);
        return `($${last - 2}, $${last - 1}, $${last})`;
      });
      return (await pool.query(`INSERT INTO signup (name, email, age) VALUES ${tuples.join()} RETURNING *`, values))
        .rows;
    },
    async update({ id, balance, version }) {
      const text = 'UPDATE account SET balance = $1, version = version + 1 WHERE id = $2 AND version = $3 RETURNING *';
      return found((await pool.query<Account>(text, [balance, id, version])).rows[0]);
    },
    async transfer(sourceId, targetId, amount) {
      const client = await pool.connect();
      const add = 'UPDATE account SET balance = balance + $1, version = version + 1 WHERE id = $2';
      try {
        await client.query('BEGIN');
        await client.query(add, [-amount, sourceId]);
        await client.query(add, [amount, targetId]);
        await client.query('INSERT INTO transfer (source_id, target_id, amount) VALUES ($1, $2, $3)', [
          sourceId,
          targetId,
          amount,
        ]);
        await client.query('COMMIT');
      } catch (error) {
        await client.query('ROLLBACK');
        throw error;
      } finally {
        client.release();
      }
    },
  };
};
