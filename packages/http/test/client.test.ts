import { access, afterCommit, afterRead, Allow, alreadyHashed, column, Context, defineModel, encrypted } from 'decorm';
import { hash, ModelDefinitionError, onCreateUpdate, Op, QueryError, Repository, required, transform } from 'decorm';
import { UnsupportedError, ValidationError, verifyHash } from 'decorm';
import { http } from 'decorm/http';
import { Author, Note, Post, serveBlog, Tag } from './blog';
import { blogClient, failureOf, key, opened } from './blog-client';
import { as, serve } from './serve';

test('what is invalid is refused before it is sent', async () => {
  const { posts, authors, sent } = await blogClient();
  for (const call of [
    () => posts.create({ title: 'x' }),
    () => posts.createAll([{ title: 'ab' }, { title: 'ab', titel: 1 }]),
    () => posts.patch(1, { state: 'lost' }),
    () => posts.update({ id: 1, version: 1, likes: 'many' }),
    () => posts.upsert({ id: 1, title: '' }),
    () => posts.updateWhere(Op.all, { title: null }),
    () => authors.patch(1, { password: 'short' }),
  ])
    await expect(call()).rejects.toThrow(ValidationError);
  for (const call of [() => posts.read('1'), () => posts.find({ where: { titel: 'x' } }), () => posts.deleteWhere({})])
    await expect(call()).rejects.toThrow(QueryError);
  expect(sent).toEqual([]);
});

test.each(['memory', 'postgres'])(
  'hashing, transforms and handlers run once, on the server, on %s',
  async (backend) => {
    const runs = [];
    const note = (event) => (context) => void runs.push(`${event} by ${context.get('user')}`);
    const hasher = {
      hash: async (text) => (runs.push('hash'), `#${text}`),
      verify: async (text, stored) => stored === `#${text}`,
    };
    const Login = opened(
      'Login',
      { id: key, name: [column('string'), transform((text) => `${text}!`)], password: [required(), hash({ hasher })] },
      onCreateUpdate(note('write')),
      afterCommit(note('commit')),
      afterRead(note('read')),
    );
    const { db, client } = await serve([Login], { backend });
    const logins = client().repository<any>(Login);
    const values = { name: 'a', password: 'secret' };
    for (const write of [
      () => logins.create({ id: 1, ...values }),
      () => logins.patch(1, values),
      () => logins.update({ id: 1, ...values }),
      () => logins.replace({ id: 1, ...values }),
      () => logins.upsert({ id: 1, ...values }),
    ]) {
      await db.repository<any>(Login).updateWhere(Op.all, { name: 'b', password: 'other' });
      runs.length = 0;
      const { name, password } = await write();
      expect([name, password, runs]).toEqual(['a!', undefined, ['write by ann', 'hash', 'commit by ann']]);
      expect(await verifyHash(await db.repository<any>(Login).read(1), 'password', 'secret')).toBe(true);
    }
    runs.length = 0;
    const login = await logins.read(1);
    expect(runs).toEqual(['read by ann']);
    for (const method of ['update', 'replace', 'upsert']) await logins[method](login);
    expect(await verifyHash(await db.repository<any>(Login).read(1), 'password', 'secret')).toBe(true);
  },
);

test('a model that was read can be changed and saved, whatever the server keeps to itself', async () => {
  const { authors, posts, stored } = await blogClient();
  for (const method of ['update', 'replace', 'upsert']) {
    await authors[method](Object.assign(await authors.read(1), { name: method }));
    await posts[method](Object.assign(await posts.read(1), { title: method }));
    expect([(await stored(Author, 1)).name, (await stored(Post, 1)).title]).toEqual([method, method]);
  }
  expect((await stored(Author, 1)).address.doorCode).toMatch(/secret/);
});

test('an encrypted field needs no key on the client', async () => {
  const Patient = opened('Patient', { id: key, number: [encrypted({ searchable: true }), column('string')] });
  const database = { encryption: { keys: { one: new Uint8Array(32) }, current: 'one' } };
  const patients = (await serve([Patient], { database })).client().repository<any>(Patient);
  await patients.create({ id: 1, number: 'a' });
  expect(await patients.pluck('number', { where: { number: 'a' } })).toEqual(['a']);
});

test('load goes by the foreign keys that the models hold now', async () => {
  const { posts, authors } = await blogClient();
  const post = Object.assign(await posts.read(1), { authorId: 2 });
  await posts.load(post, { author: true, tags: true });
  expect([post.author.name, post.tags[0].name]).toEqual(['Bob', 'maths']);
  await expect(authors.load({ name: 'Ada' }, { posts: true })).rejects.toThrow(/takes the key/);
});

test('a filter on a field with a codec is spelt in its stored form', async () => {
  const codec = { encode: (text) => `<${text}>`, decode: (stored) => stored.slice(1, -1) };
  const Label = opened('Label', { id: key, text: [column('string', { codec })] });
  const { ask, client } = await serve([Label]);
  const labels = client().repository<any>(Label);
  await labels.create({ id: 1, text: 'a' });
  expect(await labels.pluck('text', { where: { text: 'a' } })).toEqual(['a']);
  for (const text of ['a', { eq: { $stored: '<a>' } }, { inq: [{ $stored: '<a>' }] }])
    expect((await ask('POST', '/label/-/find', { filter: { where: { text } } })).body).toEqual([
      { id: 1, text: '<a>' },
    ]);
});

test('a stream asks for a page at a time, and for none after its loop is left', async () => {
  const { tags, sent } = await blogClient();
  await tags.createAll(['a', 'b', 'c', 'd', 'e'].map((name) => ({ name })));
  const names = [];
  for await (const { name } of tags.stream({ batchSize: 2 })) if (names.push(name) === 3) break;
  expect([names, sent.slice(1)]).toEqual([
    ['a', 'b', 'c'],
    ['/tag/-/scroll', '/tag/-/scroll'],
  ]);
});

test('headers are asked for at each request, with its context', async () => {
  const notes = (await serveBlog())
    .client('', { headers: async (context) => as(context.get('user')) })
    .repository(Note);
  await notes.create({}, new Context({ user: 'bob' }));
  expect(await Promise.all(['ann', 'bob'].map((user) => Context.run({ user }, () => notes.count())))).toEqual([0, 1]);
});

describe('a batch', () => {
  test.each(['memory', 'postgres'])('is one request and one transaction, on %s', async (backend) => {
    const { api, posts, tags, sent } = await blogClient({ backend });
    const calls = (last) => () => [
      tags.create({ name: 'new' }),
      posts.patch(1, { likes: Op.increment(1) }),
      posts.read(last),
    ];
    expect(await failureOf(api.batch(calls(9)))).toMatchObject({ code: 'NOT_FOUND', index: 2 });
    const [tag, , post] = await api.batch(calls(1));
    expect([tag instanceof Tag, post.likes, sent]).toEqual([true, 1, ['/-/batch', '/-/batch']]);
  });

  test('sends nothing if any part of it is refused', async () => {
    const { api, posts, tags, sent } = await blogClient();
    const after = (more) => failureOf(api.batch(() => [tags.create({ name: 'new' }), more()]));
    expect(await after(() => posts.create({ title: 'x' }))).toMatchObject({ code: 'VALIDATION', index: 1 });
    expect(await after(() => posts.modify(1, () => ({})))).toBeInstanceOf(UnsupportedError);
    expect(await after(() => posts.read(1, new Context({ user: 'bob' })))).toBeInstanceOf(QueryError);
    expect(await after(() => JSON.parse('{'))).toMatchObject({ name: 'SyntaxError' });
    await expect(api.batch(async () => [await tags.create({ name: 'new' })])).rejects.toThrow(QueryError);
    expect([await api.batch(() => []), sent]).toEqual([[], []]);
  });
});

test("can counts a model's unsaved changes", async () => {
  const Doc = defineModel(
    'Doc',
    { id: key, owner: [column('string')] },
    { decorators: [access(Allow.owner('owner'))] },
  );
  const docs = (await serve([Doc])).client().repository<any>(Doc);
  const doc = await docs.create({ id: 1, owner: 'ann' });
  expect([await docs.can('update', doc), await docs.can('create', { id: 2, owner: 'bob' })]).toEqual([true, false]);
  doc.owner = 'bob';
  expect([await docs.can('update', doc), await docs.can('delete', doc)]).toEqual([false, true]);
});

test('closing waits for a call that is running', async () => {
  const { db, posts } = await blogClient();
  const running = [posts.create({ title: 'ab' }), posts.modify(1, async () => ({ likes: 1 }))];
  await db.close();
  expect(await Promise.all(running)).toMatchObject([{ id: 3 }, { likes: 1 }]);
});

test('the start-up code of a database runs, and sends only the ping', async () => {
  const { db, sent } = await blogClient();
  await db.syncSchema();
  await db.ping();
  expect(sent).toEqual(['/-/ping']);
});

test('what HTTP cannot give is an UnsupportedError, and sends nothing', async () => {
  const { db, posts, authors, sent } = await blogClient();
  class Tags extends Repository<Tag> {
    override create(tag) {
      return super.create(tag);
    }
  }
  for (const call of [
    () => db.transaction(() => posts.patch(1, { likes: 1 })),
    () => db.hasTable(Post),
    () => posts.read(1, { lock: 'update' }),
    () => posts.explain(),
    () => authors.patch(1, { password: alreadyHashed(`$2b$04$${'a'.repeat(53)}`) }),
    () => new Tags(Tag, db).create({ name: 'x' }),
  ])
    await expect(call()).rejects.toThrow(UnsupportedError);
  expect(sent).toEqual([]);
});

test('a wrong URL or option is refused at once, and a wrong header without its value', async () => {
  const base = 'http://127.0.0.1';
  const wrong = [
    ['api'],
    ['ftp://a'],
    ['http://user:pw@a'],
    [`${base}?x`],
    [base, { timeout: 0 }],
    [base, { fetch: 1 }],
    [base, { header: {} }],
  ];
  for (const [url, options] of wrong) expect(() => http(url as string, options as any)).toThrow(ModelDefinitionError);
  const { client } = await serveBlog();
  const error = await failureOf(client('', { headers: { authorization: 'top\nsecret' } }).ping());
  expect([error.constructor, error.message.includes('secret')]).toEqual([ModelDefinitionError, false]);
});
