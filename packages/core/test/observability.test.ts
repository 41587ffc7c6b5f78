import { context, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { access, Allow, belongsTo, composed, Context, defineModel, embedded, encrypted, hash, hidden } from 'decorm';
import { hasMany, id, Op, tenant, unique } from 'decorm';
import { cached, tiered } from 'decorm/layers';
import { memory } from 'decorm/memory';
import { sql } from 'decorm/sql';
import pino from 'pino';
import { appOn, site } from '../../postgres/test/replicated-app';
import { afterThisTest, BACKENDS, emptyAdapter, open, synced } from '../../../test/support/backends';
import { failureOf, integer, numbered, tables, text, unruled } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';

const Item = numbered('Item', { name: text(unique()), stock: integer() });

async function shop(adapter, options = {}) {
  const db: any = await synced(adapter, [Item], options);
  const events = [];
  db.on('query', (event) => events.push(event));
  return { db, events, items: db.repository(Item) };
}

function pinoInto(lines) {
  return pino({ level: 'debug' }, { write: (line) => lines.push(JSON.parse(line)) });
}

describe.each(BACKENDS)('on %s', (backend) => {
  test('each request is told with its statement, time and rows, and without its values', async () => {
    const { db, events, items } = await shop(emptyAdapter[backend]());
    await items.createAll([{ name: 'first-value' }, { name: 'second-value' }]);
    await items.find({ where: { name: Op.ne('third-value') } });
    await items.updateWhere(Op.all, { stock: 1 });
    await failureOf(db.transaction(() => items.create({ name: 'first-value' })));
    await items.delete(1);
    expect(
      events.map(({ operation, model, rows, error }) => [operation, model, rows ?? error?.name].join(' ').trim()),
    ).toEqual([
      'insert Item 2',
      'select Item 2',
      'update Item 2',
      'transaction',
      'insert Item UniqueViolationError',
      'transaction',
      'delete Item 1',
    ]);
    expect(events.map(({ statement }) => statement.split(' ')[0].toLowerCase().slice(0, 6)).join()).toBe(
      'insert,select,update,begin,insert,rollba,delete',
    );
    expect(events[1].statement).toMatch(backend === 'memory' ? /^select item$/ : /FROM "item" WHERE/);
    expect(events.every(({ duration }) => duration > 0)).toBe(true);
    expect(JSON.stringify(events)).not.toContain('-value');
  });

  test('values are given on request, and never those that are hidden in any way', async () => {
    const Card = defineModel('Card', { pin: text(hidden()) }, { table: false });
    const Team = numbered('Team', { name: text(), token: text(hidden()) });
    const User = numbered('User', {
      name: text(),
      password: [hash({ cost: 4 })],
      code: text(encrypted({ searchable: true })),
      pay: text(access({ read: Allow.none })),
      card: [embedded(() => Card)],
      slug: [composed(['name', 'pay'])],
      team: [belongsTo(() => Team)],
    });
    const lines = [];
    const encryption = { keys: { k1: new Uint8Array(32) }, current: 'k1' };
    const db: any = await synced(emptyAdapter[backend](), [Team, User], {
      encryption,
      log: { logger: pinoInto(lines), values: true },
    });
    const [users, values] = [db.repository(User), []];
    db.on('query', (event) => event.values && values.push(event.values), { values: true });
    await unruled(async () => {
      await users.create({ name: 'ada', password: 'secret', code: 'secret', pay: 'secret', card: { pin: 'secret' } });
      await users.patch(1, { name: 'eve', password: 'secret 2' });
      await users.count({ code: Op.in(['secret']), 'team.name': 'core', team: Op.has({ token: Op.like('secret%') }) });
      await db.adapter.execute?.(sql`SELECT ${'secret'} AS one`);
    });
    expect(values[0]).toMatchObject({ name: ['ada'], password: ['[hidden]'], card: ['[hidden]'] });
    expect(values.at(-1)).toEqual({ code: ['[hidden]'], 'Team.name': ['core'], 'Team.token': ['[hidden]'] });
    expect(JSON.stringify(lines)).toContain('eve');
    expect(JSON.stringify([values, lines])).not.toMatch(/secret|\$2b\$/);
  });

  test("explain gives the plan of the statement that find sends, with its caller's restrictions", async () => {
    const [notes, db] = await tables(backend, numbered('Note', { shop: text(tenant()), title: text() }));
    const statements = [];
    db.on('query', ({ statement }) => statements.push(statement));
    await Context.run({ tenant: 'a' }, async () => {
      const query = { where: { id: 1 }, select: ['title'] };
      await notes.find(query);
      const { statement, plan } = await notes.explain(query);
      expect([statement, plan]).toEqual([
        statements[0],
        expect.stringMatching(/Index Scan|SEARCH note USING|look up note by/),
      ]);
      const analyzed = await notes.query().explain({ analyze: true });
      expect(/actual time/.test(analyzed.plan)).toBe(backend === 'postgres');
    });
    expect(await failureOf(notes.explain())).toBe('ForbiddenError');
  });
});

test('on PostgreSQL, explain shows a lock, and takes none', async () => {
  const { db, events, items } = await shop(emptyAdapter.postgres());
  await items.create({});
  const query = { lock: 'update', skipLocked: true };
  const [{ statement, plan }] = [await items.explain(query), await db.transaction(() => items.find(query))];
  expect([statement, plan]).toEqual([events.at(-2).statement, expect.stringContaining('LockRows')]);
  await db.transaction(async () => {
    await items.explain({ ...query, analyze: true });
    expect(await db.transaction(() => items.find(query), { propagation: 'new' })).toHaveLength(1);
  });
});

test('on PostgreSQL, a first large createAll is told as its INSERT', async () => {
  const { events, items } = await shop(emptyAdapter.postgres());
  await items.createAll(Array.from({ length: 200 }, () => ({})));
  expect(events.map(({ statement }) => statement)).toEqual([expect.stringMatching(/^INSERT[^;]*$/)]);
});

test.each(['sqlite', 'postgres'])('on %s, raw SQL is told with the rows that it wrote', async (backend) => {
  const { db, events, items } = await shop(emptyAdapter[backend]());
  await items.createAll([{}, {}]);
  await db.adapter.execute(sql`UPDATE item SET stock = 1`);
  await items.findBySql(sql`SELECT * FROM item LIMIT 1`);
  expect(events.slice(1)).toMatchObject([
    { operation: 'raw', statement: 'UPDATE item SET stock = 1', rows: 2 },
    { rows: 1 },
  ]);
});

test('a listener can be removed, and its failure goes to onError', async () => {
  const errors = [];
  const { db, items } = await shop(memory(), { onError: (error) => errors.push(error.message) });
  const stop = db.on('query', () => Promise.reject(new Error('It failed.')));
  await items.count();
  stop();
  expect([await items.count(), errors]).toEqual([0, ['It failed.']]);
});

test('pino gets queries at debug and slow ones at warn, and `true` writes to the console', async () => {
  const lines = [];
  const { db, items } = await shop(emptyAdapter.postgres(), {
    log: { logger: pinoInto(lines), slow: 300, queries: false },
  });
  await db.adapter.execute(sql`SELECT pg_sleep(0.3)`);
  expect(lines.at(-1)).toMatchObject({
    level: 40,
    msg: expect.stringMatching(/^Slow query: SELECT pg_sleep\(0.3\) \(\d+\.\d ms, 1 row\)$/),
  });
  await items.count();
  expect(lines.filter(({ level }) => level !== 40)).toEqual([]);

  await failureOf(
    open(memory(), [], { log: pinoInto(lines) })
      .repository(Item)
      .count(),
  );
  expect(lines.at(-1)).toMatchObject({ level: 20, model: 'Item', err: { type: 'MigrationError' } });

  const printed = jest.spyOn(console, 'log').mockImplementation(() => undefined);
  afterThisTest(() => printed.mockRestore());
  const quick = await shop(cached(memory()), { log: true });
  await quick.items.count().then(() => quick.items.count());
  expect(printed.mock.lastCall[0]).toMatch(/^decorm: count item \(\d+\.\d ms, 1 row, cached\)$/);
});

describe('the warning of a loop', () => {
  const keys = Array.from({ length: 12 }, (_key, n) => n + 1);
  const inTurn = async (read) => {
    for (const key of keys) await read(key);
  };
  test.each<any>([
    ['a loop in one context', 1, (items) => Context.run({}, () => inTurn((key) => items.read(key)))],
    ['a loop in a transaction', 1, (items, db) => db.transaction(() => inTurn((stock) => items.count({ stock })))],
    [
      'reads side by side',
      1,
      (items) => Context.run({}, () => Promise.all(keys.map((stock) => items.find({ where: { stock } })))),
    ],
    ['one read by each of many callers', 0, (items) => inTurn((key) => Context.run({}, () => items.read(key)))],
    [
      'reads that are apart in time',
      0,
      (items) => inTurn((key) => items.read(key).then(() => new Promise((go) => setTimeout(go, 10)))),
    ],
    ['a loop of writes', 0, (items) => Context.run({}, () => inTurn((key) => items.modify(key, () => ({ stock: 1 }))))],
    ['pages', 0, (items) => Context.run({}, () => inTurn((skip) => items.find({ skip, limit: 1 })))],
  ])('for %s comes %d times', async (_kind, count, work) => {
    const lines = [];
    const { db, items } = await shop(emptyAdapter.sqlite(), {
      log: { logger: pinoInto(lines), repeats: 5, slow: false },
    });
    await items.createAll(keys.map(() => ({})));
    await work(items, db);
    expect(lines.filter(({ level }) => level === 40).map(({ msg }) => msg)).toEqual(
      Array(count).fill(expect.stringMatching(/same read of Item has run 5 times.*include.*SELECT/)),
    );
  });

  const Shelf = numbered('Shelf', { books: [hasMany(() => Book)] });
  const Book = numbered('Book', { shelf: [belongsTo(() => Shelf)] });
  const include = { books: true };
  test.each<any>([
    ['paginate', 0, (shelves, page) => shelves.paginate({ page, size: 1, include })],
    ['scroll', 0, (shelves) => shelves.scroll({ size: 1, include })],
    ['find with skip', 0, (shelves, skip) => shelves.find({ skip, limit: 1, include })],
    ['read', 2, (shelves, key) => shelves.read(key, { include })],
  ])('for the totals and includes of %s comes %d times', async (_kind, count, read) => {
    const lines = [];
    const log = { logger: pinoInto(lines), repeats: 5, slow: false, queries: false };
    const shelves = (await synced(emptyAdapter.sqlite(), [Shelf, Book], { log })).repository(Shelf);
    await shelves.createAll(keys.map(() => ({})));
    await Context.run({}, () => inTurn((key) => read(shelves, key)));
    expect(lines).toHaveLength(count);
  });
});

describe('with OpenTelemetry', () => {
  const exporter = new InMemorySpanExporter();
  beforeAll(() => {
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
  });
  afterAll(() => (trace.disable(), context.disable()));

  test("each statement is a client span under its caller's, by the conventions for databases", async () => {
    const db: any = await synced(emptyAdapter.postgres().then(cached), [Item]);
    const items = db.repository(Item);
    exporter.reset();
    const parents = await Promise.all(
      [1, 2].map((n) =>
        trace.getTracer('app').startActiveSpan('request', async (span) => {
          await items.find({ where: { name: `a-value ${n}` } });
          await items.find({ where: { name: `a-value ${n}` } });
          return span.spanContext().spanId;
        }),
      ),
    );
    await failureOf(db.adapter.execute(sql`SELECT FROM nowhere`));
    await db.transaction(() => items.create({}));
    const spans = exporter.getFinishedSpans();
    const { hostname, port } = new URL(process.env.TEST_DATABASE_URL);
    expect(spans.map(({ name }) => name)).toEqual([
      'SELECT item',
      'SELECT item',
      'postgres',
      'BEGIN',
      'INSERT item',
      'COMMIT',
    ]);
    expect(
      spans
        .slice(0, 2)
        .map((span) => span.parentSpanContext.spanId)
        .sort(),
    ).toEqual(parents.sort());
    expect([spans[0].kind, spans[0].attributes]).toEqual([
      SpanKind.CLIENT,
      {
        'db.system.name': 'postgresql',
        'db.namespace': 'postgres',
        'db.collection.name': 'item',
        'db.operation.name': 'SELECT',
        'db.query.summary': 'SELECT item',
        'db.query.text': expect.stringMatching(/^SELECT .* WHERE "name" = \$1/),
        'db.response.returned_rows': 0,
        'server.address': hostname,
        'server.port': Number(port),
      },
    ]);
    expect(spans[2]).toMatchObject({
      status: { code: SpanStatusCode.ERROR },
      attributes: { 'error.type': 'MigrationError', 'db.response.status_code': '42P01' },
    });
  });

  async function attributeDuring(name, work) {
    exporter.reset();
    await failureOf(work);
    return exporter.getFinishedSpans().map(({ attributes }) => attributes[name]);
  }

  test.each([
    ['sqlite', 'SQLITE_CONSTRAINT_UNIQUE'],
    ['postgres', '23505'],
  ])("on %s, a model's broken constraint has the database's code", async (backend, code) => {
    const { items } = await shop(emptyAdapter[backend]());
    const create = () => items.create({ name: 'taken' });
    await create();
    expect(await attributeDuring('db.response.status_code', create)).toEqual([code]);
  });

  test('under tiered(), a span names the tier that answered', async () => {
    const first = { adapter: await emptyAdapter.postgres(), write: 'always', readPriority: 2 } as const;
    const { db, items } = await shop(tiered([first, { adapter: await emptyAdapter.sqlite(), write: 'always' }]));
    const work = async () => [
      await items.create({}),
      await items.read(1),
      await items.count(),
      await db.transaction(() => items.count()),
    ];
    expect((await attributeDuring('db.system.name', work)).join(' ')).toBe(
      'postgresql sqlite sqlite other postgresql other',
    );
  });

  test('after a failover, every span of a transaction names the new primary', async () => {
    const [primary, replica] = await site();
    const { db, items, readsGoTo } = appOn([primary, replica]);
    const { identity } = db.adapter.server;
    await readsGoTo(replica);
    primary.stop();
    replica.promote();
    await eventually(() => items.create({}));
    const ports = await attributeDuring('server.port', () => db.transaction(() => items.create({})));
    expect([ports, db.adapter.server.identity]).toEqual([Array(3).fill(replica.port), identity]);
  });

  test('`tracing: false` makes none', async () => {
    exporter.reset();
    await (await shop(memory(), { tracing: false })).items.count();
    expect(exporter.getFinishedSpans()).toEqual([]);
  });
});

test.each<any>([
  [{ log: 'all' }, /plain object/],
  [{ log: { logger: {} } }, /debug and warn/],
  [{ log: { slow: '1s' } }, /whole numbers/],
  [{ log: { value: true } }, /Did you mean "values"/],
  [{ tracing: 1 }, /true or false/],
])('%j is refused', (options, message) => {
  expect(() => open(memory(), [], options)).toThrow(message);
});

test('a hidden key is hidden wherever another model holds it', async () => {
  const Session = defineModel('Session', { token: text(id(), hidden()) });
  const Badge = defineModel('Badge', { sessionId: text(id()), session: [belongsTo(() => Session)] });
  const Visit = numbered('Visit', { page: text(), badge: [belongsTo(() => Badge)], last: [belongsTo(() => Visit)] });
  const [sessions, badges, visits, db] = await tables('memory', Session, Badge, Visit);
  await sessions.create({ token: 'secret' });
  const told = [];
  db.on('query', ({ values }) => told.push(values), { values: true });
  await badges.create({ sessionId: 'secret' });
  await visits.create({ id: 1, page: 'home', badgeId: 'secret', lastId: 1 });
  expect(told).toEqual([{ sessionId: ['[hidden]'] }, { id: [1], page: ['home'], badgeId: ['[hidden]'], lastId: [1] }]);
});

describe('an error of raw SQL', () => {
  async function failure(backend, statement) {
    const [items, db] = await tables(backend, Item);
    await items.create({ name: 'secret words' });
    if (backend === 'sqlite') await db.adapter.execute(sql`CREATE VIRTUAL TABLE texts USING fts5(body)`);
    return db.adapter.execute(statement).then(
      () => 'none',
      (error) => `${error.stack} ${error.cause.stack}`.replace(/^ +at .*$/gm, ''),
    );
  }

  test.each([
    ['postgres', 'syntax error in tsquery', sql`SELECT to_tsquery(${'two "secret" words'})`],
    ['postgres', 'syntax error in tsquery', sql`SELECT to_tsquery(name) FROM item`],
    ['postgres', 'unrecognized configuration parameter', sql`SELECT current_setting(${'secret'})`],
    ['postgres', 'does not exist', sql`SELECT ${'Secret'}::regclass`],
    ['postgres', 'does not exist', sql`SELECT ${'secret.item'}::regclass`],
    ['postgres', 'too many dotted names', sql`SELECT ${'a.b.c.secret'}::regclass`],
    ['sqlite', 'no such column', sql`SELECT * FROM texts WHERE texts MATCH ${'top-secret'}`],
    ['sqlite', 'unknown special query', sql`SELECT * FROM texts WHERE texts MATCH ${'*secret'}`],
    ['sqlite', 'expected integer', sql`SELECT * FROM texts WHERE texts MATCH ${'NEAR(a b, secret)'}`],
  ])('on %s says "%s" without the value', async (backend, words, statement) => {
    const text = await failure(backend, statement);
    expect(text).toContain(words);
    expect(text).not.toMatch(/secret/i);
  });

  test.each(['postgres', 'sqlite'])('on %s names what is wrong in its own text', async (backend) => {
    expect(await failure(backend, sql`SELECT colour FROM item WHERE name = ${'colour'}`)).toMatch(/column.*colour/);
  });
});
