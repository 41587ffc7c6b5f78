import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { column, defineModel, id, Op } from 'decorm';
import { postgres } from 'decorm/postgres';
import { emptyAdapter, onPostgres, synced, temporaryPostgres, uniqueName } from './support/backends';
import { ROOT } from './support/project';

// Each anomaly is a history of two transactions, after Berenson et al., "A Critique of ANSI SQL Isolation Levels" (1995).
// A step is [transaction, action]. The rows start as x = 10 and y = 20, and `seen` keeps what each transaction has read.

const Item = defineModel('Item', { id: [id(), column('string')], value: [column('integer')] });
const [COMMIT, ABORT] = [Symbol('commit'), Symbol('abort')];
const read = (key) => async (items, seen) => seen.push((await items.read(key)).value);
const count = async (items, seen) => seen.push(await items.count({ value: Op.gt(0) }));
const write = (key, valueOf) => (items, seen) => items.upsert({ id: key, value: valueOf(seen) });
const withdraw = (key, position) => write(key, (seen) => seen[position] - (seen[0] + seen[1] >= 30 ? 30 : 0));

const ANOMALIES = {
  'Dirty write': {
    steps: [
      [0, write('x', () => 1)],
      [1, write('x', () => 2)],
      [1, write('y', () => 2)],
      [1, COMMIT],
      [0, write('y', () => 1)],
      [0, COMMIT],
    ],
    happened: ({ x, y }) => x !== y,
  },
  'Dirty read': {
    steps: [
      [0, write('x', () => 99)],
      [1, read('x')],
      [0, ABORT],
      [1, COMMIT],
    ],
    happened: ({ seen }) => seen[1][0] === 99,
  },
  'Lost update': {
    steps: [
      [0, read('x')],
      [1, read('x')],
      [1, write('x', ([x]) => x + 1)],
      [1, COMMIT],
      [0, write('x', ([x]) => x + 1)],
      [0, COMMIT],
    ],
    happened: ({ x, commits }) => x !== 10 + commits,
  },
  'Read skew': {
    steps: [
      [0, read('x')],
      [1, write('x', () => 5)],
      [1, write('y', () => 25)],
      [1, COMMIT],
      [0, read('y')],
      [0, COMMIT],
    ],
    happened: ({ seen: [[x, y]] }) => x + y !== 30,
  },
  Phantom: {
    steps: [
      [0, count],
      [1, write('z', () => 1)],
      [1, COMMIT],
      [0, count],
      [0, COMMIT],
    ],
    happened: ({ seen: [[before, after]] }) => before !== after,
  },
  'Write skew': {
    steps: [
      [0, read('x')],
      [0, read('y')],
      [1, read('x')],
      [1, read('y')],
      [0, withdraw('x', 0)],
      [1, withdraw('y', 1)],
      [0, COMMIT],
      [1, COMMIT],
    ],
    happened: ({ x, y }) => x + y < 0,
  },
};

/** A transaction that does each action as it is given. One that loses to the other ends there. */
function session(db, options) {
  const [seen, actions] = [[], []];
  let [wake, isIdle] = [() => undefined, false];
  const work = async () => {
    for (;;) {
      if (actions.length === 0) await new Promise((resolve) => ((wake = resolve), (isIdle = true)));
      const action = actions.shift();
      if (action === COMMIT) return;
      if (action === ABORT) throw ABORT;
      await action(db.repository(Item), seen);
    }
  };
  let hasEnded = false;
  const committed = db
    .transaction(work, options)
    .then(
      () => true,
      (error) => (error === ABORT || error.retryable ? false : Promise.reject(error)),
    )
    .finally(() => (hasEnded = true));
  return {
    seen,
    committed,
    isDone: () => isIdle || hasEnded,
    give: (action) => (actions.push(action), (isIdle = false), wake()),
  };
}

async function verdictOn({ db, isBlocked }, options, { steps, happened }) {
  const items = db.repository(Item);
  await items.deleteWhere(Op.all);
  await items.createAll([
    { id: 'x', value: 10 },
    { id: 'y', value: 20 },
  ]);
  const sessions = [session(db, options), session(db, options)];
  for (const [who, action] of steps) {
    sessions[who].give(action);
    do await sleep(2);
    while (!sessions[who].isDone() && !(await isBlocked(options)));
  }
  const commits = (await Promise.all(sessions.map((one) => one.committed))).filter(Boolean).length;
  const [x, y] = await items.pluck('value');
  return happened({ x, y, commits, seen: sessions.map((one) => one.seen) }) ? 'possible' : 'prevented';
}

async function onOneWriter(name) {
  // Their statements take no turn of the event loop, so a transaction that is not done is waiting.
  return { db: await synced(emptyAdapter[name](), [Item]), isBlocked: (options) => options.propagation !== 'none' };
}

const BACKENDS = {
  async PostgreSQL() {
    const [url, name] = [await temporaryPostgres(), uniqueName()];
    const waiting = "SELECT FROM pg_stat_activity WHERE application_name = $1 AND pg_blocking_pids(pid) <> '{}'";
    const db = await synced(postgres(`${url}&application_name=${name}`), [Item]);
    return { db, isBlocked: async () => (await onPostgres(url, waiting, [name])).length > 0 };
  },
  SQLite: () => onOneWriter('sqlite'),
  Memory: () => onOneWriter('memory'),
};

const documented = readFileSync(join(ROOT, 'docs/transactions.md'), 'utf8')
  .split('\n')
  .map((line) =>
    line
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );

test.each(Object.keys(BACKENDS))('the isolation table in the docs is what %s does', async (name) => {
  const backend = await BACKENDS[name]();
  const rowFor = async (options) => {
    const verdicts = [];
    for (const anomaly of Object.values(ANOMALIES)) verdicts.push(await verdictOn(backend, options, anomaly));
    return verdicts;
  };
  // Without transactions each history does show its anomaly.
  expect(new Set(await rowFor({ propagation: 'none' }))).toEqual(new Set(['possible']));
  const rows = [['Backend', 'Level', ...Object.keys(ANOMALIES)]];
  for (const isolation of ['read committed', 'repeatable read', 'serializable'])
    rows.push([name, isolation, ...(await rowFor({ isolation }))]);
  expect(
    documented.filter(([first, second]) => first === name || second === 'Level').filter((cells) => cells.length === 8),
  ).toEqual(rows);
});
