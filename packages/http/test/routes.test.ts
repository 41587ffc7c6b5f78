import { access, Allow, column, defineModel, id } from 'decorm';
import { sql } from 'decorm/sql';
import { METHODS } from '../src/server/perform';
import { Post, serveBlog } from './blog';
import { filter, serve } from './serve';

const titles = (rows) => rows.map((row) => row.title);
const open = (name, fields) => defineModel(name, fields, { decorators: [access(Allow.all)] });

describe.each(['memory', 'postgres'])('on %s', (backend) => {
  test('a table gives an array, by its filter', async () => {
    const { ask } = await serveBlog({ backend });
    const all = await ask('GET', '/post');
    expect([all.status, titles(all.body)]).toEqual([200, ['Notes', 'Letters']]);
    expect(Object.fromEntries(all.headers)).toMatchObject({
      'content-type': 'application/json',
      'cache-control': 'no-store',
    });
    const query = { where: { 'author.name': 'Ada' }, order: 'title', limit: 1, fields: ['title'], withCount: 'tags' };
    expect((await ask('GET', `/post${filter(query)}`)).body).toEqual([{ title: 'Letters', tagsCount: 0 }]);
  });

  test('a row is created, read, changed, replaced and deleted at its Location, with its version as ETag', async () => {
    const { ask } = await serveBlog({ backend });
    const created = await ask('POST', '/post', { title: 'New', likes: 3 });
    const path = created.headers.get('location');
    expect([created.status, path, created.headers.get('etag')]).toEqual([201, '/post/3', '"1"']);
    const read = await ask('GET', path);
    expect([read.body, read.headers.get('etag')]).toEqual([created.body, '"1"']);
    const patched = await ask('PATCH', path, { likes: { $increment: 2 } });
    expect([patched.body.likes, patched.body.title, patched.headers.get('etag')]).toEqual([5, 'New', '"2"']);
    const put = await ask('PUT', path, { title: 'Whole', version: 2 });
    expect([put.body.likes, put.body.title, put.headers.get('etag')]).toEqual([0, 'Whole', '"3"']);
    expect((await ask('DELETE', path)).body.title).toBe('Whole');
    for (const method of ['GET', 'DELETE']) expect((await ask(method, path)).body.code).toBe('NOT_FOUND');
    for (const method of ['PUT', 'PATCH'])
      expect((await ask(method, path, { title: 'Back', version: 4 })).status).toBe(404);
  });

  test('a row that was read can be put back as it came', async () => {
    const { ask, stored } = await serveBlog({ backend });
    for (const [path, changed] of [
      [`/post/1${filter({ include: 'author', withCount: 'tags' })}`, 'title'],
      ['/author/1', 'name'],
    ]) {
      const { body } = await ask('GET', path);
      expect((await ask('PUT', path, { ...body, [changed]: 'Edited' })).body).toMatchObject({ [changed]: 'Edited' });
    }
    expect((await stored(Post, 1)).authorId).toBe(1);
  });

  test('a stale If-Match is a 412 and writes nothing', async () => {
    const { ask } = await serveBlog({ backend });
    await ask('PATCH', '/post/1', { likes: 1 });
    for (const method of ['PUT', 'PATCH', 'DELETE']) {
      for (const tag of ['"1"', '2', '', '"x", "3"']) {
        const { status, body } = await ask(method, '/post/1', { title: 'Lost' }, { 'if-match': tag });
        expect([status, body.code]).toEqual([412, 'VERSION_CONFLICT']);
      }
    }
    expect((await ask('PATCH', '/post/1', { title: 'Lost', version: 1 })).status).toBe(409);
    expect((await ask('GET', '/post/1')).body).toMatchObject({ title: 'Notes', version: 2 });
    for (const [likes, tag] of ['"2"', 'W/"3"', '"1", "4"', '*'].entries())
      expect((await ask('PUT', '/post/1', { title: 'Kept', likes }, { 'if-match': tag })).body.version).toBe(likes + 3);
    expect((await ask('PATCH', '/tag/maths', { weight: 1 }, { 'if-match': '"1"' })).status).toBe(412);
    expect((await ask('DELETE', '/post/1', undefined, { 'if-match': '"6"' })).status).toBe(200);
  });

  test('of ten writes with one If-Match, one is made', async () => {
    const { ask } = await serveBlog({ backend });
    const write = (_, likes) => ask('PATCH', '/post/1', { likes: likes + 1 }, { 'if-match': '"1"' });
    const statuses = (await Promise.all(Array.from({ length: 10 }, write))).map(({ status }) => status);
    expect(statuses.sort()).toEqual([200, ...Array(9).fill(412)]);
  });

  test('a list is written whole or not at all', async () => {
    const { ask } = await serveBlog({ backend });
    const refused = await ask('POST', '/author', [{ name: 'Cy' }, { name: 'Ada' }]);
    expect(refused.body).toMatchObject({ status: 409, code: 'UNIQUE_VIOLATION', fields: ['name'] });
    const created = await ask('POST', '/author', [{ name: 'Cy' }, { name: 'Di' }]);
    expect([created.status, created.body.map(({ name }) => name)]).toEqual([201, ['Cy', 'Di']]);
    const changes = (version) => [
      { id: 1, version: 1, title: 'One' },
      { id: 2, version, title: 'Two' },
    ];
    expect((await ask('PATCH', '/post', changes(9))).body).toMatchObject({ status: 409, index: 1 });
    expect(titles((await ask('PATCH', '/post', changes(1))).body)).toEqual(['One', 'Two']);
  });

  test('a batch runs in order, and a failure undoes it and says where', async () => {
    const { ask } = await serveBlog({ backend });
    const operations = [
      { table: 'tag', method: 'create', values: { name: 'new' } },
      { table: 'post', method: 'link', key: 2, relation: 'tags', keys: ['new'] },
      { table: 'post_tag', method: 'count' },
    ];
    for (const [last, status] of [
      [{ table: 'post', method: 'delete', key: 9 }, 404],
      [{ table: 'audit', method: 'find' }, 404],
      [7, 400],
    ])
      expect((await ask('POST', '/-/batch', { operations: [...operations, last] })).body).toMatchObject({
        status,
        operation: 3,
      });
    expect((await ask('GET', '/tag/-/count')).body).toEqual({ count: 1 });
    expect((await ask('POST', '/-/batch', { operations })).body).toEqual({
      results: [{ name: 'new', weight: null }, { count: 1 }, { count: 2 }],
    });
  });
});

test('counts, figures and pages are there by GET and by POST', async () => {
  const { ask } = await serveBlog();
  const asked: [string, object, unknown][] = [
    ['count', { where: { title: 'Notes' } }, { count: 1 }],
    ['exists', { where: { title: 'None' } }, { exists: false }],
    ['aggregate', { groupBy: 'state', compute: { n: { count: true } } }, [{ state: 'draft', n: 2 }]],
    ['paginate', { page: 2, size: 1, fields: 'id' }, { items: [{ id: 2 }], total: 2, page: 2, pages: 2 }],
    ['find', { fields: 'id' }, [{ id: 1 }, { id: 2 }]],
  ];
  for (const [method, query, answer] of asked) {
    expect((await ask('GET', `/post/-/${method}${filter(query)}`)).body).toEqual(answer);
    expect((await ask('POST', `/post/-/${method}`, { filter: query })).body).toEqual(answer);
  }
  const { body: first } = await ask('GET', `/post/-/scroll${filter({ size: 1 })}`);
  const { body: second } = await ask('GET', `/post/-/scroll${filter({ size: 1, after: first.next })}`);
  expect([titles(first.items), titles(second.items), second.next]).toEqual([['Notes'], ['Letters'], undefined]);
});

test('a write by filter reaches every row only where it says so', async () => {
  const { ask } = await serveBlog();
  for (const query of [undefined, {}, { where: {} }])
    expect((await ask('POST', '/post/-/deleteWhere', { filter: query })).status).toBe(400);
  const everything = { where: { and: [] } };
  expect((await ask('POST', '/post/-/updateWhere', { filter: everything, values: { likes: 1 } })).body).toEqual({
    count: 2,
  });
});

test('deleted rows are out of reach, unless the handler allows them', async () => {
  for (const deleted of [false, true]) {
    const { ask } = await serveBlog({ deleted });
    await ask('DELETE', '/post/2');
    const statuses = [
      (await ask('GET', `/post${filter({ deleted: 'only' })}`)).status,
      (await ask('POST', '/post/-/restore', { key: 2 })).status,
      (await ask('POST', '/post/-/purge', { key: 2 })).status,
    ];
    expect(statuses).toEqual(deleted ? [200, 200, 200] : [400, 403, 403]);
  }
});

test('any key has a Location that leads to its row, or none where a URL cannot hold it', async () => {
  const { ask } = await serve([
    open('Word', { text: [id(), column('string')] }),
    open('Pair', { a: [id(), column('string')], b: [id(), column('bigint')], c: [id(), column('timestamp')] }),
  ]);
  for (const text of ['-', 'a/b', 'a,b', '100%', 'ü ?#', 'openapi.json', '...']) {
    const { headers } = await ask('POST', '/word', { text });
    expect((await ask('GET', headers.get('location'))).body).toEqual({ text });
  }
  for (const text of ['.', '..']) {
    const { status, headers } = await ask('POST', '/word', { text });
    expect([status, headers.get('location')]).toEqual([201, null]);
    expect((await ask('POST', '/word/-/read', { key: text })).body).toEqual({ text });
  }
  const pair = { a: 'x,y', b: '9007199254740993', c: '2024-05-17T09:30:00.000Z' };
  const path = (await ask('POST', '/pair', pair)).headers.get('location');
  expect(path).toBe('/pair/x%2Cy,9007199254740993,2024-05-17T09%3A30%3A00.000Z');
  expect((await ask('GET', path)).body).toEqual(pair);
  expect((await ask('PUT', path, {})).body).toEqual(pair);
  expect((await ask('PUT', path, { a: 'z' })).status).toBe(400);
});

test('HEAD and OPTIONS answer, and another method is a 405 with Allow', async () => {
  const { ask } = await serveBlog();
  const head = await ask('HEAD', '/post/1');
  expect([head.status, head.text, head.headers.get('etag')]).toEqual([200, '', '"1"']);
  for (const [method, path, status, allow] of [
    ['OPTIONS', '/post', 204, 'GET, HEAD, POST, PATCH'],
    ['DELETE', '/post', 405, 'GET, HEAD, POST, PATCH'],
    ['GET', '/post/-/deleteWhere', 405, 'POST'],
    ['GET', '/-/batch', 405, 'POST'],
  ]) {
    const answer = await ask(method, path);
    expect([answer.status, answer.headers.get('allow')]).toEqual([status, allow]);
  }
  expect((await ask('GET', '/-/ping')).status).toBe(200);
});

test('basePath moves every route and every link', async () => {
  const { ask } = await serveBlog({ basePath: '/api/v1/' });
  expect((await ask('POST', '/api/v1/tag', { name: 'x' })).headers.get('location')).toBe('/api/v1/tag/x');
  expect((await ask('GET', '/api/v1/openapi.json')).body.servers).toEqual([{ url: '/api/v1' }]);
  for (const path of ['/tag', '/api/v1', '/api/v1x/tag']) expect((await ask('GET', path)).status).toBe(404);
});

test('a table without a key is reached by filter, and a view is only read', async () => {
  const Line = open('Line', { text: [column('string')] });
  const Total = defineModel(
    'Total',
    { id: [id(), column('integer')], n: [column('integer')] },
    { view: true, decorators: [access(Allow.all)] },
  );
  const { ask, db, reported } = await serve([Line, Total], { backend: 'postgres' });
  await (db.adapter as any).execute(sql`CREATE VIEW total AS SELECT 1 AS id, count(*)::integer AS n FROM line`);
  const { status, headers } = await ask('POST', '/line', { text: 'a' });
  expect([status, headers.get('location'), (await ask('GET', '/line')).body]).toEqual([201, null, [{ text: 'a' }]]);
  expect((await ask('GET', '/total/1', undefined, { 'if-match': '*' })).body).toEqual({ id: 1, n: 1 });
  const members = { key: 1, keys: [1], values: { id: 1 }, rows: [{ id: 1 }], relation: 'x' };
  for (const [method, { takes }] of METHODS) {
    const body = Object.fromEntries(takes.map((member) => [member, members[member]]));
    for (const table of ['line', 'total']) {
      const answer = await ask('POST', `/${table}/-/${method}`, body);
      expect([table, method, answer.status < 500 || answer.text]).toEqual([table, method, true]);
    }
  }
  expect([(await ask('DELETE', '/total/1')).status, (await ask('GET', '/line/1')).status, reported]).toEqual([
    405,
    400,
    [],
  ]);
});
