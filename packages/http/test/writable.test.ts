import { access, Allow, belongsTo, column, defineModel, generated, hasMany, id, ModelDefinitionError } from 'decorm';
import { tenant, verifyHash, withoutAccessRules } from 'decorm';
import { createHandler, toNodeListener } from 'decorm/http';
import { memory } from 'decorm/memory';
import { open } from '../../../test/support/backends';
import { Audit, Author, BLOG, Note, Post, SECRET, serveBlog } from './blog';
import { as, filter, listen, serve, userOf } from './serve';

const UUID = '018f6f3e-7c1a-7000-8000-000000000001';
const ADMIN = as({ id: 'root', roles: ['admin'] });

/** Each way to write these values to row 1. `whole` is what else a write of the whole row needs. */
const updatesOf = (table, values, whole): [string, string, unknown][] => [
  ['PATCH', `/${table}/1`, values],
  ['PUT', `/${table}/1`, { ...whole, ...values }],
  ['PATCH', `/${table}`, [{ id: 1, ...whole, ...values }]],
  ['POST', `/${table}/-/update`, { values: { id: 1, ...whole, ...values } }],
  ['POST', `/${table}/-/upsert`, { values: { id: 1, ...whole, ...values } }],
  ['POST', `/${table}/-/upsertAll`, { rows: [{ id: 1, ...whole, ...values }] }],
  ['POST', `/${table}/-/updateWhere`, { filter: { where: { id: 1 } }, values }],
  ['POST', '/-/batch', { operations: [{ table, method: 'patch', key: 1, values }] }],
];

describe.each(['memory', 'postgres'])('on %s', (backend) => {
  test('a password is written by every path, and kept by a write that leaves it out', async () => {
    const { ask, stored } = await serveBlog({ backend });
    for (const position of updatesOf('author', {}, {}).keys()) {
      const password = `password ${position}`;
      await ask(...updatesOf('author', { password }, { name: 'Ada' })[position]);
      await ask('PUT', '/author/1', { name: 'Ada' });
      expect(await verifyHash(await stored(Author, 1), 'password', password)).toBe(true);
    }
    const { apiToken, address } = await stored(Author, 1);
    expect([apiToken, address.doorCode]).toEqual([`${SECRET}-2`, `${SECRET}-4`]);
  });

  test('another hidden field is written only under a rule of its own', async () => {
    const { ask, stored } = await serveBlog({ backend });
    const statusesOf = async (values, headers) => {
      const statuses = new Set();
      const creates: any[] = [
        ['POST', '/author', { name: 'Cy', ...values }],
        ['POST', '/post', { title: 'New', author: { name: 'Di', ...values } }],
      ];
      for (const [method, path, body] of [...updatesOf('author', values, { name: 'Ada' }), ...creates])
        statuses.add((await ask(method, path, body, headers)).status);
      return [...statuses];
    };
    expect(await statusesOf({ apiToken: 'mine' }, ADMIN)).toEqual([422]);
    expect(await statusesOf({ address: { doorCode: 'mine' } }, ADMIN)).toEqual([422]);
    expect(await statusesOf({ remark: 'mine' }, {})).toEqual([403]);
    expect((await stored(Author, 1)).remark).toBe(`${SECRET}-3`);
    expect(await statusesOf({ remark: 'mine' }, ADMIN)).toEqual([200, 201]);
    expect((await stored(Author, 1)).remark).toBe('mine');
  });

  test("a hidden field's rule does not tell a right guess from a wrong one", async () => {
    const { ask } = await serveBlog({ backend });
    for (const remark of ['wrong', `${SECRET}-3`])
      for (const write of updatesOf('author', { remark }, { name: 'Ada' }))
        expect([write, (await ask(...write)).status]).toEqual([write, 403]);
    const asked = await ask('POST', '/author/-/can', { action: 'update', values: { id: 1, remark: `${SECRET}-3` } });
    expect(asked.body).toEqual({ can: false });
  });

  test('generated and read-only fields cannot be changed, and stamps are ignored', async () => {
    const { ask, stored } = await serveBlog({ backend });
    const before = await stored(Post, 1);
    const whole = { title: 'Notes', authorId: 1, version: 1 };
    for (const values of [{ code: 'mine' }, { slug: 'mine' }])
      for (const write of updatesOf('post', values, whole))
        expect([write, (await ask(...write)).status]).toEqual([write, 422]);
    expect((await ask('PATCH', '/post/1', { id: 9 })).status).toBe(422);
    const stamps = { writer: 'eve', createdAt: '2001-01-01T00:00:00Z', deletedAt: '2001-01-01T00:00:00Z', length: 99 };
    for (const write of [...updatesOf('post', { code: null }, whole), ...updatesOf('post', stamps, whole)])
      await ask(...write);
    expect({ ...(await stored(Post, 1)), version: 1 }).toEqual({ ...before });

    const { body } = await ask('POST', '/post', { title: 'New', ...stamps, version: 50 });
    expect(body).toMatchObject({ writer: 'ann', deletedAt: null, length: 3, version: 1, code: 'made' });
    expect(body.createdAt).not.toMatch(/^2001/);
  });

  test('a new row may bring a UUID key, and no other generated value', async () => {
    const { ask } = await serveBlog({ backend });
    for (const values of [{ id: 50 }, { code: 'mine' }]) {
      const row = { title: 'New', ...values };
      for (const [path, body] of [
        ['/post', row],
        ['/post', [row]],
        ['/author', { name: 'Cy', posts: [row] }],
        ['/post/-/upsert', { values: row }],
      ])
        expect((await ask('POST', path, body)).text).toContain('generated by the server');
    }
    expect((await ask('POST', '/note', { id: UUID })).headers.get('location')).toBe(`/note/${UUID}`);
  });

  test("one user's rows are not there for another", async () => {
    const { ask, stored } = await serveBlog({ backend });
    await ask('POST', '/note', { id: UUID, text: 'mine', owner: 'bob' });
    const bob = (method, path, body = undefined) => ask(method, path, body, as('bob'));
    expect([(await bob('GET', '/note')).body, (await bob('GET', '/note/-/count')).body]).toEqual([[], { count: 0 }]);
    for (const [method, body] of [['GET'], ['PUT', {}], ['PATCH', {}], ['DELETE']])
      expect((await bob(method, `/note/${UUID}`, body)).status).toBe(404);
    expect((await bob('POST', '/note/-/upsert', { values: { id: UUID, text: 'his' } })).status).toBe(409);
    expect((await bob('POST', '/note/-/deleteWhere', { filter: { where: { and: [] } } })).body).toEqual({ count: 0 });
    expect((await bob('POST', '/note/-/can', { action: 'update', key: UUID })).body).toEqual({ can: false });
    expect((await ask('POST', '/note', {}, as(undefined))).status).toBe(403);
    expect(await stored(Note, UUID)).toMatchObject({ owner: 'ann', text: 'mine' });
  });

  test('a tenant is taken from the context, and never from the body', async () => {
    const fields = { id: [id(), generated('increment')], company: [tenant(), column('string')] };
    const Project = defineModel('Project', fields, { decorators: [access(Allow.authenticated)] });
    const { ask } = await serve([Project], { backend });
    const [acme, bolt] = [as('ann', 'acme'), as('ann', 'bolt')];
    expect((await ask('POST', '/project', {}, acme)).body).toEqual({ id: 1, company: 'acme' });
    for (const [method, path, body] of [
      ['POST', '/project', { company: 'bolt' }],
      ...updatesOf('project', { company: 'bolt' }, {}),
    ])
      expect([403, 422]).toContain((await ask(method, path, body, acme)).status);
    expect((await ask('GET', `/project${filter({ where: { company: 'acme' } })}`, undefined, bolt)).body).toEqual([]);
    expect((await ask('GET', '/project')).status).toBe(403);
    expect((await ask('GET', '/project', undefined, acme)).body).toEqual([{ id: 1, company: 'acme' }]);
  });
});

test('load gives neither a row that the caller may not read, nor what belongs to one', async () => {
  const key = [id(), column('integer')];
  const Box = defineModel(
    'Box',
    { id: key, owner: [column('string')], things: [hasMany(() => Thing)] },
    { decorators: [access(Allow.owner('owner'))] },
  );
  const Thing = defineModel('Thing', { id: key, box: [belongsTo(() => Box)] }, { decorators: [access(Allow.all)] });
  const { ask } = await serve([Box, Thing]);
  await ask('POST', '/box', { id: 1, owner: 'ann', things: [{ id: 1 }] });
  const things = (user) => ask('POST', '/box/-/load', { rows: [{ id: 1 }], filter: { include: 'things' } }, as(user));
  const box = (user) => ask('POST', '/thing/-/load', { rows: [{ boxId: 1 }], filter: { include: 'box' } }, as(user));
  expect([(await things('ann')).body[0].things.length, (await things('bob')).status]).toEqual([1, 404]);
  expect([(await box('ann')).body[0].box.id, (await box('bob')).body[0].box]).toEqual([1, null]);
});

test('a server that was started past the rules holds its callers to them', async () => {
  const { db, ask } = await serveBlog();
  await ask('POST', '/note', {});
  const { url } = await withoutAccessRules(() =>
    listen(toNodeListener(createHandler(db, { models: BLOG, context: userOf }))),
  );
  expect(await (await fetch(`${url}/note`, { headers: as('bob') })).json()).toEqual([]);
});

test('the context can refuse with a Response of its own', async () => {
  const context = () => new Response('{}', { status: 401, headers: { 'www-authenticate': 'Bearer' } });
  const { status, headers } = await (await serveBlog({ context })).ask('GET', '/openapi.json');
  expect([status, headers.get('www-authenticate')]).toEqual([401, 'Bearer']);
});

test('a model without @access, and any wrong option, is refused at start-up', () => {
  const db = open(memory());
  expect(() => createHandler(db, { models: [Note, Audit] })).toThrow(/Audit has no @access/);
  const Twin = defineModel(
    'Twin',
    { id: [id(), column('integer')] },
    { table: 'note', decorators: [access(Allow.all)] },
  );
  const wrong = [
    { models: [Note, Twin] },
    { models: Note },
    { models: [Date] },
    { basePath: 'api' },
    { context: {} },
    { limits: { pageSize: 0 } },
    { limits: { size: 1 } },
    { prefix: '/api' },
    { deleted: 'yes' },
  ];
  for (const options of [undefined, ...wrong.map((one) => ({ models: [Note], ...one }))])
    expect(() => createHandler(db, options as any)).toThrow(ModelDefinitionError);
});
