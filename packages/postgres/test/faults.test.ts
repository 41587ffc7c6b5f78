import { column, ConnectionError, defineModel, id, TimeoutError, TransactionError } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { Pool } from 'pg';
import { afterThisTest, onPostgres, synced, temporaryPostgres, uniqueName } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';
import { startPostgres } from '../../../test/support/postgres-server';
import { startProxy } from '../../../test/support/proxy';

const Payment = defineModel('Payment', { id: [id(), column('integer')] });
const failureOf = (call) =>
  call.then(
    () => 'no failure',
    (error) => error,
  );

async function throughProxy(options = {}) {
  const direct = await temporaryPostgres();
  const proxy = await startProxy(direct);
  afterThisTest(proxy.stop);
  const pool = new Pool({ connectionString: proxy.url, max: 2 });
  afterThisTest(() => pool.end());
  const db = await synced(postgres(pool, options), [Payment]);
  const payments = db.repository(Payment);
  const stored = async () => (await onPostgres(direct, 'SELECT id FROM payment ORDER BY id')).map((row) => row.id);
  const at = (word, act) => (proxy.onRequest = (text, link) => !text.includes(word) || act(link));
  const expectRecovery = async () => {
    proxy.onRequest = () => true;
    expect(pool.totalCount - pool.idleCount).toBe(0);
    await Promise.all([100, 101, 102].map((key) => db.transaction(() => payments.create({ id: key }))));
  };
  return { direct, proxy, db, payments, stored, at, expectRecovery };
}

const cutNow = (link) => (link.cut(), false);
const cutAtAnswer = (link) => (link.cutsAtAnswer = true);

describe('a connection that is cut', () => {
  test('before COMMIT is a ConnectionError, and leaves nothing', async () => {
    const { proxy, db, payments, stored, expectRecovery } = await throughProxy();
    const cut = db.transaction(async () => {
      await payments.create({ id: 1 });
      for (const link of proxy.links) link.cut();
      await new Promise((resolve) => setTimeout(resolve, 200));
    });
    await expect(cut).rejects.toThrow(ConnectionError);
    expect(await stored()).toEqual([]);
    await expectRecovery();
  });

  test.each([
    ['on the way to the server', cutNow, []],
    ['after the server has committed', cutAtAnswer, [1]],
  ])(
    'with COMMIT %s says that the outcome is unknown, and is neither retried nor followed up',
    async (_when, act, rows) => {
      const { db, payments, stored, at, expectRecovery } = await throughProxy();
      const [work, followUp] = [
        jest.fn((transaction) => (transaction.afterCommit(followUp), payments.create({ id: 1 }))),
        jest.fn(),
      ];
      at('COMMIT', act);
      expect(await failureOf(db.transaction(work, { retries: 3 }))).toMatchObject({
        name: 'TransactionError',
        outcomeUnknown: true,
      });
      expect([await stored(), work.mock.calls.length, followUp.mock.calls.length]).toEqual([rows, 1, 0]);
      await expectRecovery();
    },
  );

  test('while the server is committing says so too, and the commit may still happen', async () => {
    const { direct, db, payments, stored, at, expectRecovery } = await throughProxy();
    await onPostgres(
      direct,
      `CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.5); RETURN NULL; END';
       CREATE CONSTRAINT TRIGGER linger AFTER INSERT ON payment INITIALLY DEFERRED FOR EACH ROW WHEN (NEW.id = 1) EXECUTE FUNCTION linger()`,
    );
    at('COMMIT', (link) => setTimeout(link.cut, 100));
    expect(await failureOf(db.transaction(() => payments.create({ id: 1 })))).toMatchObject({ outcomeUnknown: true });
    await eventually(async () => expect(await stored()).toEqual([1]));
    await expectRecovery();
  });

  test('under a single write or raw SQL is an unknown outcome, and under a read a ConnectionError', async () => {
    const { db, payments, stored, at, expectRecovery } = await throughProxy();
    at('payment', cutAtAnswer);
    expect(await failureOf(payments.create({ id: 1 }))).toMatchObject({ outcomeUnknown: true });
    expect(await failureOf(db.adapter.execute(sql`SELECT count(*) FROM payment`))).toMatchObject({
      outcomeUnknown: true,
    });
    await expect(payments.count()).rejects.toThrow(ConnectionError);
    await eventually(async () => expect(await stored()).toEqual([1]));
    await expectRecovery();
  });

  test('at BEGIN or ROLLBACK, more often than the pool has slots, keeps the first error and the pool', async () => {
    const { db, payments, stored, at, expectRecovery } = await throughProxy();
    const failing = () => db.transaction(() => payments.create({ id: 1 }).then(() => Promise.reject(new RangeError())));
    for (const [word, expected] of [
      ['BEGIN', ConnectionError],
      ['ROLLBACK', RangeError],
    ] as const) {
      at(word, cutNow);
      for (let i = 0; i < 5; i++) await expect(failing()).rejects.toThrow(expected);
    }
    expect(await stored()).toEqual([]);
    await expectRecovery();
  });

  test('under a stream fails that stream only', async () => {
    const { proxy, payments, expectRecovery } = await throughProxy();
    await payments.createAll([{ id: 1 }, { id: 2 }]);
    const reading = async () => {
      for await (const payment of payments.stream({ batchSize: 1 })) {
        if (payment.id === 1) for (const link of proxy.links) link.cut();
      }
    };
    await expect(reading()).rejects.toThrow(ConnectionError);
    await expectRecovery();
  });
});

test('a server that falls silent does not outlast the statement timeout by much', async () => {
  const { proxy, db, payments, stored, expectRecovery } = await throughProxy({ statementTimeout: 500 });
  const silenced = db.transaction(async () => {
    await payments.create({ id: 1 });
    proxy.onRequest = () => false;
    await payments.create({ id: 2 });
  });
  await expect(silenced).rejects.toThrow(TimeoutError);
  expect(await stored()).toEqual([]);
  await expectRecovery();
});

test('sessions that the server ends, idle or in a transaction, fail only the call that has them', async () => {
  const [url, name] = [await temporaryPostgres(), uniqueName()];
  const db = await synced(postgres(`${url}&application_name=${name}`, { poolSize: 2 }), [Payment]);
  const payments = db.repository(Payment);
  const terminate = () =>
    onPostgres(url, 'SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = $1', [name]);
  expect(await terminate()).toHaveLength(1);
  await payments.create({ id: 1 });
  const between = db.transaction(() =>
    payments
      .create({ id: 2 })
      .then(terminate)
      .then(() => payments.create({ id: 3 })),
  );
  await expect(between).rejects.toThrow(ConnectionError);
  const during = db.transaction(() =>
    payments.create({ id: 2 }).then(() => Promise.all([db.adapter.execute(sql`SELECT pg_sleep(100)`), terminate()])),
  );
  await expect(during).rejects.toThrow(ConnectionError);
  expect(await payments.pluck('id')).toEqual([1]);
});

test('after the server is killed and restarted, what resolved is there and the same Database works', async () => {
  const server = await startPostgres();
  afterThisTest(server.stop);
  const db = await synced(postgres(server.url), [Payment]);
  const payments = db.repository(Payment);
  await db.transaction(() => payments.create({ id: 1 }));
  const interrupted = db.transaction(async () => {
    await payments.create({ id: 2 });
    server.kill();
    await db.adapter.execute(sql`SELECT pg_sleep(100)`);
  });
  await expect(interrupted).rejects.toThrow(ConnectionError);
  await eventually(() => expect(db.ping()).rejects.toThrow(ConnectionError));
  await expect(payments.create({ id: 3 })).rejects.toThrow(ConnectionError);
  await server.restart();
  await db.ping();
  expect(await payments.pluck('id')).toEqual([1]);
});

test('a deadlock is retryable, and retries resolve it', async () => {
  const db = await synced(postgres(await temporaryPostgres()), [Payment]);
  const payments = db.repository(Payment);
  await payments.createAll([{ id: 1 }, { id: 2 }]);
  const cross = (options) => {
    const { promise, arrive } = meetingOf(2);
    const lockBoth = async (first) => {
      await payments.read(first, { lock: 'update' });
      arrive();
      await promise;
      await payments.read(3 - first, { lock: 'update' });
    };
    return Promise.all([1, 2].map((first) => db.transaction(() => lockBoth(first), options)));
  };
  const error = await failureOf(cross({}));
  expect([error instanceof TransactionError, error.retryable]).toEqual([true, true]);
  await cross({ retries: 1 });
});

function meetingOf(count) {
  let arrive;
  const promise = new Promise<void>((resolve) => (arrive = () => --count <= 0 && resolve()));
  return { promise, arrive };
}

test.each(['53100', '53400', '3D000', '28000'])(
  'a write that the server refuses with %s is known to have failed, and keeps its connection',
  async (code) => {
    const { direct, db, payments, stored } = await throughProxy();
    await onPostgres(
      direct,
      `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no' USING ERRCODE = '${code}'; END $$;
       CREATE CONSTRAINT TRIGGER refuse AFTER INSERT ON payment INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION refuse()`,
    );
    const process = () => db.adapter.execute(sql`SELECT pg_backend_pid()`);
    const before = await process();
    for (const write of [() => payments.create({ id: 1 }), () => db.transaction(() => payments.create({ id: 1 }))]) {
      expect(await failureOf(write())).toMatchObject({ constructor: ConnectionError, cause: { code } });
    }
    expect([await stored(), await process()]).toEqual([[], before]);
  },
);

test('raw SQL that commits and then runs out of disk has an unknown outcome, and leaves no lock behind', async () => {
  const { direct, db, stored } = await throughProxy();
  const partly = sql`DO $$ BEGIN
    PERFORM pg_advisory_lock('payment'::regclass::oid::bigint); INSERT INTO payment VALUES (1); COMMIT;
    RAISE 'full' USING ERRCODE = '53100';
  END $$`;
  expect(await failureOf(db.adapter.execute(partly))).toMatchObject({ outcomeUnknown: true });
  expect(await stored()).toEqual([1]);
  const locks = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND objid = 'payment'::regclass";
  await eventually(async () => expect(await onPostgres(direct, locks)).toEqual([]));
});
