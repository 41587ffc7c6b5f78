import { temporaryPostgres } from './support/backends';
import { node, TSX } from './support/project';

const run = (name, env = {}) => node([TSX, '--conditions=decorm-source', `examples/${name}/main.ts`], { env });

test('the quickstart tells the same story on SQLite and, run twice, on PostgreSQL', async () => {
  const DATABASE_URL = await temporaryPostgres();
  for (const env of [{}, { DATABASE_URL }, { DATABASE_URL }]) {
    const output = await run('quickstart', env);
    expect(output).toMatch('DATABASE_URL' in env ? /^On PostgreSQL/ : /^On SQLite/);
    expect(output).toMatch(
      /\$2b\$10\$[^]*verifies: true[^]*handle: @ada[^]*ValidationError[^]*VersionConflictError[^]*is stored: false/,
    );
  }
});

test('the custom store validates, checks versions and undoes a batch', async () => {
  expect(await run('custom-store')).toMatch(
    /"Water the plants"[^]*ValidationError[^]*VersionConflictError[^]*ConflictError[^]*NotFoundError/,
  );
});

test('the audit trail has the writes that committed, with who made them', async () => {
  expect((await run('audit-trail')).trim().split('\n')).toEqual([
    'buyer create Product 1 {"name":[null,"Tea"],"price":[null,"3.50"]}',
    'pricing update Product 1 {"price":["3.50","3.75"]}',
    'buyer delete Product 1 {"name":["Tea",null],"price":["3.75",null]}',
  ]);
});

test('the music shop answers its questions', async () => {
  const answers = (await run('music-shop')).split('\n').filter((line) => line.startsWith(' '));
  expect(answers.map((line) => line.trim())).toEqual([
    ...['The Left Joins: 4.97 in 2', 'Écho Écho: 1.10 in 1'],
    'Cold Cache',
    ...['Eventually', 'Nothing Matches', 'Rollback'],
    ...['Null and Void: Outer Limits, of 2', 'Live in Production: Deadlock, of 2', 'Read Replica: Eventually, of 2'],
    ...['Deadlock by The Left Joins', 'Été by Écho Écho'],
    ...['Eventually', 'Été'],
    expect.stringContaining('ForeignKeyError: This Track cannot be deleted while Sale.trackId refers to it.'),
  ]);
});

test('the bank lets no account be overdrawn, in any of its ways', async () => {
  for (const env of [{}, { DATABASE_URL: await temporaryPostgres() }]) {
    expect((await run('bank', env)).trim().split('\n')).toEqual(
      ['byVersion', 'byLock', 'bySerializing'].map(
        (way) => `${way}: of 12 at once, 2 refused; moved 1000; balances 0 and 1000`,
      ),
    );
  }
});

test('the companies of the multi-tenant example stay apart', async () => {
  for (const env of [{}, { DATABASE_URL: await temporaryPostgres() }]) {
    const [first, ...others] = (await run('multi-tenant', env)).trim().split('\n');
    expect(first).toBe('An agent sees Broken oven, and the account undefined');
    expect(others.map((line) => line.split(': ')[1]).join()).toBe(
      'ForbiddenError,NotFoundError,ForeignKeyError,done,0,2,ForbiddenError',
    );
  }
});
