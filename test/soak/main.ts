// A bank under fire: `npm run soak -- [transfers] [seed]`. It fails unless the books add up afterwards.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Database } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sql } from 'decorm/sql';
import { sqlite } from 'decorm/sqlite';
import fc from 'fast-check';
import { Account, Transfer } from '../../examples/bank/models';
import { eventually } from '../support/eventually';
import { startPostgres } from '../support/postgres-server';
import { startProxy } from '../support/proxy';
import { checkedOutBy, dismiss, runCrew } from './crew';

const [TRANSFERS = 20_000, SEED = 1] = process.argv.slice(2).map(Number);
const [ACCOUNTS, OPENING_BALANCE] = [50, 10_000];
const [TRANSFERS_PER_CUT, TRANSFERS_PER_KILL] = [50, Math.min(1000, Math.ceil(TRANSFERS / 5))];
const WAYS = ['byVersion', 'byLock', 'bySerializing'];

const account = fc.integer({ min: 1, max: ACCOUNTS });
const jobs = fc
  .sample(fc.record({ fromId: account, toId: account, amount: fc.integer({ min: 1, max: 2000 }) }), {
    seed: SEED,
    numRuns: TRANSFERS,
    unbiased: true,
  })
  .map((order, n) => ({ way: WAYS[n % WAYS.length], order: { ...order, reference: `t${n}` } }));

async function onPostgres() {
  const server = await startPostgres();
  const proxy = await startProxy(server.url);
  const db = new Database({ adapter: postgres(server.url), models: [Account, Transfer] });
  const sessions = sql`FROM pg_stat_activity WHERE application_name = 'soak'`;
  const countOf = async (condition) => (await db.adapter.execute(sql`SELECT 1 ${sessions} AND ${condition}`)).length;
  const onNext = (word, act) => {
    proxy.onRequest = (text, link) => !text.includes(word) || ((proxy.onRequest = () => true), act(link));
  };
  const cuts = [
    () => onNext('UPDATE', (link) => (link.cutsAtAnswer = true)),
    () => onNext('COMMIT', (link) => (link.cut(), false)),
    () => onNext('COMMIT', (link) => (link.cutsAtAnswer = true)),
    () => [...proxy.links][0]?.cut(),
    () => void db.adapter.execute(sql`SELECT pg_terminate_backend(pid) ${sessions} LIMIT 1`),
  ];
  return {
    db,
    location: `${proxy.url}?application_name=soak`,
    failures: ['ValidationError', 'ConnectionError', 'unknown'],
    cut: (n) => cuts[n % cuts.length](),
    requireIdle: () =>
      eventually(async () => assert.equal(await countOf(sql`state <> 'idle'`), 0, 'A session is still busy.')),
    requireGone: () =>
      eventually(async () => assert.equal(await countOf(sql`true`), 0, 'A session outlived its process.')),
    stop: () => proxy.stop().then(server.stop),
  };
}

async function onSqlite() {
  const folder = mkdtempSync(join(tmpdir(), 'decorm-soak-'));
  const location = join(folder, 'bank.db');
  const db = new Database({ adapter: sqlite(location), models: [Account, Transfer] });
  return {
    db,
    location,
    failures: ['ValidationError'],
    // The log can only be emptied while no connection is in a transaction.
    requireIdle: async () => assert.equal((await db.adapter.execute(sql`PRAGMA wal_checkpoint(TRUNCATE)`))[0].busy, 0),
    requireGone: async () =>
      assert.deepEqual(await db.adapter.execute(sql`PRAGMA integrity_check`), [{ integrity_check: 'ok' }]),
    stop: () => rmSync(folder, { recursive: true, force: true }),
  };
}

async function audit({ db, failures }, outcomes) {
  const transfers = await db.repository(Transfer).find();
  const copies = new Map();
  const balances = new Array(ACCOUNTS).fill(OPENING_BALANCE);
  for (const { reference, fromId, toId, amount } of transfers) {
    copies.set(reference, (copies.get(reference) ?? 0) + 1);
    balances[fromId - 1] -= amount;
    balances[toId - 1] += amount;
  }
  const stored = await db.repository(Account).pluck('balance');
  assert.equal(
    stored.reduce((sum, balance) => sum + balance),
    ACCOUNTS * OPENING_BALANCE,
    'The total has changed.',
  );
  assert.deepEqual(stored, balances, 'The balances are not what the stored transfers add up to.');

  const tally = {};
  for (const [reference, outcome] of outcomes) {
    const times = copies.get(reference) ?? 0;
    const allowed = outcome === 'resolved' ? [1] : outcome === 'unknown' || outcome === 'killed' ? [0, 1] : [0];
    assert.ok(['resolved', 'killed', ...failures].includes(outcome), `${reference} failed with a ${outcome}.`);
    assert.ok(allowed.includes(times), `${reference} ended as ${outcome}, and is stored ${times} times.`);
    tally[outcome] = { calls: (tally[outcome]?.calls ?? 0) + 1, stored: (tally[outcome]?.stored ?? 0) + times };
  }
  for (const outcome of ['resolved', 'killed', ...failures.filter((one) => one !== 'ValidationError')]) {
    assert.ok(tally[outcome], `No call ended as ${outcome}, so the run was too short to show anything.`);
  }
  return tally;
}

async function soak(name, backend) {
  const { db } = backend;
  const faults = { cuts: 0, kills: 0 };
  const start = performance.now();
  try {
    await db.syncSchema();
    await db.repository(Account).createAll(Array.from({ length: ACCOUNTS }, () => ({ balance: OPENING_BALANCE })));
    const { outcomes, workers } = await runCrew(backend.location, jobs, (done, crew) => {
      if (done % TRANSFERS_PER_CUT === 0 && backend.cut) backend.cut(faults.cuts++);
      if (done % TRANSFERS_PER_KILL === 0 && [...crew].find((worker) => worker.isBusy())?.kill('SIGKILL'))
        faults.kills++;
    });
    assert.equal(await checkedOutBy(workers), 0, 'A connection was not given back.');
    await backend.requireIdle();
    await dismiss(workers);
    await backend.requireGone();
    const tally = await audit(backend, outcomes);
    const seconds = ((performance.now() - start) / 1000).toFixed(0);
    console.log(
      `${name}: ${TRANSFERS} transfers in ${seconds} s, with ${faults.cuts} cuts and ${faults.kills} kills. The books add up.`,
    );
    console.table(tally);
  } finally {
    await db.close();
    await backend.stop();
  }
}

async function main() {
  await soak('PostgreSQL', await onPostgres());
  await soak('SQLite', await onSqlite());
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
