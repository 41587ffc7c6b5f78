// Where an insert does not ask for its row, it must still give what the table holds.
import Driver from 'better-sqlite3';
import { column, defineModel, generated, id, MigrationError, ModelDefinitionError, QueryError } from 'decorm';
import { sql } from 'decorm/sql';
import { sqlite } from 'decorm/sqlite';
import { afterThisTest, open, temporaryFile } from '../../../test/support/backends';

afterEach(() => jest.restoreAllMocks());

/** `other` is another program's connection to the same file. */
function cellsIn(definition, type: any = 'string', options = {}) {
  const path = temporaryFile();
  const other = new Driver(path).exec(definition);
  afterThisTest(() => other.close());
  const Cell = defineModel('Cell', {
    id: [id(), generated('increment')],
    label: [column('string')],
    value: [column(type, options)],
  });
  const db = open(sqlite(path, { synchronous: 'normal' }), [Cell]);
  return { db, other, cells: db.repository(Cell) };
}

const tableWith = (value) => `CREATE TABLE cell (id integer PRIMARY KEY, label text, value ${value})`;

test('a plain table is not asked for its rows', async () => {
  const { cells } = cellsIn(tableWith('text'));
  const prepare = jest.spyOn(Driver.prototype, 'prepare');
  const created = await cells.createAll([{ label: 'a' }, { id: 7, label: null, value: 'b' }, { value: 'c' }]);
  const inserts = prepare.mock.calls.map(([text]) => text).filter((text) => text.startsWith('INSERT'));
  expect(inserts.map((text) => text.includes('RETURNING'))).toEqual([false, false, false]);
  expect(created.map((cell) => ({ ...cell }))).toEqual([
    { id: 1, label: 'a', value: null },
    { id: 7, label: null, value: 'b' },
    { id: 8, label: null, value: 'c' },
  ]);
});

const VALUES = [
  ['string', {}, ['', 'text', '007', '1e3', ' 12 ', '2020-', '1.50', '😀\uFFFF']],
  ['integer', {}, [0, -5, 2147483647]],
  ['bigint', {}, [1n, 9007199254740993n]],
  ['float', {}, [0, 2, 0.1, 1e300]],
  ['decimal', { precision: 30, scale: 2 }, ['1.50', '12345678901234567890.12']],
  ['boolean', {}, [true, false]],
  ['timestamp', {}, [new Date('2020-02-03T04:05:06.789Z')]],
  ['date', {}, ['2020-02-03']],
  ['json', {}, [{ a: [1] }, 12, 1.5, 'text']],
  ['bytes', {}, [new Uint8Array(), new Uint8Array([0, 255])]],
] as const;

describe.each(['text', 'integer', 'real', 'numeric', 'blob', '', '""', 'floating point'])(
  'a column "%s"',
  (declared) => {
    test.each(VALUES)('gives for a new %s what it gives when read', async (type, options, values) => {
      const { cells, other } = cellsIn(tableWith(declared), type, options);
      const outcomeOf = (call) =>
        call.then(
          (cell) => ({ ...cell }),
          (error) => error.constructor,
        );
      for (const value of [...values, null]) {
        const created = await outcomeOf(cells.create({ label: 'x', value }));
        const key = other.prepare('SELECT max(id) FROM cell').pluck().get();
        expect(created).toEqual(await outcomeOf(cells.read(key)));
      }
    });
  },
);

test.each([
  ['a default', tableWith("text DEFAULT 'usual'"), {}, 'usual'],
  [
    'a default in the place of null',
    tableWith("text NOT NULL ON CONFLICT REPLACE DEFAULT 'usual'"),
    { value: null },
    'usual',
  ],
  ['a generated column', tableWith('text AS (upper(label))'), {}, 'X'],
  ['another encoding', `PRAGMA encoding = 'UTF-16le'; ${tableWith('text')}`, { value: '\uFFFF' }, '\uFFFD'],
])('%s shows in the new row', async (_name, definition, given, value) => {
  expect((await cellsIn(definition).cells.create({ label: 'x', ...given })).value).toBe(value);
});

test.each([
  'CREATE TABLE cell (id integer PRIMARY KEY DESC, label text, value text)',
  'CREATE TABLE cell (id int PRIMARY KEY, label text, value text)',
  'CREATE TABLE cell (id integer, label text, value text, PRIMARY KEY (id, label))',
])('a key that is not the row number gets none: %s', async (definition) => {
  expect((await cellsIn(definition).cells.create({ label: 'x' })).id).toBeNull();
});

test("a trigger's own insert does not lend its number", async () => {
  const { cells } =
    cellsIn(`${tableWith('text')}; CREATE TABLE log (id integer PRIMARY KEY); INSERT INTO log VALUES (40);
    CREATE TRIGGER noting AFTER INSERT ON cell BEGIN INSERT INTO log VALUES (NULL); END`);
  expect((await cells.create({ label: 'x' })).id).toBe(1);
});

describe.each(['alone', 'in a transaction'])('when another program redefines the table, a create %s', (where) => {
  const TRIGGER = 'CREATE TRIGGER noting BEFORE INSERT ON cell BEGIN INSERT INTO log VALUES (1); END';

  async function createAfter(change, given) {
    const { db, other, cells } = cellsIn(`${tableWith('text')}; CREATE TABLE log (n)`);
    await cells.create(given);
    other.exec(change);
    const creating = where === 'alone' ? cells.create(given) : db.transaction(() => cells.create(given));
    const outcome = await creating.catch((error) => error);
    const count = (table) => other.prepare(`SELECT count(*) FROM ${table}`).pluck().get();
    return { outcome, stored: count('cell'), logged: count('log') };
  }

  test.each([{ label: 'x' }, { id: 5 }])('gets its new default, and is stored once: %j', async (given) => {
    const change = `DROP TABLE cell; ${tableWith("text DEFAULT 'usual'")}; ${TRIGGER}`;
    expect(await createAfter(change, given)).toMatchObject({ outcome: { value: 'usual' }, stored: 1, logged: 1 });
  });

  test('gets what its new type makes of a value', async () => {
    const change = `ALTER TABLE cell RENAME TO old; ${tableWith('integer')}`;
    expect(await createAfter(change, { value: '007' })).toMatchObject({ outcome: { value: '7' }, stored: 1 });
  });

  test('is refused if a column has gone', async () => {
    const { outcome, stored } = await createAfter('ALTER TABLE cell DROP value', { label: 'x' });
    expect([outcome.constructor, stored]).toEqual([MigrationError, 1]);
  });
});

test('a row number that the model cannot hold is reported as stored', async () => {
  const { cells } = cellsIn(`${tableWith('text')}; INSERT INTO cell (id) VALUES (9007199254740993)`);
  await expect(cells.create({ label: 'x' })).rejects.toMatchObject({
    constructor: ModelDefinitionError,
    message: expect.stringContaining('The write was stored'),
  });
});

test('a temporary table that takes the name gets the row, by its own definition', async () => {
  const { db, cells } = cellsIn(tableWith('text'));
  await cells.create({ label: 'x' });
  await db.adapter.execute(sql.raw(tableWith("text DEFAULT 'usual'").replace('TABLE', 'TEMP TABLE')));
  expect({ ...(await cells.create({ label: 'x' })) }).toEqual({ id: 1, label: 'x', value: 'usual' });
  expect((await cells.create({ id: 2 })).value).toBe('usual');
});

test('a definition is read once, also where it is not UTF-8', async () => {
  const { cells, other } = cellsIn(tableWith('text /* caf? */'));
  other.unsafeMode().exec("PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = replace(sql, '?', x'e9')");
  const prepare = jest.spyOn(Driver.prototype, 'prepare');
  await cells.createAll([{ label: 'a' }, { label: 'b' }, { value: 'c' }, { value: 'd' }]);
  const commands = prepare.mock.calls.map(([text]) => text.split(' ')[0]);
  expect(commands).toEqual(['SELECT', 'INSERT', 'INSERT']);
});

test.each([
  tableWith('text UNIQUE ON CONFLICT IGNORE'),
  tableWith("text DEFAULT 'a' UNIQUE ON CONFLICT IGNORE"),
  `${tableWith('text')}; CREATE TRIGGER skipping BEFORE INSERT ON cell WHEN NEW.label = 'second' BEGIN SELECT RAISE(IGNORE); END`,
])('a row that SQLite skips fails its batch: %s', async (definition) => {
  const { cells } = cellsIn(definition);
  const value = definition.includes('DEFAULT') ? undefined : 'a';
  await expect(
    cells.createAll([
      { label: 'first', value },
      { label: 'second', value },
    ]),
  ).rejects.toMatchObject({
    constructor: QueryError,
    index: 1,
    message: expect.stringContaining('made SQLite skip the new row'),
  });
  expect(await cells.count()).toBe(0);
});
