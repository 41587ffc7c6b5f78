import { inspect } from 'node:util';
import {
  afterRead,
  column,
  defineModel,
  id,
  MigrationError,
  ModelDefinitionError,
  Op,
  QueryError,
  UniqueViolationError,
} from 'decorm';
import { sql } from 'decorm/sql';
import { emptyAdapter, open, synced } from '../../../test/support/backends';

describe.each(['sqlite', 'postgres'])('on %s', (backend) => {
  const seen = jest.fn();
  const Song = defineModel('Song', {
    id: [id(), column('integer')],
    songTitle: [column('string'), afterRead(seen)],
    at: [column('timestamp')],
    live: [column('boolean')],
    cover: [column('bytes')],
  });
  let db;
  beforeEach(async () => (db = await synced(emptyAdapter[backend](), [Song])));

  test('values are bound, and fragments nest', async () => {
    const song = {
      id: 1,
      songTitle: "'; DROP TABLE song; -- $1 ?",
      at: new Date(5),
      live: true,
      cover: new Uint8Array([0, 1]),
    };
    await db.adapter.execute(sql`INSERT INTO ${sql.identifier('song')} VALUES (${sql.join(Object.values(song))})`);
    const condition = sql`id IN (${sql.join([1, 2])}) AND song_title = ${song.songTitle}`;
    expect(
      await db.adapter.execute(sql`SELECT id, song_title FROM song WHERE ${condition} ${sql.raw('LIMIT 5')}`),
    ).toEqual([{ id: 1, song_title: song.songTitle }]);
    expect(await db.repository(Song).read(1)).toEqual(song);
  });

  test('raw SQL joins the ambient transaction', async () => {
    const failing = db.transaction(async () => {
      await db.adapter.execute(sql`INSERT INTO song (id) VALUES (${1})`);
      throw new RangeError(`${await db.repository(Song).count()} row`);
    });
    await expect(failing).rejects.toThrow('1 row');
    expect(await db.repository(Song).count()).toBe(0);
  });

  test('a script is all or nothing', async () => {
    await expect(
      db.adapter.execute(sql`INSERT INTO song (id) VALUES (1); INSERT INTO song (id) VALUES (1)`),
    ).rejects.toThrow(UniqueViolationError);
    await db.adapter.execute(sql`INSERT INTO song (id) VALUES (2); INSERT INTO song (id) VALUES (3);`);
    expect(await db.repository(Song).count()).toBe(2);
  });

  test('misuse and failures are typed errors that hold no bound value', async () => {
    for (const statement of ['SELECT 1', sql`SELECT ${undefined}`, sql` /* then */ BEGIN`, sql`SELEC 1`]) {
      await expect(db.adapter.execute(statement)).rejects.toThrow(QueryError);
    }
    await expect(db.adapter.execute(sql`SELECT * FROM nowhere`)).rejects.toThrow(MigrationError);
    const error = await db.adapter.execute(sql`INSERT INTO song (id) VALUES (${'hunter2'})`).catch((reason) => reason);
    expect([error.name, inspect(error, { depth: 9 })]).toEqual(['QueryError', expect.not.stringContaining('hunter2')]);
  });

  test('findBySql gives models of the columns that were selected', async () => {
    const songs = db.repository(Song);
    await songs.create({ id: 1, songTitle: 'a', at: new Date(5) });
    seen.mockClear();
    const [song] = await songs.findBySql(sql`SELECT id, at, 1 AS other FROM song WHERE id = ${1}`);
    expect([song instanceof Song, Object.keys(song), song.at, seen.mock.calls.length]).toEqual([
      true,
      ['id', 'at'],
      new Date(5),
      1,
    ]);
    await expect(songs.findBySql(sql`SELECT * FROM song JOIN song AS b ON 1 = 1`)).rejects.toThrow(QueryError);
  });

  test('a column that the database generates is read and never written', async () => {
    const Box = defineModel('Box', {
      id: [id(), column('integer')],
      side: [column('integer')],
      area: [column('integer', { dbGenerated: 'side * side' })],
    });
    const boxes = db.repository(Box);
    await db.syncSchema();
    const box = await boxes.create({ id: 1, side: 2, area: 99 });
    expect([box.area, (await boxes.update({ ...box, side: 3 })).area, await boxes.count({ area: Op.gt(8) })]).toEqual([
      4, 9, 1,
    ]);
  });

  test('a stored value that the declared type would alter is refused', async () => {
    await db.adapter.execute(sql`CREATE TABLE legacy (n bigint, d numeric, t text)`);
    await db.adapter.execute(sql`INSERT INTO legacy VALUES (9007199254740993, 1.005, 'yesterday')`);
    for (const fields of [
      { n: [column('integer')] },
      { d: [column('decimal', { scale: 2 })] },
      { t: [column('timestamp')] },
    ]) {
      const rows = open(db.adapter).repository(defineModel('Legacy', fields as any));
      await expect(rows.find()).rejects.toThrow(ModelDefinitionError);
    }
  });

  test('constraints that Decorm did not name still give fields', async () => {
    await db.adapter.execute(
      sql`CREATE TABLE legacy (id integer CONSTRAINT pk PRIMARY KEY, "Mail" text CONSTRAINT uq UNIQUE, age integer NOT NULL)`,
    );
    const rows = db.repository(
      defineModel('Legacy', {
        id: [id(), column('integer')],
        mail: [column('string', { name: 'Mail' })],
        age: [column('integer')],
      }),
    );
    await rows.create({ id: 1, mail: 'a', age: 1 });
    await expect(rows.create({ id: 1, age: 1 })).rejects.toMatchObject({ fields: ['id'] });
    await expect(rows.create({ id: 2, mail: 'a', age: 1 })).rejects.toMatchObject({ fields: ['mail'] });
    await expect(rows.create({ id: 2 })).rejects.toMatchObject({ errors: { age: { required: 'age is required' } } });
  });
});
