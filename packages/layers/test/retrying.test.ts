import { ConnectionError, Op, QueryError, TimeoutError, TransactionError } from 'decorm';
import { retrying } from 'decorm/layers';
import { memory } from 'decorm/memory';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { Client } from 'pg';
import { afterThisTest, onPostgres, synced, temporaryPostgres, uniqueName } from '../../../test/support/backends';
import { failureOf, integer, numbered } from '../../../test/support/callers';
import { eventually } from '../../../test/support/eventually';
import { startProxy } from '../../../test/support/proxy';
import { breakable } from '../../../test/support/watching';

const Item = numbered('Item', { stock: integer() });

async function flaky(options) {
  const inner = memory();
  const state = breakable(inner);
  const db: any = await synced(retrying(inner, { delay: 1, ...options }), [Item]);
  state.calls = 0;
  return { db, state, items: db.repository(Item) };
}

test.each([
  [new ConnectionError('It is down.'), 5],
  [new TransactionError('It lost.', { retryable: true }), 5],
  [new TransactionError('Nobody knows.', { outcomeUnknown: true }), 1],
  [new ConnectionError('Wrong password.', { cause: { code: '28P01' } }), 1],
  [new TimeoutError('It is slow.'), 1],
  [new QueryError('It is wrong.'), 1],
])('%s is tried %d times', async (error, calls) => {
  const { state, items } = await flaky({});
  state.error = error;
  await expect(items.create({})).rejects.toBe(error);
  expect(state.calls).toBe(calls);
});

test('the waits double up to their limit, each by chance between half and all of it', async () => {
  const delays = [];
  const { state, items } = await flaky({
    retries: 12,
    delay: 8,
    maxDelay: 32,
    onRetry: (_error, { delay }) => delays.push(delay),
  });
  state.error = new ConnectionError('It is down.');
  await failureOf(items.count());
  const limits = [8, 16, ...Array(10).fill(32)];
  expect(delays.map((delay, i) => delay >= limits[i] / 2 && delay <= limits[i])).toEqual(limits.map(() => true));
  expect(new Set(delays.slice(2)).size).toBeGreaterThan(1);
});

test('the start of a transaction is retried, and nothing inside it', async () => {
  const made: any = await flaky({ onRetry: () => (made.state.error = undefined) });
  const { db, state, items } = made;
  state.error = new ConnectionError('It is down.');
  const failing = db.transaction(async () => {
    await items.create({});
    state.error = new ConnectionError('It is down again.');
    await items.create({});
  });
  await expect(failing).rejects.toThrow('down again');
  expect([state.calls, await items.count()]).toEqual([4, 0]);
});

test('a signal and closing both end the wait', async () => {
  const { db, state, items } = await flaky({ delay: 50_000, maxDelay: 50_000 });
  state.error = new ConnectionError('It is down.');
  await expect(items.find({ signal: AbortSignal.timeout(10) })).rejects.toThrow(/timeout/);
  const waiting = items.find().catch((error) => error.message);
  await db.close({ timeout: 10 });
  expect(await waiting).toMatch(/has been closed/);
});

test('on PostgreSQL a cut read is repeated, a cut write is not, and raw SQL joins a transaction', async () => {
  const proxy = await startProxy(await temporaryPostgres());
  afterThisTest(proxy.stop);
  const db: any = await synced(retrying(postgres(proxy.url), { delay: 1 }), [Item]);
  const items = db.repository(Item);
  const cutAt = (word) => {
    proxy.onRequest = (text, link) =>
      void (text.includes(word) && ((link.cutsAtAnswer = true), (proxy.onRequest = () => true)));
  };
  cutAt('INSERT');
  await expect(items.create({})).rejects.toMatchObject({ outcomeUnknown: true });
  cutAt('count(');
  expect(await items.count()).toBe(1);
  await failureOf(db.transaction(() => db.adapter.execute(sql`DELETE FROM item`).then(() => items.read(1))));
  expect(await items.count()).toBe(1);
});

describe("a transaction's first statement, with which PostgreSQL gets its BEGIN", () => {
  /** `cut(word, count)` loses the next requests that have the word. */
  async function behindProxy(options = {}) {
    const proxy = await startProxy(await temporaryPostgres());
    afterThisTest(proxy.stop);
    const db: any = await synced(retrying(postgres(proxy.url, options), { delay: 1, retries: 2 }), [Item]);
    const cut = (word, count = 1) => {
      proxy.onRequest = (text, link) => !text.includes(word) || count-- <= 0 || (link.cut(), false);
    };
    return { db, cut, items: db.repository(Item) };
  }

  test('is repeated in a transaction that is begun anew as it was asked for', async () => {
    const { db, cut, items } = await behindProxy();
    cut('BEGIN', 2);
    const undone = db.transaction(
      async () => {
        await items.create({});
        const [{ transaction_isolation }] = await db.adapter.execute(sql`SHOW transaction_isolation`);
        throw new RangeError(`${transaction_isolation}, ${await items.count()}`);
      },
      { isolation: 'serializable' },
    );
    await expect(undone).rejects.toThrow('serializable, 1');
    cut('BEGIN');
    await db.transaction(() => db.transaction(() => items.create({})));
    expect(await items.count()).toBe(1);
  });

  test('is not the first after raw SQL, and gives its connection back when all attempts fail', async () => {
    const { db, cut, items } = await behindProxy({ poolSize: 1 });
    cut('BEGIN', 3);
    expect(await failureOf(db.transaction(() => items.create({})))).toBe('ConnectionError');
    cut('INSERT');
    const second = db.transaction(() => db.adapter.execute(sql`SELECT 1`).then(() => items.create({})));
    expect([await failureOf(second), await items.count()]).toEqual(['ConnectionError', 0]);
  });

  test('is all there is to a write that tells other processes', async () => {
    const { cut, items } = await behindProxy({ changes: { channel: uniqueName() } });
    cut('BEGIN');
    await items.create({});
    expect(await items.count()).toBe(1);
  });

  test.each(['changes', 'a listener'])('is repeated after a deadlock, in a write with %s', async (kind) => {
    const url = await temporaryPostgres();
    const retried = [];
    const inner = postgres(url, kind === 'changes' ? { changes: { channel: uniqueName() } } : {});
    const db = await synced(retrying(inner, { onRetry: (error) => retried.push(String(error)) }), [Item]);
    const items = db.repository<any>(Item);
    await items.createAll([{}, {}]);
    if (kind === 'a listener') items.on('updated', () => undefined);
    const rival = new Client(url);
    await rival.connect();
    afterThisTest(() => rival.end());
    await rival.query("BEGIN; SET deadlock_timeout = '1min'; UPDATE item SET stock = 5 WHERE id = 2");
    const writing = items.updateWhere(Op.all, { stock: Op.increment(1) });
    const waiting = "SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()";
    await eventually(async () => expect(await onPostgres(url, waiting)).toHaveLength(1));
    await rival.query('UPDATE item SET stock = 5 WHERE id = 1; COMMIT');
    expect([await writing, await items.pluck('stock'), retried]).toEqual([2, [6, 6], [expect.stringMatching('40P01')]]);
  });
});

test.each([{ retries: -1 }, { delay: '1s' }, { attempts: 3 }, { onRetry: true }])('%j is refused', (options: any) => {
  expect(() => retrying(memory(), options)).toThrow(/retrying\(\)/);
});
