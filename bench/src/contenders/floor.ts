// Hand-tuned pg, without validation or classes: named statements, no Describe, fields by position, merged reads, unnest.
import { type Connection, Pool, type PoolClient } from 'pg';
import { type Account, found, type Open, stitch } from '../contender';

type Fields = string[];
type Run<T> = (values: unknown[], client?: PoolClient) => Promise<T[]>;

const numberOrNull = (text: string | null): number | null => (text === null ? null : Number(text));
const listOf = (numbers: number[]): string => `{${numbers.join()}}`;
const textListOf = (texts: string[]): string =>
  `{"${texts.map((text) => text.replace(/["\\]/g, '\\$&')).join('","')}"}`;

const trackOf = (fields: Fields): { id: number; album_id: number | null; [column: string]: unknown } => ({
  id: Number(fields[0]),
  name: fields[1],
  album_id: numberOrNull(fields[2]),
  media_type_id: Number(fields[3]),
  genre_id: numberOrNull(fields[4]),
  composer: fields[5],
  milliseconds: Number(fields[6]),
  bytes: numberOrNull(fields[7]),
  unit_price: fields[8],
});

let statementCount = 0;

function prepare<T>(pool: Pool, text: string, decode: (fields: Fields) => T): Run<T> {
  const name = `floor_${++statementCount}`;
  const parsedOn = new WeakSet<Connection>();
  const runOn = (client: PoolClient, values: unknown[], done: (error: Error | undefined, rows: T[]) => void): void => {
    const rows: T[] = [];
    const submittable = {
      submit(connection: Connection): void {
        connection.stream.cork();
        if (!parsedOn.has(connection)) connection.parse({ name, text, types: [] }, true);
        parsedOn.add(connection);
        connection.bind({ statement: name, values: values.map(String) }, true);
        connection.execute({}, true);
        connection.sync();
        connection.stream.uncork();
      },
      handleDataRow: ({ fields }: { fields: Fields }) => rows.push(decode(fields)),
      handleCommandComplete: () => undefined,
      handleError: (error: Error) => done(error, rows),
      handleReadyForQuery: () => done(undefined, rows),
    };
    client.query(submittable);
  };
  return (values, held) =>
    new Promise((resolve, reject) => {
      if (held) return runOn(held, values, (error, rows) => (error ? reject(error) : resolve(rows)));
      pool.connect((failure, client, release) => {
        if (!client) return reject(failure);
        runOn(client, values, (error, rows) => (release(error), error ? reject(error) : resolve(rows)));
      });
    });
}

export const open: Open = (_backend, url) => {
  const pool = new Pool({ connectionString: url, max: 10 });
  const idOf = (fields: Fields): number => Number(fields[0]);
  const track = prepare(pool, 'SELECT * FROM track WHERE id = $1', trackOf);
  const tracksByIds = prepare(pool, 'SELECT * FROM track WHERE id = ANY($1)', trackOf);
  const tracksAfter = prepare(pool, 'SELECT * FROM track WHERE id > $1 ORDER BY id LIMIT 1000', trackOf);
  const tracksOfAlbums = prepare(pool, 'SELECT * FROM track WHERE album_id = ANY($1) ORDER BY id', trackOf);
  const albums = prepare(pool, 'SELECT * FROM album WHERE id > $1 ORDER BY id LIMIT 100', (fields) => ({
    id: idOf(fields),
    title: fields[1],
    artist_id: Number(fields[2]),
  }));
  const artists = prepare(pool, 'SELECT * FROM artist WHERE id = ANY($1)', (fields) => ({
    id: idOf(fields),
    name: fields[1],
  }));
  const into = 'INSERT INTO signup (name, email, age)';
  const insert = prepare(pool, `${into} VALUES ($1, $2, $3) RETURNING id`, idOf);
  const insertAll = prepare(pool, `${into} SELECT * FROM unnest($1::text[], $2::text[], $3::int[]) RETURNING id`, idOf);
  const set = 'UPDATE account SET version = version + 1, balance =';
  const update = prepare(pool, `${set} $1 WHERE id = $2 AND version = $3 RETURNING version`, idOf);
  const add = prepare(pool, `${set} balance + $1 WHERE id = $2`, idOf);
  const record = prepare(pool, 'INSERT INTO transfer (source_id, target_id, amount) VALUES ($1, $2, $3)', idOf);

  let waiting: { id: number; resolve(row: unknown): void; reject(error: unknown): void }[] = [];
  const sendWaiting = (): void => {
    const reads = waiting;
    waiting = [];
    (reads.length === 1 ? track([reads[0].id]) : tracksByIds([listOf(reads.map(({ id }) => id))])).then(
      (rows) => {
        const byId = new Map(rows.map((row) => [row.id, row]));
        for (const { id, resolve } of reads) resolve(byId.get(id));
      },
      (error) => reads.forEach(({ reject }) => reject(error)),
    );
  };

  return {
    readTrack: (id) =>
      new Promise((resolve, reject) => {
        if (waiting.push({ id, resolve, reject }) === 1) process.nextTick(sendWaiting);
      }),
    findTracks: (after) => tracksAfter([after]),
    async findAlbums(after) {
      const rows = await albums([after]);
      const [ofAlbums, tracks] = await Promise.all([
        artists([listOf(rows.map((row) => row.artist_id))]),
        tracksOfAlbums([listOf(rows.map((row) => row.id))]),
      ]);
      return stitch(rows, ofAlbums, tracks);
    },
    create: async ({ name, email, age }) => ({ id: (await insert([name, email, age]))[0], name, email, age }),
    async createAll(signups) {
      const ids = await insertAll([
        textListOf(signups.map(({ name }) => name)),
        textListOf(signups.map(({ email }) => email)),
        listOf(signups.map(({ age }) => age)),
      ]);
      return signups.map(({ name, email, age }, i) => ({ id: ids[i], name, email, age }));
    },
    update: async ({ id, balance, version }): Promise<Account> => ({
      id,
      balance,
      version: found((await update([balance, id, version]))[0]),
    }),
    async transfer(sourceId, targetId, amount) {
      const client = await pool.connect();
      try {
        await client.query('BEGIN');
        await add([-amount, sourceId], client);
        await add([amount, targetId], client);
        await record([sourceId, targetId, amount], client);
        await client.query('COMMIT');
        client.release();
      } catch (error) {
        client.release(true);
        throw error;
      }
    },
  };
};
