import fc from 'fast-check';
import { METHODS } from '../src/server/perform';
import { SECRET, serveBlog } from './blog';

// SEED and RUNS in the environment give other and longer runs.

describe.each(['memory', 'postgres'])('on %s', (backend) => {
  test('no random operation is a 5xx, or gives a secret away', async () => {
    const { ask, reported } = await serveBlog({ backend, deleted: true });
    const names = [
      'id',
      'name',
      'title',
      'likes',
      'state',
      'version',
      'createdAt',
      'address',
      'city',
      'author',
      'authorId',
      'author.name',
      'posts',
      'tags',
      'pupils',
      'mentor',
      'postId',
      'tagId',
      'text',
      'weight',
      'postsCount',
    ];
    const words = [
      'and',
      'or',
      'not',
      'eq',
      'gt',
      'inq',
      'between',
      'like',
      'contains',
      'includes',
      'exists',
      'some',
      'has',
      'sum',
      'count',
      'max',
      'relation',
      'scope',
      'recursive',
      '$increment',
      '$key',
      '$id',
      '$ref',
      '$model',
      '$stored',
      '__proto__',
      'constructor',
      'toString',
      'length',
      'then',
    ];
    const name = fc.constantFrom(...names);
    const leaf = fc.oneof(
      name,
      fc.constantFrom(1, 2, 'maths', 'ab'),
      fc.constantFrom(
        null,
        true,
        false,
        0,
        -1,
        1.5,
        2 ** 31,
        2 ** 53,
        1e300,
        '',
        '\0',
        '\ud800',
        '%\\',
        '0000-00-00',
        'only',
        'ignore',
        'update',
        'create',
        'constructor',
      ),
    );
    const objectOf = (key, value) =>
      fc.array(fc.tuple(key, value), { minLength: 1, maxLength: 2 }).map(Object.fromEntries);
    const json = (depth) =>
      depth === 0
        ? leaf
        : fc.oneof(
            leaf,
            leaf,
            fc.array(json(depth - 1), { maxLength: 2 }),
            objectOf(fc.constantFrom(...names, ...words), json(depth - 1)),
          );
    const [any, row] = [json(3), objectOf(name, json(2))];
    const options = fc.constantFrom(
      'order',
      'fields',
      'include',
      'withCount',
      'limit',
      'skip',
      'size',
      'page',
      'after',
      'deleted',
      'groupBy',
      'compute',
      'having',
      'maxIncluded',
    );
    const values = fc.oneof(
      row,
      any,
      row.map((one) => ({ id: 1, ...one })),
      row.map((one) => ({ title: 'ab', ...one })),
      row.map((one) => ({ name: 'ab', ...one })),
    );
    const members = {
      filter: fc.oneof(fc.constant(undefined), fc.record({ where: row }), objectOf(options, json(2))),
      key: fc.oneof(fc.constant(1), any),
      keys: fc.oneof(fc.array(leaf, { maxLength: 2 }), any),
      values,
      rows: fc.oneof(fc.array(values, { maxLength: 2 }), any),
    };
    const calls = [...METHODS].map(([method, { takes }]) =>
      fc.record({
        path: fc
          .constantFrom('author', 'post', 'post', 'tag', 'post_tag', 'note')
          .map((table) => `/${table}/-/${method}`),
        body: fc.record(
          Object.fromEntries(
            takes.map((member) => [member, members[member] ?? fc.oneof(fc.constant(undefined), leaf, any)]),
          ),
        ),
      }),
    );
    const faults = [];
    let answered = 0;
    for (const { path, body } of fc.sample(fc.oneof(...calls), {
      seed: Number(process.env.SEED ?? 9),
      numRuns: Number(process.env.RUNS ?? 1500),
    })) {
      const { status, text } = await ask('POST', path, body);
      if (status < 300) answered++;
      if (status >= 500 || new RegExp(`${SECRET}|password|apiToken|remark|doorCode|audit`, 'i').test(text))
        faults.push(`${path} ${JSON.stringify(body)}: ${status === 500 ? reported.at(-1).stack.slice(0, 250) : text}`);
    }
    expect(faults).toEqual([]);
    expect(answered).toBeGreaterThan(50);
  });
});
