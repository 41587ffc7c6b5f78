import { access, Allow, belongsTo, column, Context, generated, id, Model, model, Op, withoutAccessRules } from 'decorm';
import { Database, ModelDefinitionError } from 'decorm';
import { connect } from 'decorm/connect';
import { http } from 'decorm/http';
import { memory } from 'decorm/memory';
import { Migrator, sql } from 'decorm/sql';
import { afterThisTest, BACKENDS } from '../../../test/support/backends';
import { siteOn, SQL_BACKENDS } from '../../../test/support/migrations';
import { Todo, world } from './world';

const by = (user, work) => Context.run({ user }, work);
const many = (count, more = {}) => Array.from({ length: count }, (_, i) => ({ title: `Todo ${i}`, ...more }));
const rowsSent = ({ network }) => network.log.splice(0).flatMap(({ answer }) => answer.tables?.todo.rows ?? []);

describe.each(BACKENDS)('with %s on the server', (backend) => {
  test('a write by any path reaches a device, and nothing else is sent again', async () => {
    const { db, device } = await world([Todo], { backend });
    const todos: any = db.repository(Todo);
    const [a, b, c] = await by('ann', () => todos.createAll(many(20)));
    const phone = await device();
    await phone.sync();
    expect(rowsSent(phone)).toHaveLength(20);
    const writes = [
      [1, () => todos.create({ title: 'New' })],
      [1, () => todos.patch(a.id, { likes: Op.increment(1) })],
      [2, () => todos.updateAll([b, c].map((todo) => Object.assign(todo, { done: true })))],
      [1, () => todos.upsert({ id: a.id, title: 'Upserted' })],
      [2, () => withoutAccessRules(() => todos.updateWhere({ done: true }, { likes: 9 }))],
      [0, () => todos.delete(a.id)],
      [0, () => withoutAccessRules(() => todos.deleteWhere({ done: true }))],
      [0, () => db.transaction(() => todos.create({ title: 'No' }).then(() => todos.read(a.id))).catch(() => 0)],
    ];
    for (const [count, write] of writes) {
      await by('ann', write);
      await phone.sync();
      const order = { order: { id: 'asc' } };
      expect(await phone.todos.find(order)).toEqual(await by('ann', () => todos.find(order)));
      expect(rowsSent(phone)).toHaveLength(count as number);
    }
  });

  test("a row goes when its user may no longer read it, and nobody hears of another's keys", async () => {
    const { device } = await world([Todo], { backend });
    const [ann, bob] = [await device('ann'), await device('bob')];
    const [shared, secret] = await ann.todos.createAll([{ title: 'Shared', sharedWith: 'bob' }, { title: 'Secret' }]);
    await ann.sync().then(bob.sync);
    expect(await bob.titles()).toEqual(['Shared']);
    // One goes and one comes, so that their number stays.
    await ann.todos.patch(shared.id, { sharedWith: null });
    await ann.todos.create({ title: 'Next', sharedWith: 'bob' });
    await ann.todos.delete(secret.id);
    await ann.sync().then(bob.sync);
    expect(await bob.titles()).toEqual(['Next']);
    expect(JSON.stringify(bob.network.log)).not.toContain(secret.id);
  });

  test('pages are taken one by one, go on after a break, and miss nothing that changes meanwhile', async () => {
    const { db, device } = await world([Todo], { backend, limits: { pageSize: 7, batchSize: 3 } });
    const todos: any = db.repository(Todo);
    const [first, second] = await by('ann', () => todos.createAll(many(30)));
    const phone = await device();
    phone.network.fault = () => (phone.network.log.length >= 2 ? 'reply' : undefined);
    expect([(await phone.adapter.sync()).state, await phone.todos.count()]).toEqual(['offline', 14]);
    await by('ann', () => Promise.all([todos.delete(first.id), todos.patch(second.id, { done: true })]));
    const again = await phone.restart();
    await again.sync();
    expect([await again.todos.count(), await again.todos.count({ done: true })]).toEqual([29, 1]);
    await by('ann', () => todos.updateWhere({ title: Op.like('Todo 1%') }, { likes: 1 }));
    rowsSent(again);
    await again.sync();
    expect([await again.todos.count({ likes: 1 }), rowsSent(again).length]).toEqual([11, 11]);
  });

  test('a device that stays away past the retention fetches all again, and keeps its own writes', async () => {
    const database = { changeLog: { models: [Todo], retentionDays: 1 } };
    const { db, pair } = await world([Todo], { backend, database });
    const { mine, theirs, id } = await pair();
    await theirs.todos.createAll(many(3));
    await theirs.sync().then(mine.sync);
    await theirs.todos.delete(id);
    await theirs.sync();
    const later = jest.spyOn(Date, 'now').mockImplementation(() => new Date().getTime() + 2 * 86_400_000);
    afterThisTest(() => later.mockRestore());
    await theirs.todos.create({ title: 'Later' });
    await theirs.sync();
    const log = {
      model: 'log',
      name: 'decorm_changes',
      columns: [],
      key: [],
      indexes: [],
      checks: [],
      foreignKeys: [],
    };
    expect(await db.adapter.count({ table: log, where: { op: 'and', filters: [] } }, {})).toBe(1);
    await mine.todos.create({ title: 'Offline' });
    rowsSent(mine);
    await mine.sync();
    expect(await mine.titles()).toEqual(['Later', 'Offline', 'Todo 0', 'Todo 1', 'Todo 2']);
    expect(rowsSent(mine)).toHaveLength(5);
  });
});

test('on PostgreSQL, a writer that began first and commits last is in the next pull', async () => {
  const { db, device } = await world([Todo], { backend: 'postgres' });
  const [todos, phone] = [db.repository(Todo), await device()];
  await phone.sync();
  let commit, slow;
  await new Promise((onWritten) => {
    const work = () =>
      todos.create({ title: 'First' }).then(() => new Promise((resolve) => onWritten((commit = resolve))));
    slow = by('ann', () => db.transaction(work));
  });
  await by('ann', () => todos.create({ title: 'Second' }));
  await phone.sync();
  expect([await phone.titles(), rowsSent(phone).length]).toEqual([['Second'], 1]);
  commit();
  await slow;
  await phone.sync();
  expect(rowsSent(phone)).toMatchObject([{ title: 'First' }]);
  expect(await phone.titles()).toEqual(['First', 'Second']);
});

describe.each(SQL_BACKENDS)('on %s', (backend) => {
  test('raw SQL reaches a device too', async () => {
    const { db, pair } = await world([Todo], { backend });
    const { mine } = await pair();
    await (db.adapter as any).execute(sql`UPDATE todo SET title = 'Raw'`);
    await mine.sync();
    expect(await mine.titles()).toEqual(['Raw']);
  });

  test("a migration creates the log's tables, and one that changes rows is logged", async () => {
    const site = await siteOn(backend);
    const db = await connect(site.url, { changeLog: [Todo] });
    afterThisTest(() => db.close());
    const migrator = new Migrator(db, { folder: site.folder });
    await migrator.generate('first');
    await migrator.up();
    await by('ann', () => db.repository(Todo).create({ title: 'Tea' }));
    expect(await site.raw('SELECT table_name FROM decorm_changes WHERE row_key IS NOT NULL')).toEqual([
      { table_name: 'todo' },
    ]);
    expect(await site.raw('SELECT * FROM decorm_sync_receipts, decorm_changes_head')).toEqual([]);
    expect(await migrator.check()).toEqual([]);

    await site.raw('DELETE FROM decorm_changes');
    site.write('99990101000000_mend.sql', "-- up\nUPDATE todo SET title = 'Mended';\n-- down\n");
    await migrator.up();
    expect(await site.raw('SELECT table_name, row_key FROM decorm_changes')).toContainEqual({
      table_name: 'todo',
      row_key: null,
    });
  });
});

describe('rules that read more than the row', () => {
  @model()
  @access({ read: Allow.owner('member') })
  class Board extends Model {
    @id() @generated('increment') id!: number;
    @column('string') member!: string;
  }

  @model()
  @access({ read: Allow.anyOf(Allow.owner('board.member'), Allow.role('admin')) })
  class Card extends Model {
    @id() @generated('uuid') id!: string;
    @column('string') title!: string;
    @belongsTo(() => Board) board?: Board;
    @access(Allow.role('admin')) @column('string') remark?: string;
  }

  test('rows and fields come and go with a related row, and with a role', async () => {
    const { unruled, device } = await world([Card, Board], { limits: { batchSize: 2 } });
    await unruled((cards) => cards.createAll(many(5, { remark: 'Hm', board: { member: 'bob' } })));
    const ann = await device();
    const seen = () => ann.sync().then(() => ann.todos.pluck('remark'));
    expect(await seen()).toEqual([]);
    await unruled((boards) => boards.patch(1, { member: 'ann' }), Board);
    expect(await seen()).toEqual(Array(5).fill(null));
    await unruled((boards) => boards.patch(1, { member: 'bob' }), Board);
    expect(await seen()).toEqual([]);
    ann.network.user = { id: 'ann', roles: ['admin'] };
    expect(await seen()).toEqual(Array(5).fill('Hm'));
    ann.network.user = 'ann';
    expect(await seen()).toEqual([]);
  });

  test('a model that the log lacks is named', async () => {
    const { device } = await world([Card, Board], { database: { changeLog: [Card] } });
    const { error } = await (await device()).adapter.sync();
    expect((error as Error).message).toMatch(/Board is not in the server's changeLog/);
  });
});

test('a malformed request is refused, and a cursor that cannot be read starts over', async () => {
  const { ask, pair, reported } = await world([Todo], { backend: 'postgres' });
  const { id } = await pair();
  const client = crypto.randomUUID();
  const pushOf = (write, more = {}) => ({
    client,
    transactions: [
      {
        number: 1,
        id: crypto.randomUUID(),
        writes: [{ table: 'todo', method: 'patch', key: id, version: 1, ...write }],
        ...more,
      },
    ],
  });
  const junk = [null, 7, 'x', '\0', [], [null], {}, { a: 1 }, 1e99, -1];
  const bodies = junk.flatMap((value): [string, object][] => [
    ...['cursor', 'digests', 'keys'].map((member): any => ['pull', { tables: { todo: { [member]: value } } }]),
    ...['position', 'id', 'after'].map((member): any => [
      'pull',
      { tables: { todo: { cursor: JSON.stringify({ position: 1, [member]: value }) } } },
    ]),
    ['pull', { tables: value }],
    ['pull', { tables: { todo: value } }],
    ['push', { client: value, transactions: [] }],
    ['push', { client, transactions: value }],
    ...['number', 'id', 'writes'].map((member): any => ['push', pushOf({}, { [member]: value })]),
    ...['table', 'method', 'key', 'values', 'version'].map((member): any => [
      'push',
      { ...pushOf({ [member]: value }), client: crypto.randomUUID() },
    ]),
    [
      'push',
      {
        ...pushOf({
          method: 'create',
          key: crypto.randomUUID(),
          values: { [JSON.stringify(value)]: value, title: value },
        }),
        client: crypto.randomUUID(),
      },
    ],
  ]);
  for (const [route, body] of bodies) {
    const { status } = await ask('POST', `/-/sync/${route}`, { format: 1, ...body });
    expect([route, body, status < 500]).toEqual([route, body, true]);
  }
  expect(reported).toEqual([]);
  const { body } = await ask('POST', '/-/sync/pull', { format: 1, tables: { todo: { cursor: 'torn' } } });
  expect(body.tables.todo.rows).toContainEqual(expect.objectContaining({ id }));
  expect(await ask('POST', '/-/sync/pull', { format: 2, tables: {} })).toMatchObject({
    status: 501,
    text: expect.stringMatching(/format 1/),
  });
});

test('changeLog takes only models with a key, on a server', () => {
  @model()
  class Keyless extends Model {
    @column('string') text!: string;
  }
  for (const changeLog of [[Keyless], [Date], Todo, { models: [Todo], retentionDays: 0 }, { model: [Todo] }])
    expect(() => new Database({ adapter: memory(), changeLog } as any)).toThrow(ModelDefinitionError);
  expect(() => new Database({ adapter: http('/api'), changeLog: [Todo] })).toThrow(/server's Database/);
});
