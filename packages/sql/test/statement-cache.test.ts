import { column, defineModel, id, ModelDefinitionError, Op, version } from 'decorm';
import { sql } from 'decorm/sql';
import fc from 'fast-check';
import { emptyAdapter, synced } from '../../../test/support/backends';
import { postgresDialect } from '../../postgres/src/dialect';
import { sqliteDialect } from '../../sqlite/src/dialect';
import { StatementCache } from '../src/statement-cache';

const columns = Object.entries({ n: 'integer', text: 'string', at: 'timestamp' }).map(([name, type]) => ({
  name,
  field: name,
  type,
  nullable: true,
}));
const table: any = { model: 'T', name: 't', columns, key: ['n'], indexes: [], checks: [], foreignKeys: [] };

// Few shapes and many values, among them those that change the text: a wide integer, and a time with microseconds.
const VALUES = {
  n: fc.constantFrom(0, 1, 2 ** 40),
  text: fc.constantFrom('', 'a', "b'%"),
  at: fc.constantFrom('2024-01-01T00:00:00.000Z', '2024-01-01T00:00:00.000001Z'),
};
const names = fc.constantFrom('n', 'text', 'at');
const leaf = fc.oneof(
  names.chain((name) => fc.record({ op: fc.constantFrom('eq', 'gt'), column: fc.constant(name), value: VALUES[name] })),
  fc.record({ op: fc.constant('in'), column: fc.constant('n'), values: fc.array(VALUES.n, { minLength: 1 }) }),
  fc.record({ op: fc.constantFrom('like', 'ilike'), column: fc.constant('text'), pattern: VALUES.text }),
);
const where = fc.oneof(
  leaf,
  leaf.map((filter) => ({ op: 'not', filter })),
  fc.tuple(leaf, leaf, fc.boolean()).map(([a, b, isShared]) => ({ op: 'or', filters: [a, isShared ? a : b] })),
);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const row = fc.record({ n: maybe(VALUES.n), text: fc.option(VALUES.text) }, { requiredKeys: ['text'] });
const assignments = fc.record({
  set: fc.record({ text: fc.option(VALUES.text) }),
  add: fc.record({ n: VALUES.n }, { requiredKeys: [] }),
});
const touch = VALUES.at.map((at) => ({ set: { at }, add: {} }));
const order = fc.array(fc.record({ column: fc.constant('n'), direction: fc.constantFrom('asc', 'desc') }), {
  maxLength: 1,
});
const slice = { limit: maybe(fc.nat(2)), skip: maybe(fc.nat(2)) };
const choice = { order, columns: maybe(fc.constant(['text'])), lock: maybe(fc.constant('share')) };
const use = fc.oneof(
  fc.record({ where, ...slice, ...choice }).map((request) => (cache) => cache.select({ table, ...request })),
  where.map((filter) => (cache) => cache.count({ table, where: filter })),
  row.map((given) => (cache) => cache.insert({ table, rows: [given] }, given)),
  fc.record({ where, returning: fc.boolean() }).map((request) => (cache) => cache.delete({ table, ...request })),
  fc.tuple(fc.record({ where, touch, returning: fc.boolean() }), assignments).map(
    ([request, changes]) =>
      (cache) =>
        cache.update({ table, ...request, ...changes }),
  ),
);

test.each([
  ['PostgreSQL', postgresDialect],
  ['SQLite', sqliteDialect],
])('on %s, a statement from the cache is the one that compiling would give', (_name, dialect) => {
  const cache = new StatementCache(dialect);
  const compiled = jest.spyOn(dialect, 'tableName');
  let hits = 0;
  const property = fc.property(use, (compile) => {
    const { text, values, kind } = compile(new StatementCache(dialect));
    compiled.mockClear();
    const cached = compile(cache);
    if (compiled.mock.calls.length === 0) hits++;
    expect([cached.text, cached.values, cached.kind]).toEqual([text, values, kind]);
  });
  fc.assert(property, { seed: 1, numRuns: 4000 });
  compiled.mockRestore();
  expect(hits).toBeGreaterThan(2000);
});

test("a version's step of one is written out, and any other is bound", () => {
  const cache = new StatementCache(postgresDialect);
  const statementFor = (n) => {
    const touch = { set: {}, add: { n } };
    const request = { table, where: { op: 'and', filters: [] }, set: { text: 'a' }, add: {}, touch, returning: false };
    const { text, values } = cache.update(request as any);
    return [text.match(/\+ (\S+)/)[1], values];
  };
  const [one, two] = [
    ['1', ['a', 'a']],
    ['$3', ['a', 'a', '2']],
  ];
  expect([1, 2, 2, 1].map(statementFor)).toEqual([one, two, two, one]);
});

test('the cache forgets rather than grows', () => {
  const cache = new StatementCache(postgresDialect);
  const decoderOf = (other) =>
    cache.select({ table: other, where: { op: 'and', filters: [] }, order: [], columns: ['n'] }).decode;
  const first = decoderOf(table);
  expect(decoderOf(table)).toBe(first);
  for (let i = 0; i < 2000; i++) decoderOf({ ...table });
  expect(decoderOf(table)).not.toBe(first);
});

describe.each(['sqlite', 'postgres'])('on %s', (backend) => {
  const fields = { id: [id(), column('integer')], n: [column('integer')], version: [version()] };

  test('an increment of nothing leaves the version alone, also after one of something', async () => {
    const Counter = defineModel('Counter', fields);
    const counters = (await synced(emptyAdapter[backend](), [Counter])).repository(Counter);
    await counters.create({ id: 1, n: 0 });
    const versions = [];
    for (const amount of [1, 0, 2, 0]) versions.push((await counters.patch(1, { n: Op.increment(amount) })).version);
    expect(versions).toEqual([2, 2, 3, 3]);
  });

  test('a lone write whose row does not fit the model says that it was stored', async () => {
    const db = await synced(emptyAdapter[backend](), []);
    await db.adapter.execute(
      sql`CREATE TABLE counter (id integer PRIMARY KEY, n text DEFAULT 'many', version integer)`,
    );
    const counters = db.repository(defineModel('Counter', fields));
    await expect(counters.create({ id: 1 })).rejects.toThrow('The write was stored');
    await expect(counters.delete(1)).rejects.toThrow('The write was stored');
    const undone = await db.transaction(() => counters.create({ id: 2 })).catch((error) => error);
    expect([undone instanceof ModelDefinitionError, undone.message.includes('was stored')]).toEqual([true, false]);
    expect(await counters.count()).toBe(0);
  });
});
