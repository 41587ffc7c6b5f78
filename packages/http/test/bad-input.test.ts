import { request } from 'node:http';
import { Author, serveBlog } from './blog';
import { filter } from './serve';

const many = (count, make): any[] => Array.from({ length: count }, (_, n) => make(n));
const nested = (depth, wrap, inner) => many(depth, () => 0).reduce(wrap, inner);

test('each limit has its refusal, at its default', async () => {
  const { ask, reported } = await serveBlog();
  const find = (query): [string, string, unknown] => ['POST', '/post/-/find', { filter: query }];
  const tags = (count) => many(count, (n) => ({ name: `${n}` }));
  const limits: [number, number, (count: number) => [string, string, unknown]][] = [
    [2 ** 20, 413, (count) => ['POST', '/post/-/find', '{}'.padEnd(count)]],
    [1000, 413, (count) => ['POST', '/tag', tags(count)]],
    [1000, 413, (count) => ['POST', '/author', { name: 'Cy', posts: many(count - 1, () => ({ title: 'ab' })) }]],
    [1000, 413, (count) => ['POST', '/post/-/findByIds', { keys: many(count, (n) => n) }]],
    [
      1000,
      413,
      (count) => ['POST', '/-/batch', { operations: many(count, () => ({ table: 'note', method: 'count' })) }],
    ],
    [1000, 400, (limit) => find({ limit })],
    [1000, 400, (size) => ['POST', '/post/-/scroll', { filter: { size } }]],
    [1000, 400, (count) => find({ where: { id: { inq: many(count, (n) => n) } } })],
    [8, 400, (depth) => find({ where: nested(depth, (inner) => ({ not: inner }), { id: 1 }) })],
  ];
  for (const [most, status, make] of limits) {
    const refused = await ask(...make(most + 1));
    expect([refused.status, refused.body.detail]).toEqual([status, expect.stringContaining(`${most}`)]);
    expect((await ask(...make(most))).status).toBeLessThan(300);
  }
  for (const [query, text] of [
    [{ where: { or: many(101, (id) => ({ id })) } }, 'at most 100 '],
    [{ where: { title: { regexp: 'a' } } }, 'regexp'],
  ])
    expect((await ask(...find(query))).body).toMatchObject({
      status: 400,
      detail: expect.stringContaining(text as string),
    });
  for (const depth of [65, 100_000])
    expect((await ask('POST', '/post', '['.repeat(depth))).body).toMatchObject({
      status: 400,
      detail: expect.stringContaining('64 levels'),
    });
  expect((await ask('POST', '/post', { title: '\\"['.repeat(100) })).status).toBe(201);
  expect(reported).toEqual([]);
});

test('a list past the page size links to the rest, where a method refuses to give a part', async () => {
  const { ask } = await serveBlog({ limits: { pageSize: 1, textLength: 50 } });
  const first = await ask('GET', '/post');
  const second = await ask('GET', /^<(.*)>; rel="next"$/.exec(first.headers.get('link'))[1]);
  expect([first.body, second.body, second.headers.get('link')]).toMatchObject([[{ id: 1 }], [{ id: 2 }], null]);
  for (const [method, body] of [
    ['find', {}],
    ['pluck', { field: 'id' }],
    ['aggregate', { filter: { groupBy: 'id' } }],
  ])
    expect((await ask('POST', `/post/-/${method}`, body)).body.detail).toContain('More than 1 rows');
  expect((await ask('GET', `/post${filter({ where: { title: 'x'.repeat(50) } })}`)).body.detail).toContain(
    '50 characters',
  );
});

test('included rows are limited in a query, whatever it asks for, and in a batch', async () => {
  const { ask } = await serveBlog({ limits: { includedRows: 3 } });
  const query = { include: { posts: 'author' }, maxIncluded: 100 };
  expect((await ask('GET', `/author${filter(query)}`)).body.detail).toContain('3 related rows');
  expect(
    (await ask('POST', '/author/-/load', { rows: [{ id: 1 }], filter: { include: query.include } })).body.detail,
  ).toContain('3 related rows');
  expect(
    (await ask('POST', '/-/batch', { operations: many(2, () => ({ table: 'post', method: 'find' })) })).status,
  ).toBe(413);
});

test('a tree is given whole within the depth, and refused past it', async () => {
  const { ask, db } = await serveBlog({ limits: { depth: 3 } });
  const authors = db.repository<any>(Author);
  const tree = (recursive) =>
    filter({ fields: 'id', include: { relation: 'pupils', scope: { recursive, fields: 'id' } } });
  await authors.createAll([2, 3, 4].map((mentorId) => ({ name: `${mentorId}`, mentorId })));
  const whole = { id: 2, pupils: [{ id: 3, pupils: [{ id: 4, pupils: [{ id: 5, pupils: [] }] }] }] };
  expect((await ask('GET', `/author/2${tree(true)}`)).body).toEqual(whole);
  await authors.create({ name: 'last', mentorId: 5 });
  for (const recursive of [true, 4, 1e9])
    expect((await ask('GET', `/author/2${tree(recursive)}`)).body.detail).toContain('3 levels');
  expect((await ask('GET', `/author/2${tree(3)}`)).status).toBe(200);
  expect((await ask('PATCH', `/author/2${tree(true)}`, { name: 'Lost' })).status).toBe(400);
  expect((await authors.read(2)).name).toBe('Bob');
});

test('a body without an end is refused once it is past the limit', async () => {
  const { url } = await serveBlog({ limits: { bodyBytes: 100 } });
  const status = await new Promise((resolve, reject) => {
    const sending = request(`${url}/post`, { method: 'POST', headers: { 'content-type': 'application/json' } });
    sending.on('error', reject).on('response', ({ statusCode }) => (resolve(statusCode), sending.destroy()));
    sending.write(' '.repeat(101));
  });
  expect(status).toBe(413);
});

test('what a plain form can send writes nothing', async () => {
  const { ask, url } = await serveBlog();
  for (const type of [
    'text/plain',
    'application/x-www-form-urlencoded',
    'multipart/form-data',
    'text/plain; application/json',
    'application/jsonp',
  ])
    for (const path of ['/tag', '/tag/-/create', '/-/batch'])
      expect((await ask('POST', path, { name: 'x' }, { 'content-type': type })).status).toBe(415);
  expect((await fetch(`${url}/tag`, { method: 'POST', body: new TextEncoder().encode('{"name":"x"}') })).status).toBe(
    415,
  );
  expect((await ask('POST', '/tag', { name: 'x' }, { 'content-encoding': 'gzip' })).status).toBe(415);
  expect((await ask('POST', '/tag', { name: 'x' }, { 'content-type': 'Application/JSON; charset=utf-8' })).status).toBe(
    201,
  );
});

describe.each(['memory', 'postgres'])('on %s', (backend) => {
  test('malformed bodies, keys, filters and paths are 4xx', async () => {
    const { ask, reported } = await serveBlog({ backend });
    for (const body of ['', '{', '{"title":}', new Uint8Array([0x22, 0xff, 0x22])])
      expect((await ask('POST', '/post', body)).status).toBe(400);
    for (const body of [
      'null',
      '7',
      '"x"',
      '[[]]',
      '{"title":"a\\u0000"}',
      '{"title":"\\ud800a"}',
      '{"title":"ab","likes":1e999}',
      '{"title":"ab","__proto__":{"x":1}}',
    ])
      expect([body, (await ask('POST', '/post', body)).status]).toEqual([body, 422]);
    const keys = [
      '/post/x',
      '/post/1.5',
      '/post/1e999',
      '/post/%',
      '/post/%ff',
      '/post/1,2',
      '/post/99999999999999999999',
      '/note/1',
      '/post_tag/1',
      '/tag/%00',
    ];
    const filters = ['{', '[]', '7', 'null', '{"skip":1e30}', '{"limit":-1}'].map((text) => `/post?filter=${text}`);
    for (const path of [...keys, ...filters, '/post?title=x', '/post?filter={}&filter={}'])
      expect([path, (await ask('GET', path)).body.code]).toEqual([path, expect.stringMatching(/^(QUERY|NOT_FOUND)$/)]);
    for (const path of [
      '/',
      '//',
      '/posts',
      '/post/',
      '/post/1/2',
      '/post/-/constructor',
      '/__proto__',
      '/-',
      '/-/x',
      '/openapi.json/x',
    ])
      expect([path, (await ask('GET', path)).body.code]).toEqual([path, 'NO_ROUTE']);
    expect(reported).toEqual([]);
  });
});
