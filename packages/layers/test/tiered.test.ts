import { randomBytes } from 'node:crypto';
import {
  belongsTo,
  column,
  ConnectionError,
  defineModel,
  deletedAt,
  id,
  Op,
  TransactionError,
  unique,
  version,
} from 'decorm';
import { cached, tiered } from 'decorm/layers';
import { memory } from 'decorm/memory';
import { sql } from 'decorm/sql';
import { sqlite } from 'decorm/sqlite';
import fc from 'fast-check';
import { emptyAdapter, open, synced, temporaryFile } from '../../../test/support/backends';
import { failureOf, integer, numbered, text } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';
import { breakable } from '../../../test/support/watching';

const Item = numbered('Item', { name: text(unique()), stock: integer(), version: [version()] });
const DOWN = new ConnectionError('It is down.');
const names = (rows) => rows.pluck('name');

/** `direct` has a repository on each tier alone. */
async function stack(tiers, options = {}, model = Item) {
  const adapters = tiers.map(({ adapter }) => adapter ?? memory());
  const direct = await Promise.all(
    adapters.map(async (adapter) => (await synced(adapter, [model])).repository<any>(model)),
  );
  const states = adapters.map(breakable);
  const errors = [];
  const adapter = tiered(
    tiers.map((tier, i) => ({ write: 'always', ...tier, adapter: adapters[i] })),
    options,
  );
  const db: any = await synced(adapter, [model], { onError: (error) => errors.push(error.message) });
  return { db, items: db.repository(model), direct, states, errors };
}

test('a write is copied at once, on a timer, by flush() or by closing', async () => {
  const [now, timed, manual] = [
    await stack([{}, {}]),
    await stack([{}, {}], { flush: 20 }),
    await stack([{}, {}], { flush: 'manual' }),
  ];
  for (const { items } of [now, timed, manual]) await items.create({ name: 'a' });
  expect(await Promise.all([now, timed, manual].map(({ direct }) => direct[1].count()))).toEqual([1, 0, 0]);
  await eventually(async () => expect(await timed.direct[1].count()).toBe(1));
  expect(await manual.direct[1].count()).toBe(0);
  await manual.db.adapter.flush();
  await manual.items.create({ name: 'b' });
  expect(await names(manual.direct[1])).toEqual(['a']);
  await manual.db.close();
  expect(await names(manual.direct[1])).toEqual(['a', 'b']);
});

test('a tier that lacks a write is not read for it', async () => {
  const { db, items, states } = await stack([{}, { readPriority: -1 }], { flush: 'manual' });
  await items.createAll([{ name: 'a' }, { name: 'b' }]);
  await db.adapter.flush();
  await items.delete(1);
  expect([await items.findById(1), await names(items), await items.findByIds([1, 2])]).toMatchObject([
    undefined,
    ['b'],
    [{ name: 'b' }],
  ]);
  states[0].error = DOWN;
  expect([(await items.read(2)).name, await failureOf(items.count()), await failureOf(items.read(1))]).toEqual([
    'b',
    'ConnectionError',
    'ConnectionError',
  ]);
  states[0].error = undefined;
});

test('a read by key takes each row from the first tier that has it, and any read passes a tier that is down', async () => {
  const Soft = numbered('Soft', { name: text(), deletedAt: [deletedAt()] });
  const { items, direct, states } = await stack([{}, { write: 'never' }], {}, Soft);
  await direct[1].createAll([{ name: 'old 1' }, { name: 'old 2' }, { name: 'old 3' }]);
  await items.createAll([{ name: 'new 1' }, { name: 'new 2' }]);
  await items.delete(2);
  expect((await items.findByIds([3, 2, 1, 4])).map(({ name }) => name)).toEqual(['old 3', 'new 1']);
  expect([await names(items), await direct[1].count()]).toEqual([['new 1'], 3]);
  states[0].error = DOWN;
  expect([await names(items), await failureOf(items.findById(4))]).toEqual([
    ['old 1', 'old 2', 'old 3'],
    'ConnectionError',
  ]);
});

test("a write goes to the first 'first' tier that can be reached, and never past an 'always' tier", async () => {
  const { items, direct, states } = await stack([{ write: 'first' }, { write: 'first' }, {}]);
  await items.create({ id: 1, name: 'a' });
  states[0].error = DOWN;
  await items.create({ id: 2, name: 'b' });
  states[0].error = undefined;
  expect([await Promise.all(direct.map(names)), (await items.read(2)).name]).toEqual([[['a'], ['b'], ['a', 'b']], 'b']);

  await expect(items.create({})).rejects.toThrow(/same number/);

  const strict = await stack([{ writePriority: 2 }, { writePriority: 1 }]);
  strict.states[1].error = DOWN;
  expect([await failureOf(strict.items.create({})), await strict.direct[0].count()]).toEqual(['ConnectionError', 0]);
});

test('while a copy fails, writes go on up to the limit, and it catches up by itself', async () => {
  const { db, items, direct, states, errors } = await stack([{}, {}], { maxPending: 3 });
  states[1].error = DOWN;
  for (const name of 'abc') await items.create({ name });
  await expect(items.create({ name: 'd' })).rejects.toThrow(/Tier 2 is failing.*maxPending/);
  await expect(db.adapter.flush()).rejects.toThrow(/Tier 2 has not got its copy of 3 written rows.*It is down/);
  expect([errors.length, await items.count()]).toEqual([1, 3]);
  states[1].error = undefined;
  await eventually(async () => expect(await names(direct[1])).toEqual(['a', 'b', 'c']));
  await items.create({ name: 'd' });
  states[1].error = DOWN;
  await items.create({ name: 'e' });
  await expect(db.close()).rejects.toThrow(/1 written rows/);
  db.close = () => undefined;
});

test.each([
  ['changed', (items) => items.patch(2, { name: 'short' }), ['a', 'short', 'c']],
  ['deleted', (items) => items.delete(2), ['a', 'c']],
])('a row that a tier refuses holds up only what follows it, until it is %s', async (_kind, mend, expected) => {
  const { db, items, direct } = await stack([{}, { adapter: await emptyAdapter.postgres() }], { flush: 'manual' });
  // It is more than an index of PostgreSQL takes.
  for (const name of ['a', randomBytes(4000).toString('hex'), 'c']) await items.create({ name });
  await expect(db.adapter.flush()).rejects.toMatchObject({
    name: 'ConflictError',
    message: expect.stringMatching(/2 written rows/),
  });
  expect(await names(direct[1])).toEqual(['a']);
  await mend(items);
  await db.adapter.flush();
  expect(await names(direct[1])).toEqual(expected);
});

test('a copy never overwrites a row that the tier has from elsewhere', async () => {
  const { db, items, direct } = await stack([{}, {}], { flush: 'manual' });
  await direct[1].create({ name: 'theirs' });
  await items.create({ name: 'ours' });
  await expect(db.adapter.flush()).rejects.toThrow(/same id/);
  expect(await names(direct[1])).toEqual(['theirs']);
  await direct[1].delete(1);
});

test('after a commit whose outcome is unknown, a copy is sent again, or else no longer read', async () => {
  const [lead, copy] = [memory(), memory()];
  const { db, items, direct, errors } = await stack([{ adapter: lead }, { adapter: copy, readPriority: -1 }]);
  const loseAnswer = ({ transactions }) => {
    const { commit, rollback } = transactions;
    transactions.commit = (handle) =>
      commit(handle).then(() => Promise.reject(new TransactionError('Lost.', { outcomeUnknown: true })));
    transactions.rollback = async () => void Object.assign(transactions, { commit, rollback });
  };
  loseAnswer(copy);
  await items.create({ name: 'a' });
  await db.adapter.flush();
  expect(await names(direct[1])).toEqual(['a']);
  loseAnswer(lead);
  await expect(items.create({ name: 'b' })).rejects.toThrow('Lost.');
  expect([await names(items), errors.at(-1)]).toEqual([['a', 'b'], expect.stringMatching(/not read any more/)]);
});

test('memory in front of a file starts with its rows, also those that refer to later ones', async () => {
  const Part = numbered('Part', { name: text(), whole: [belongsTo(() => Part)], item: [belongsTo(() => Item)] });
  const path = temporaryFile();
  const start = (): Promise<any> =>
    synced(
      tiered(
        [
          { adapter: memory(), write: 'always' },
          { adapter: sqlite(path), write: 'always' },
        ],
        { flush: 60_000 },
      ),
      [Part, Item],
    );
  const first = await start();
  await first.repository(Part).createAll([{ id: 1, wholeId: 2, item: { name: 'a' } }, { id: 2 }]);
  await first.close();
  const second = await start();
  expect((await second.repository(Part).create({ wholeId: 1 })).id).toBe(3);
  await second.close();
  expect(await open(sqlite(path)).repository<any>(Part).pluck('wholeId')).toEqual([2, null, 1]);
});

test('a view whose only tier is waiting for a copy asks for a flush', async () => {
  const Stocked = defineModel('Stocked', { id: integer(id()) }, { view: true });
  const file: any = sqlite(temporaryFile());
  const { db, items } = await stack([{}, { adapter: file }], { flush: 'manual' });
  await file.execute(sql`CREATE VIEW stocked AS SELECT id FROM item`);
  await items.create({});
  const stocked = db.repository(Stocked);
  for (const call of [() => stocked.find(), () => stocked.read(1)])
    await expect(call()).rejects.toThrow('Call flush()');
  await db.adapter.flush();
  expect(await stocked.find()).toEqual([{ id: 1 }]);
});

test('a row that memory could never take a copy of is refused before it is stored', async () => {
  const Doubled = numbered('Doubled', { once: integer(), twice: [column('integer', { dbGenerated: 'once * 2' })] });
  const { db, items, direct } = await stack([{ adapter: sqlite(temporaryFile()) }, {}], {}, Doubled);
  await expect(items.create({ once: 1 })).rejects.toThrow(/Tier 2 cannot compute Doubled.twice.*@computed/);
  await db.adapter.flush();
  expect(await direct[0].count()).toBe(0);
});

test('a cache inside a tier hears of writes and of copies', async () => {
  const { items } = await stack([{ adapter: cached(memory()) }, { adapter: cached(memory()), readPriority: -1 }]);
  expect([await items.count(), await items.create({}).then(() => items.count())]).toEqual([0, 1]);
});

test('after random concurrent writes, some rolled back, every tier has the same rows', async () => {
  const tiers = [await emptyAdapter.postgres(), memory(), await emptyAdapter.sqlite()].map((adapter) => ({ adapter }));
  const { db, items, direct, errors } = await stack(tiers, { flush: 2 });
  const writes = [
    (n) => items.create({ name: `n${n}` }),
    (n) => items.upsert({ name: `n${n}`, stock: n }, { on: 'name' }),
    (n) => items.updateWhere({ name: `n${n}` }, { stock: Op.increment(1) }),
    (n) => items.updateWhere({ name: `n${n}` }, { name: `n${(n + 1) % 6}` }),
    (n) => items.deleteWhere({ name: `n${n}` }),
  ];
  const step = fc.record({ write: fc.constantFrom(...writes), n: fc.nat(5), isUndone: fc.boolean() });
  const undoable = ({ write, n, isUndone }) =>
    failureOf(db.transaction(() => write(n).then(() => isUndone && n % 2 && Promise.reject(new Error()))));
  for (const round of fc.sample(fc.array(fc.tuple(step, step), { minLength: 6 }), { seed: 1, numRuns: 25 })) {
    await Promise.all(
      round.map(([one, other]) =>
        one.isUndone ? failureOf(one.write(one.n)) : failureOf(db.transaction(() => undoable(other))),
      ),
    );
    await db.adapter.flush();
    const [expected, ...copies] = await Promise.all(direct.map((rows) => rows.find()));
    expect([copies, errors]).toEqual([[expected, expected], []]);
  }
  expect(await items.count()).toBeGreaterThan(0);
});

test.each<any>([
  [memory(), {}, /list of tiers/],
  [[], {}, /needs a tier whose write/],
  [[{ adapter: memory() }], {}, /'always', 'first' or 'never'/],
  [[memory()], {}, /A tier has no option/],
  [[{ adapter: memory({ seed: {} }), write: 'always' }], {}, /seed/],
  [Array(2).fill({ adapter: memory(), write: 'always' }), {}, /same backend/],
  [[{ adapter: memory(), write: 'always' }], { flush: '1s' }, /'immediate', 'manual'/],
])('bad input %# is refused', (tiers, options, message) => {
  expect(() => tiered(tiers, options)).toThrow(message);
});
