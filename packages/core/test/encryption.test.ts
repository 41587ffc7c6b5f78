import { createDecipheriv, createHmac, hkdfSync } from 'node:crypto';
import { inspect } from 'node:util';
import {
  access,
  Agg,
  Allow,
  belongsTo,
  column,
  composed,
  Database,
  defineModel,
  deletedAt,
  embedded,
  encrypted,
} from 'decorm';
import {
  EncryptionError,
  hash,
  index,
  maxlength,
  ModelDefinitionError,
  Op,
  tenant,
  TransactionError,
  unique,
  verifyHash,
  version,
  Context,
} from 'decorm';
import { memory } from 'decorm/memory';
import { sql } from 'decorm/sql';
import { afterThisTest, BACKENDS, emptyAdapter } from '../../../test/support/backends';
import { as, failureOf, integer, numbered, text } from '../../../test/support/callers';
import { everythingIn } from '../../testing/src/assertions';
import { platform as browser } from '../src/platform/browser';
import { platform as node } from '../src/platform/node';

const KEYS = { k1: new Uint8Array(32).fill(1), k2: new Uint8Array(32).fill(2) };
const SECRET = 'top-secret-text';
const searchable = () => encrypted({ searchable: true });
const keysOf = (...names) => ({ keys: Object.fromEntries(names.map((name) => [name, KEYS[name]])), current: names[0] });

/** `under` gives the first model's repository under some keys, and `raw` the same table as plain columns. */
async function vault(backend, ...models) {
  const adapter: any = await emptyAdapter[backend]();
  const under = (encryption, others = models): any => {
    const db = new Database({ adapter, models: others, encryption });
    return Object.assign(db.repository(others[0]), { db });
  };
  const rows = under(keysOf('k1'));
  afterThisTest(() => rows.db.close());
  await rows.db.syncSchema();
  const raw = (...names) =>
    under(undefined, [numbered('Person', Object.fromEntries(names.map((name) => [name, text()])))]);
  return { rows, under, raw, adapter };
}

describe.each(BACKENDS)('on %s', (backend) => {
  test('a field of any type comes back equal, is found by equality, and is stored as text that shows nothing', async () => {
    const values = {
      string: `é😀 ${SECRET}`,
      uuid: '00000000-0000-4000-8000-00000000000a',
      integer: -7,
      float: 0.1 + 0.2,
      bigint: 2n ** 62n + 1n,
      decimal: '1.50',
      boolean: false,
      timestamp: new Date(1),
      date: '2024-02-29',
      json: { a: [1, null], b: SECRET },
      bytes: Uint8Array.of(0, 255),
    };
    const Card = defineModel('Card', { until: [column('timestamp')] }, { table: false });
    const fields = Object.fromEntries(Object.keys(values).map((type: any) => [type, [column(type), searchable()]]));
    const more = { list: [column('bigint', { array: true }), searchable()], card: [embedded(() => Card), encrypted()] };
    const { rows, raw } = await vault(backend, numbered('Person', { ...fields, ...more }));
    await rows.createAll([{ ...values, list: [1n], card: { until: new Date(5) } }, values, {}]);
    expect(await rows.read(1)).toMatchObject({ ...values, list: [1n], card: { until: new Date(5) } });
    for (const [name, value] of Object.entries({ ...values, decimal: '1.5', json: { b: SECRET, a: [1, null] } })) {
      const ids = (condition) => rows.pluck('id', { where: { [name]: condition } });
      expect([name, await ids(Op.eq(value)), await ids(Op.ne(value)), await ids(Op.isNull())]).toEqual([
        name,
        [1, 2],
        [3],
        [3],
      ]);
      const [first, second, third] = await raw(name).pluck(name);
      expect([first === second, third, first]).toEqual([
        false,
        null,
        expect.stringMatching(new RegExp(`^v1:k1:person\\.${name}:[\\w+/=]{80,}$`)),
      ]);
    }
    expect(await rows.pluck('bigint', { where: { list: [1n] } })).toEqual([values.bigint]);
  });

  test('every write encrypts, one that changes nothing writes nothing, and the adapter never sees the text', async () => {
    const Person = numbered('Person', {
      secret: text(searchable(), unique()),
      pay: integer(encrypted()),
      boss: [belongsTo(() => Person)],
      version: [version()],
      pin: text(hash({ cost: 4 }), encrypted()),
    });
    const { rows, adapter } = await vault(backend, Person);
    const spies = ['select', 'count', 'aggregate', 'insert', 'update', 'updateWhere', 'deleteWhere'].map((name) =>
      jest.spyOn(adapter, name),
    );
    await rows.create({ secret: `${SECRET}0`, pay: 1, pin: '1234', boss: { secret: SECRET } });
    await rows.upsert({ secret: `${SECRET}0`, pay: Op.increment(2) }, { on: 'secret' });
    await rows.updateWhere({ 'boss.secret': SECRET }, { secret: `${SECRET}1` });
    const found = await rows.patch(2, { secret: `${SECRET}1`, pay: 3 }, { include: { boss: true } });
    expect(found).toMatchObject({ secret: `${SECRET}1`, pay: 3, version: 3, boss: { secret: SECRET } });
    expect(await verifyHash(found, 'pin', '1234')).toBe(true);
    expect(await rows.pluck('boss.secret', { where: { boss: Op.has({ secret: Op.in([SECRET]) }) } })).toEqual([SECRET]);
    for await (const one of rows.stream({ where: { secret: SECRET } })) expect(one.secret).toBe(SECRET);
    expect([(await rows.delete(2)).pay, await rows.deleteWhere({ secret: SECRET })]).toEqual([3, 1]);
    const sent = JSON.stringify(spies.map(({ mock }) => mock.calls.map(([request]) => request)));
    expect([sent.includes('v1:k1:person.secret:'), sent.includes(SECRET)]).toEqual([true, false]);
  });

  test('neither an error nor a logged model shows it', async () => {
    const Person = numbered('Person', {
      secret: text(searchable(), unique(), maxlength(20)),
      boss: [belongsTo(() => Person)],
    });
    const { rows } = await vault(backend, Person);
    const person = await rows.create({ secret: `${SECRET}1`, boss: { secret: SECRET } }, { include: { boss: true } });
    const calls = [
      rows.create({ secret: SECRET }),
      rows.create({ secret: SECRET + SECRET }),
      rows.create({ secret: [SECRET] }),
      rows.find({ where: { secret: Op.gt(SECRET) } }),
      rows.find({ where: { secret: [SECRET] } }),
      rows.findOneOrFail({ where: { secret: `${SECRET}2` } }),
    ];
    const errors = (await Promise.allSettled(calls)).map((outcome: any) => outcome.reason);
    expect(errors.every((error) => error instanceof Error)).toBe(true);
    expect(
      [everythingIn(errors), String(person), inspect(person, { depth: 5, showHidden: true })].join(),
    ).not.toContain(SECRET);
    expect(person.toJSON().boss.secret).toBe(SECRET);
  });

  test('a value that was changed, moved or never encrypted, and a wrong or missing key, are errors', async () => {
    const { rows, raw, under } = await vault(
      backend,
      numbered('Person', { secret: text(encrypted()), other: text(encrypted()) }),
    );
    await rows.create({ secret: SECRET, other: 'x' });
    await expect(under({ keys: { k1: KEYS.k2 }, current: 'k1' }).read(1)).rejects.toThrow(
      /"k1" is not the key that it was/,
    );
    await expect(under(keysOf('k2')).read(1)).rejects.toThrow(/needs the key "k1"/);
    for (const call of [(one) => one.read(1), (one) => one.create({ secret: SECRET })])
      await expect(call(under(undefined))).rejects.toThrow(/has no keys/);

    const plain = raw('secret', 'other');
    const { secret, other } = await plain.read(1);
    const flipped = [...secret].map(
      (letter, at) => secret.slice(0, at) + (letter === 'A' ? 'B' : 'A') + secret.slice(at + 1),
    );
    const forged = [
      ...flipped.filter((_one, at) => backend === 'memory' || at % 9 === 0),
      other,
      other.replace('other', 'secret'),
      secret.slice(0, -4),
      secret.slice(0, 24),
      secret.replace('v1', 'v2'),
      secret.replace('v1', 'v01'),
      SECRET,
      '',
    ];
    for (const value of forged) {
      await plain.patch(1, { secret: value });
      const error = await rows.read(1).catch((one) => one);
      expect([value, error]).toEqual([value, expect.any(EncryptionError)]);
      expect(everythingIn(error)).not.toContain(SECRET);
    }
  });

  test('a rotation covers every tenant and deleted rows, changes no version, and goes on after an interruption', async () => {
    const Person = numbered(
      'Person',
      { secret: text(encrypted()), company: text(tenant()), version: [version()], deletedAt: [deletedAt()] },
      access(Allow.authenticated),
    );
    const { rows, under, raw } = await vault(backend, Person);
    for (const company of ['acme', 'bolt'])
      await Context.run({ user: 1, tenant: company }, async () =>
        rows.delete((await rows.createAll([{ secret: 'a' }, { secret: 'b' }, {}]))[0].id),
      );
    const [{ db }, stop] = [under(keysOf('k2', 'k1')), new AbortController()];
    await expect(
      db.rotateKeys({ batchSize: 3, signal: stop.signal, onProgress: () => stop.abort() }),
    ).rejects.toThrow();
    const keyNames = async () => (await raw('secret').pluck('secret')).map((value) => value?.slice(3, 5));
    expect(await keyNames()).toEqual(['k2', 'k2', undefined, 'k2', 'k1', undefined]);
    expect([await db.rotateKeys(), await db.rotateKeys()]).toEqual([{ Person: 1 }, { Person: 0 }]);
    expect(await Context.run({ user: 1, tenant: 'bolt' }, () => under(keysOf('k2')).read(5))).toMatchObject({
      secret: 'b',
      version: 1,
    });
  });

  test('writers under different current keys, and a rotation, never let a unique value in twice or lose a write', async () => {
    const { rows, under } = await vault(
      backend,
      numbered('Person', { secret: text(searchable(), unique()), count: integer(encrypted()) }),
    );
    const [lagging, leading] = [under(keysOf('k1', 'k2')), under(keysOf('k2', 'k1'))];
    const values = [...'abcdefghijkl'];
    await rows.createAll(values.slice(0, 6).map((secret) => ({ secret, count: 0 })));
    await Promise.all([
      leading.db.rotateKeys({ batchSize: 2 }),
      Promise.allSettled(values.flatMap((secret) => [lagging.create({ secret }), leading.create({ secret })])),
      ...[1, 2, 3, 4, 5, 6].map((key) => lagging.patch(key, { count: Op.increment(1) })),
    ]);
    expect((await leading.pluck('secret')).sort()).toEqual(values);
    expect(await leading.pluck('count', { limit: 6 })).toEqual([1, 1, 1, 1, 1, 1]);
  });

  test('a rotation repeats a batch that lost a deadlock', async () => {
    const { rows, under } = await vault(backend, numbered('Person', { secret: text(searchable()) }));
    await rows.createAll([{ secret: 'a' }, { secret: 'b' }]);
    const { db } = under(keysOf('k2', 'k1'));
    jest.spyOn(db.adapter, 'update').mockRejectedValueOnce(new TransactionError('Deadlock', { retryable: true }));
    expect(await db.rotateKeys()).toEqual({ Person: 2 });
    expect((await under(keysOf('k2')).pluck('secret')).sort()).toEqual(['a', 'b']);
  });

  test('a rule can go by a searchable field', async () => {
    const { rows } = await vault(
      backend,
      numbered('Person', { login: text(searchable()) }, access(Allow.owner('login'))),
    );
    for (const login of ['ann', 'bob']) await as(login, () => rows.create({ login }));
    expect(
      await as('bob', async () => [await rows.pluck('id'), await failureOf(rows.patch(2, { login: 'ann' }))]),
    ).toEqual([[2], 'ForbiddenError']);
  });

  if (backend !== 'memory')
    test('findBySql decrypts', async () => {
      const { rows } = await vault(backend, numbered('Person', { born: [column('date'), searchable()] }));
      await rows.create({ born: '2000-01-02' });
      expect((await rows.findBySql(sql`SELECT * FROM person`))[0].toJSON()).toEqual({ id: 1, born: '2000-01-02' });
    });
});

test.each<any>([
  [{ where: { plain: 'a' } }],
  [{ where: { plain: Op.in([]) } }],
  [{ where: { found: Op.startsWith('a') } }],
  [{ where: { found: Op.not(Op.between('a', 'b')) } }],
  [{ where: { 'boss.found': Op.ilike('a') } }],
  [{ order: { found: 'asc' } }],
  [{ include: { boss: { where: { plain: 'a' } } } }],
  [{ groupBy: ['found'] }],
  [{ compute: { most: Agg.max('pay') } }],
  [{ compute: { total: Agg.sum('pay') } }],
  [{ compute: { kinds: Agg.count('found', { distinct: true }) } }],
])('%j is a QueryError', async (query) => {
  const Person = numbered('Person', {
    plain: text(encrypted()),
    found: text(searchable()),
    pay: integer(encrypted()),
    boss: [belongsTo(() => Person)],
  });
  const { rows } = await vault('memory', Person);
  await expect(rows[query.groupBy || query.compute ? 'aggregate' : 'find'](query)).rejects.toMatchObject({
    name: 'QueryError',
    message: expect.stringMatching(/is encrypted/),
  });
});

describe('format 1', () => {
  // Never change these: they stand for what users have stored.
  const STORED = 'v1:k1:person.secret:r4lBT+oKqH6seqmz7T9WtXhVwkDtQtxbSHoeCYVGGp4XDkWBxi75FBQyZKlmnswrM2WpTvaFGytIB3py';
  const DIGEST = 'oacW+DlExiCl2qrZJyIUykfVCp64obVkB/NEFSswcX4=';

  test('opens and is found', async () => {
    const { rows, raw } = await vault('memory', numbered('Person', { secret: text(searchable()) }));
    await raw('secret', 'secretDigest').create({ secret: STORED, secretDigest: DIGEST });
    expect(await rows.pluck('secret', { where: { secret: SECRET } })).toEqual([SECRET]);
  });

  test('is what the manual says', async () => {
    const { rows, raw } = await vault('memory', numbered('Person', { secret: text(searchable()) }));
    await rows.create({ secret: SECRET });
    const { secret, secretDigest } = await raw('secret', 'secretDigest').read(1);
    const subkey = (purpose) => Buffer.from(hkdfSync('sha256', KEYS.k1, '', `decorm:v1:${purpose}:person.secret`, 32));
    const header = 'v1:k1:person.secret:';
    const bytes = Buffer.from(secret.slice(header.length), 'base64');
    const cipher = createDecipheriv('aes-256-gcm', subkey('encrypt'), bytes.subarray(0, 12))
      .setAAD(Buffer.from(header))
      .setAuthTag(bytes.subarray(-16));
    expect(Buffer.concat([cipher.update(bytes.subarray(12, -16)), cipher.final()]).toString()).toBe(
      JSON.stringify(SECRET).padEnd(32),
    );
    expect(secretDigest).toBe(createHmac('sha256', subkey('digest')).update(JSON.stringify(SECRET)).digest('base64'));
  });

  test('is the same through Web Crypto', async () => {
    const args = [KEYS.k1, new Uint8Array(12), Uint8Array.of(1)] as const;
    const sealed = await browser.encrypt(...args, Uint8Array.of(5));
    expect([
      [...(await node.encrypt(...args, Uint8Array.of(5)))],
      [...(await browser.decrypt(...args, sealed))],
    ]).toEqual([[...sealed], [5]]);
  });
});

test.each<any>(
  [
    [/searchable: true/, { a: text(encrypted(), unique()) }],
    [/searchable: true/, { a: text(encrypted(), index()) }],
    [/cannot be encrypted/, { a: text(encrypted(), tenant()) }],
    [/would give it away/, { a: text(encrypted()), b: text(composed(['a'])) }],
    [/keeps its digest/, { a: text(searchable()), aDigest: text() }],
    [/32 bytes/, {}, { keys: { k1: 'x'.repeat(32) }, current: 'k1' }],
    [/32 bytes/, {}, { keys: { k1: new Uint8Array(16) }, current: 'k1' }],
    [/`current` must be/, {}, { keys: KEYS, current: 'k3' }],
  ].map(([message, fields, keys = keysOf('k1')]) => [message, fields, keys]),
)('a mistake is explained: %s', async (message, fields, encryption) => {
  const declaring = (async () =>
    new Database({ adapter: memory(), models: [numbered('Person', fields)], encryption }).syncSchema())();
  await expect(declaring).rejects.toThrow(message);
  await expect(declaring).rejects.toThrow(ModelDefinitionError);
});

describe.each(BACKENDS)('on %s, under other keys than the table has', (backend) => {
  test.each([
    ['a wrong one of the same name', { keys: { k1: KEYS.k2 }, current: 'k1' }],
    ['another one alone', keysOf('k2')],
  ])('%s neither writes nor searches', async (_kind, wrong) => {
    const { under } = await vault(backend, numbered('Person', { code: text(searchable(), unique()) }));
    await under(keysOf('k1')).create({ code: 'a' });
    for (const call of [(people) => people.create({ code: 'a' }), (people) => people.count({ code: 'a' })])
      expect(await failureOf(call(under(wrong)))).toBe('EncryptionError');
    expect(await under(keysOf('k1')).pluck('code')).toEqual(['a']);
  });
});
