import { ConnectionError, DecormError, ForbiddenError, ForeignKeyError, ModelDefinitionError } from 'decorm';
import { NotFoundError, onCreateUpdate, QueryError, TimeoutError, UniqueViolationError, ValidationError } from 'decorm';
import { VersionConflictError } from 'decorm';
import { http } from 'decorm/http';
import { open } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';
import { Audit, Tag } from './blog';
import { blogClient, failureOf, key, opened } from './blog-client';
import { listen, serve } from './serve';

describe('errors', () => {
  test('are of the class that the server threw, with their details', async () => {
    const { db, authors, posts } = await blogClient();
    const expected: [unknown, any, object][] = [
      [posts.read(9), NotFoundError, { status: 404 }],
      [authors.create({ name: 'Ada' }), UniqueViolationError, { fields: ['name'] }],
      [posts.create({ title: 'ab', authorId: 9 }), ForeignKeyError, { fields: ['authorId'] }],
      [
        posts.updateAll([
          { id: 1, version: 1 },
          { id: 2, version: 9 },
        ]),
        VersionConflictError,
        { index: 1 },
      ],
      [posts.patch(1, { slug: 'x' }), ValidationError, { errors: { slug: { readonly: expect.any(String) } } }],
      [authors.patch(1, { remark: 'x' }), ForbiddenError, { status: 403 }],
      [posts.find({ limit: 1001 }), QueryError, { status: 400 }],
      [db.repository(Audit).find(), ModelDefinitionError, { code: 'NO_ROUTE' }],
    ].map(([call, ...rest]) => [failureOf(call), ...rest]) as any;
    for (const [failure, kind, details] of expected) {
      expect(((await failure) as any).constructor).toBe(kind);
      expect(await failure).toMatchObject(details);
    }
  });

  test("of the app's own class keep their code, status and message", async () => {
    const unpaid = () => Promise.reject(Object.assign(new DecormError('Pay first.'), { code: 'UNPAID', status: 402 }));
    const Order = opened('Order', { id: key }, onCreateUpdate(unpaid));
    const orders = (await serve([Order])).client().repository<any>(Order);
    expect(await failureOf(orders.create({ id: 1 }))).toMatchObject({
      code: 'UNPAID',
      status: 402,
      message: 'Pay first.',
    });
  });

  test.each([
    [200, ConnectionError],
    [302, ConnectionError],
    [401, ForbiddenError],
    [404, ConnectionError],
    [413, QueryError],
    [502, ConnectionError],
    [504, TimeoutError],
  ])("a proxy's page with the status %i is not taken for an answer", async (status, kind) => {
    const paths = [];
    const { url } = await listen(
      (request, response) => (
        paths.push(request.url),
        response.writeHead(status, { location: '/login' }).end('<html>')
      ),
    );
    await expect(open(http(url)).repository(Tag).findById('x')).rejects.toThrow(kind);
    expect(paths).toHaveLength(1);
  });

  test.each(['{"ok":true}', '[{"ok":true}]', '[1]', '"ok"', '7'])(
    "another service's %s is not taken for an answer",
    async (body) => {
      const { url } = await listen((_request, response) => response.end(body));
      const adapter = http(url);
      const tags = open(adapter).repository(Tag);
      const calls = [
        () => tags.find(),
        () => tags.findById('x'),
        () => tags.paginate({}),
        () => tags.count(),
        () => tags.exists({ name: 'x' }),
        () => tags.create({ name: 'x' }),
        () => tags.createAll([{ name: 'x' }]),
        () => tags.delete('x'),
        () => tags.deleteWhere({ name: 'x' }),
        () => adapter.batch(() => [tags.create({ name: 'x' })]),
      ];
      for (const call of calls) {
        const error = await failureOf(call());
        expect([error.constructor, error.message]).toEqual([ConnectionError, expect.stringContaining('Check the URL')]);
      }
    },
  );

  test('a write whose answer is lost says that it may have been made, and is not sent again', async () => {
    let count = 0;
    const { url } = await listen((request) => (count++, request.socket.destroy()));
    const error = await failureOf(open(http(url)).repository(Tag).create({ name: 'x' }));
    expect([error.constructor, error.message, count]).toEqual([
      ConnectionError,
      expect.stringContaining('may or may not'),
      1,
    ]);
  });
});

describe('a request that gets no answer', () => {
  async function stalled(options, begin = undefined) {
    const [arrived, left] = [[], []];
    const { url } = await listen(
      (request, response) => (arrived.push(request), begin?.(response), response.on('close', () => left.push(request))),
    );
    const db = open(http(url, options));
    const until = (list) => eventually(() => expect(list).toHaveLength(1));
    return { db, tags: db.repository(Tag), arrival: () => until(arrived), departure: () => until(left) };
  }

  test('times out, also halfway through the body', async () => {
    for (const begin of [undefined, (response) => response.write('[')])
      await expect((await stalled({ timeout: 100 }, begin)).tags.find()).rejects.toThrow(TimeoutError);
  });

  test('is ended by its signal, with that reason', async () => {
    const { tags, arrival, departure } = await stalled({});
    const [controller, reason] = [new AbortController(), new RangeError()];
    const failure = failureOf(tags.create({ name: 'x' }, { signal: controller.signal }));
    await arrival();
    controller.abort(reason);
    expect(await failure).toBe(reason);
    await departure();
  });

  test('is cut off when closing has waited long enough', async () => {
    const { db, tags, arrival } = await stalled({});
    const failure = failureOf(tags.find());
    await arrival();
    await db.close({ timeout: 10 });
    expect(await failure).toBeInstanceOf(ConnectionError);
  });
});
