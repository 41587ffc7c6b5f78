import { json } from 'node:stream/consumers';
import {
  column,
  ConflictError,
  ConnectionError,
  DecormError,
  defineModel,
  email,
  ForbiddenError,
  generated,
} from 'decorm';
import {
  hash,
  id,
  Model,
  model,
  ModelDefinitionError,
  NotFoundError,
  onCreate,
  Op,
  QueryError,
  required,
} from 'decorm';
import { trim, UnsupportedError, ValidationError } from 'decorm';
import { rest } from 'decorm/http';
import { open } from '../../../test/support/backends';
import { listen } from './serve';

@model()
class User extends Model {
  @id() @generated('increment') id!: number;
  @required() @trim() @column('string') name!: string;
  @email() email?: string;
  @column('string', { default: 'guest' }) role!: string;
  @column('timestamp') joined?: Date;
  @column('string', { codec: { encode: (list: string[]) => list.join(), decode: (text: string) => text.split(',') } })
  skills?: string[];
}

const ADA = {
  id: 1,
  full_name: 'Ada',
  role: 'admin',
  joined: '2024-05-17T11:30:00+02:00',
  skills: 'a,b',
  avatar: 'a.png',
};
const USERS = {
  path: '/v2/users',
  fields: { name: 'full_name' },
  params: { where: { role: 'role', skills: 'skills' }, limit: 'per_page', skip: 'offset', order: 'sort' },
  list: 'data.items',
  item: 'data',
  total: (_body, response) => response.headers.get('x-total'),
  body: 'user',
};

/** An API in another style than Decorm's. `answer` takes the place of its own answers. */
async function api(resource = {}, options = {}, answer = undefined) {
  const rows = new Map<number, any>([
    [1, ADA],
    [2, { id: 2, full_name: 'Bob', role: 'guest' }],
  ]);
  const requests = [];
  const own = (method, { pathname, searchParams }, body) => {
    const key = Number(pathname.split('/')[3] ?? (method === 'POST' ? rows.size + 1 : 0));
    if (key === 0) {
      const found = [...rows.values()].filter(({ role }) => role === (searchParams.get('role') ?? role));
      const items = found
        .slice(Number(searchParams.get('offset')))
        .slice(0, Number(searchParams.get('per_page') ?? 99));
      return [200, { data: { items } }, { 'x-total': found.length }];
    }
    if (method !== 'POST' && !rows.has(key)) return [404, { message: 'No such user' }];
    if (method === 'DELETE') return (rows.delete(key), [204]);
    if (body) rows.set(key, { ...(method === 'PATCH' && rows.get(key)), ...body.user, id: key });
    return method === 'PUT' ? [204] : [200, { data: rows.get(key) }];
  };
  const { url } = await listen(async (request, response) => {
    const body = request.headers['content-type'] && (await json(request));
    requests.push([`${request.method} ${decodeURIComponent(request.url)}`, ...(body ? [body] : [])]);
    const [status, sent, headers] = answer ?? own(request.method, new URL(request.url, 'http://api.test'), body);
    response.writeHead(status, headers).end(JSON.stringify(sent));
  });
  const db = open(rest(url, { resources: { User: { ...USERS, ...resource } }, ...options }));
  return { url, db, users: db.repository<any>(User), requests, rows };
}

test("rows become models, by the API's names and envelopes", async () => {
  const { users } = await api();
  const ada = await users.read(1);
  expect([ada instanceof User, { ...ada }]).toEqual([
    true,
    { id: 1, name: 'Ada', role: 'admin', joined: new Date('2024-05-17T09:30:00Z'), skills: ['a', 'b'] },
  ]);
  expect([await users.findById(9), await users.existsById(2), (await users.findByIds([2, 9])).length]).toEqual([
    undefined,
    true,
    1,
  ]);
  await expect(users.readAll([1, 9])).rejects.toThrow(NotFoundError);
  expect(JSON.stringify(await users.find({ select: ['name'] }))).toBe('[{"name":"Ada"},{"name":"Bob"}]');
});

test('a query becomes parameters', async () => {
  const { users, requests } = await api();
  await users.find({
    where: { role: Op.eq('a&b'), skills: ['a', 'b'] },
    order: { name: 'desc', id: 'asc' },
    limit: 5,
    skip: 1,
  });
  expect([await users.count({ role: 'guest' }), await users.count(), await users.exists({ role: 'none' })]).toEqual([
    1,
    2,
    false,
  ]);
  expect(await users.paginate({ page: 2, size: 1 })).toMatchObject({
    items: [{ name: 'Bob' }],
    total: 2,
    page: 2,
    pages: 2,
  });
  expect(requests.flat()).toEqual([
    'GET /v2/users?role=a&b&skills=a,b&sort=-full_name,id&per_page=5&offset=1',
    'GET /v2/users?role=guest',
    'GET /v2/users',
    'GET /v2/users?role=none',
    'GET /v2/users?per_page=1&offset=1',
  ]);
});

test('a function can make the parameters', async () => {
  const { users, requests } = await api({ params: ({ where, limit }) => ({ q: where?.name?.contains, n: limit }) });
  await users.find({ where: { name: Op.contains('d') } });
  expect(await users.find({ limit: 1 })).toHaveLength(1);
  expect(requests.flat()).toEqual(['GET /v2/users?q=d', 'GET /v2/users?n=1']);
});

test('findOne needs no parameter for a limit', async () => {
  const { users } = await api({ params: { where: { role: 'role' } } });
  expect((await users.findOne({ where: { role: 'guest' } })).name).toBe('Bob');
  await expect(users.find({ limit: 2 })).rejects.toThrow(UnsupportedError);
});

test('a write is validated, cleaned and filled here, and sends only what it changes', async () => {
  const { users, requests } = await api();
  await expect(users.create({ name: 'Cy', email: 'none' })).rejects.toThrow(ValidationError);
  const cy = await users.create({ name: ' Cy ' });
  await users.update(Object.assign(cy, { skills: ['c'] }));
  await users.patch(3, { name: ' Cyd ' });
  expect((await users.delete(3)).name).toBe('Cyd');
  expect(requests).toEqual([
    ['POST /v2/users', { user: { full_name: 'Cy', role: 'guest' } }],
    ['PATCH /v2/users/3', { user: { id: 3, skills: 'c' } }],
    ['PATCH /v2/users/3', { user: { full_name: 'Cyd' } }],
    ['GET /v2/users/3'],
    ['DELETE /v2/users/3'],
  ]);
});

test('a change by PUT keeps what the model does not declare, and an empty answer is read again', async () => {
  const { users, rows } = await api({ update: 'PUT' });
  expect((await users.patch(1, { name: 'Augusta' })).name).toBe('Augusta');
  expect(rows.get(1)).toEqual({ ...ADA, full_name: 'Augusta' });
  await users.replace({ id: 1, name: 'Ada' });
  expect(rows.get(1)).toMatchObject({ id: 1, full_name: 'Ada' });
  expect(rows.get(1).avatar).toBeUndefined();
});

test('a key stays one step of the path', async () => {
  const { url, requests } = await api({}, {}, [200, { owner: 'a', name: 'b' }]);
  const Repo = defineModel('Repo', { owner: [id(), column('string')], name: [id(), column('string')] });
  const asked = [];
  const options = {
    resources: { Repo: { itemPath: '/repos/:owner/:name.json' } },
    fetch: (to, init) => (asked.push(to), fetch(to, init)),
  };
  const repos = open(rest(url, options)).repository<any>(Repo);
  await repos.read({ owner: 'a/b', name: '?#' });
  await expect(repos.read({ owner: '..', name: 'b' })).rejects.toThrow(QueryError);
  expect([asked, requests.length]).toEqual([[`${url}/repos/a%2Fb/%3F%23.json`], 1]);
});

test('what the API cannot be asked is an UnsupportedError, and sends nothing', async () => {
  const { db, users, requests } = await api({ total: undefined });
  for (const call of [
    () => users.find({ where: { name: 'Ada' } }),
    () => users.find({ where: { role: Op.ne('a') } }),
    () => users.find({ where: Op.or({ role: 'a' }, { role: 'b' }) }),
    () => users.count(),
    () => users.paginate(),
    () => users.scroll(),
    () => users.pluck('name'),
    () => users.createAll([{ name: 'a' }]),
    () => users.upsert({ name: 'a' }),
    () => users.modify(1, () => ({})),
    () => users.deleteWhere({ role: 'a' }),
    () => users.watch()[Symbol.asyncIterator]().next(),
    () => db.transaction(() => users.read(1)),
  ])
    await expect(call()).rejects.toThrow(UnsupportedError);
  expect(requests).toEqual([]);
});

test.each([
  [302, ConnectionError],
  [400, QueryError],
  [401, ForbiddenError],
  [404, NotFoundError],
  [409, ConflictError],
  [422, ValidationError],
  [429, ConnectionError],
  [500, DecormError],
  [503, ConnectionError],
])('the status %i is its kind of error', async (status, kind) => {
  const { users } = await api({}, {}, [status, { message: 'Because.' }, { location: '/elsewhere' }]);
  const error = await users.patch(1, { name: 'a' }).catch((thrown) => thrown);
  expect([error.constructor, status === 404 || error.message.endsWith('Because.')]).toEqual([kind, true]);
});

test('an answer of another shape says which option to check', async () => {
  const { users } = await api({}, {}, [200, { users: [] }]);
  for (const [call, option] of [
    [() => users.find(), '`list`'],
    [() => users.read(1), '`item`'],
    [() => users.count(), '`total`'],
  ] as const)
    await expect(call()).rejects.toThrow(option);
});

test('validateResponses holds rows to the model', async () => {
  for (const [row, field] of [
    [{ id: 1 }, 'name'],
    [{ id: '1', full_name: 'a' }, 'id'],
    [{ id: 1, full_name: 'a', email: 'x' }, 'email'],
  ] as const) {
    const read = async (validateResponses) =>
      (await api({}, { validateResponses }, [200, { data: row }])).users.read(1);
    await expect(read(true)).rejects.toMatchObject({ code: 'VALIDATION', errors: { [field]: {} } });
    expect(await read(false)).toBeInstanceOf(User);
  }
  expect(await (await api({}, { validateResponses: true })).users.find()).toHaveLength(2);
});

test('a wrong resource, and a model whose rules the API would not apply, are refused', async () => {
  const { url, db, requests } = await api();
  for (const User of [
    { path: 'users' },
    { pth: '/' },
    { params: { page: 'p' } },
    { update: 'POST' },
    { list: 1 },
    { fields: 'name' },
    null,
  ])
    expect(() => rest(url, { resources: { User } } as any)).toThrow(ModelDefinitionError);
  const key = [id(), column('integer')];
  const models = [
    defineModel('Login', { id: key, password: [hash()] }),
    defineModel('Login', { id: key }, { decorators: [onCreate(() => {})] }),
  ];
  for (const Login of models) {
    await expect(db.repository<any>(Login).read(1)).rejects.toThrow('no resource "Login"');
    await expect(
      open(rest(url, { resources: { Login: {} } }))
        .repository<any>(Login)
        .read(1),
    ).rejects.toThrow('would not apply');
  }
  expect(requests).toEqual([]);
});
