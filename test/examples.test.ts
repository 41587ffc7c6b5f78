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
