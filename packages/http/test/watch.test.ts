import { ConnectionError, ForbiddenError, Context, withoutAccessRules } from 'decorm';
import { eventually } from '../../../test/support/eventually';
import { recorded } from '../../../test/support/watching';
import { Author, Note, Post, serveBlog, Tag } from './blog';
import { subscribe } from './events';
import { as, filter } from './serve';

const texts = (notes) => notes.map((note) => note.text);

describe('server-sent events', () => {
  test.each(['memory', 'postgres'])("follow a query under their subscriber's rules, on %s", async (backend) => {
    const { ask, url } = await serveBlog({ backend });
    const events = await subscribe(`${url}/note/-/watch${filter({ fields: 'text' })}`, as('bob'));
    expect([events.headers.get('content-type'), await events.next()]).toEqual([
      'text/event-stream',
      { event: 'result', query: 0, result: [] },
    ]);
    await ask('POST', '/note', { text: "Ann's" });
    await ask('POST', '/note', { text: "Bob's" }, as('bob'));
    expect((await events.next()).result).toEqual([{ text: "Bob's" }]);
  });

  test('follow one row, until it is gone', async () => {
    const { ask, url } = await serveBlog();
    const events = await subscribe(`${url}/post/1/-/watch`);
    expect((await events.next()).result.title).toBe('Notes');
    await ask('DELETE', '/post/1');
    expect((await events.next()).result).toBeNull();
  });

  test("a wrong query is a 400 by itself, and one query's problem among several", async () => {
    const { ask, url } = await serveBlog();
    expect((await ask('GET', `/post/-/watch${filter({ order: 'none' })}`)).status).toBe(400);
    for (const body of [null, {}, { queries: [] }, { queries: 1 }])
      expect((await ask('POST', '/-/watch', body)).status).toBe(400);
    const events = await subscribe(`${url}/-/watch`, {}, { queries: [{ table: 'audit' }, { table: 'tag' }] });
    expect([await events.next(), await events.next()]).toMatchObject([
      { event: 'problem', query: 0, problem: { status: 404 } },
      { event: 'result', query: 1, result: [{ name: 'maths' }] },
    ]);
  });

  test('each client has 100 subscriptions, and gets them back when it leaves', async () => {
    const { ask, url } = await serveBlog();
    const queries = Array(100).fill({ table: 'tag' });
    for (const who of [as('ann'), as(undefined)]) {
      const first = await subscribe(`${url}/-/watch`, who, { queries });
      expect([first.status, (await ask('GET', '/tag/-/watch', undefined, who)).body]).toMatchObject([
        200,
        { status: 429, code: 'TOO_MANY_SUBSCRIPTIONS' },
      ]);
      expect((await subscribe(`${url}/tag/-/watch`, as('bob'))).status).toBe(200);
      first.close();
      await eventually(async () => expect((await subscribe(`${url}/-/watch`, who, { queries })).status).toBe(200));
    }
  });

  test('a stream ends when its time is up, and when the Database closes', async () => {
    for (const closes of [false, true]) {
      const { db, url } = await serveBlog({ limits: { watchSeconds: closes ? 300 : 1 } });
      const events = await subscribe(`${url}/tag/-/watch`);
      await events.next();
      if (closes) await db.close();
      expect([await events.next(), await events.next()]).toEqual([{ event: 'end' }, undefined]);
    }
  });
});

describe("a client's live query", () => {
  /** A `fetch` that keeps the signal of each stream that it opens. */
  const watchingFetch = (streams) => (url, init) => (
    url.endsWith('/-/watch') && streams.push(init.signal),
    fetch(url, init)
  );

  test('gives models with their relations, and follows setQuery', async () => {
    const { ask, client } = await serveBlog();
    const live = client()
      .repository<any>(Post)
      .watch({ where: { id: 1 }, include: { author: true } });
    const seen = recorded(
      live,
      ([post]) => post instanceof Post && post.author instanceof Author && `${post.title} ${post.author.name}`,
    );
    await seen.until('Notes Ada');
    await ask('PATCH', '/author/1', { name: 'Augusta' });
    await seen.until('Notes Ada', 'Notes Augusta');
    await live.setQuery({ where: { id: 2 }, include: { author: true } });
    await ask('PATCH', '/post/2', { title: 'Mail' });
    await seen.until('Notes Ada', 'Notes Augusta', 'Letters Augusta', 'Mail Augusta');
    await live.refresh();
    expect([live.error, live.current[0].createdAt]).toEqual([undefined, expect.any(Date)]);
  });

  test('reconnects, and catches up with what it missed', async () => {
    const { db, client, drop } = await serveBlog();
    let isDown = false;
    const flaky = (url, init) => (isDown ? Promise.reject(new TypeError('offline')) : fetch(url, init));
    const seen = recorded(client('ann', { fetch: flaky }).repository(Note).watch(), texts);
    await seen.until([]);
    isDown = true;
    drop();
    await eventually(() => expect(seen.errors).toEqual([expect.any(ConnectionError)]));
    await Context.run({ user: 'ann' }, () => db.repository(Note).create({ text: 'missed' }));
    isDown = false;
    await seen.until([], ['missed']);
    expect(seen.live.error).toBeUndefined();
  });

  test('shows its credentials again when the server ends the stream, and loses what they no longer allow', async () => {
    let isRevoked = false;
    const context = () => (isRevoked ? Promise.reject(new ForbiddenError('Signed out.')) : { user: 'ann' });
    const { client } = await serveBlog({ limits: { watchSeconds: 1 }, context });
    const streams = [];
    const seen = recorded(
      client('ann', { fetch: watchingFetch(streams) })
        .repository(Note)
        .watch(),
      texts,
    );
    await eventually(() => expect(streams.length).toBeGreaterThan(1));
    expect([seen.results, seen.errors]).toEqual([[[]], []]);
    isRevoked = true;
    await eventually(() => expect(seen.errors).toEqual([expect.any(ForbiddenError)]));
  });

  test('shares one connection with the others, which ends with the last of them', async () => {
    const { db, client } = await serveBlog({ limits: { subscriptions: 20 } });
    const streams = [];
    const tags = client('ann', { fetch: watchingFetch(streams) }).repository(Tag);
    const all = Array.from({ length: 20 }, (_, n) => recorded(tags.watchOne(`${n}`), (tag) => tag?.name));
    for (const one of all) await one.until(undefined);
    await withoutAccessRules(() => db.repository(Tag).createAll(all.map((_, n) => ({ name: `${n}` }))));
    for (const [n, one] of all.entries()) await one.until(undefined, `${n}`);
    expect([streams.length, all.flatMap(({ errors }) => errors)]).toEqual([1, []]);
    for (const { live } of all) live.close();
    await eventually(() => expect(streams.filter((signal) => !signal.aborted)).toEqual([]));
  });

  test('ends its loop and its connection when the Database closes', async () => {
    const { client } = await serveBlog();
    const streams = [];
    const db = client('ann', { fetch: watchingFetch(streams) });
    const results = [];
    for await (const tags of db.repository(Tag).watch()) {
      results.push(tags.length);
      await db.close();
    }
    expect([results, streams.map((signal) => signal.aborted)]).toEqual([[1], [true]]);
  });

  test('does not hold up closing while the server has yet to answer', async () => {
    const { client } = await serveBlog();
    const streams = [];
    const db = client('ann', {
      timeout: 600_000,
      fetch: (_url, { signal }) => new Promise(() => streams.push(signal)),
    });
    recorded(db.repository(Tag).watch());
    await eventually(() => expect(streams).toHaveLength(1));
    await db.close({ timeout: 600_000 });
    expect(streams[0].aborted).toBe(true);
  });

  test('of each user has its own connection and rows', async () => {
    const { ask, client } = await serveBlog();
    const notes = client('', { headers: (context) => as(context.get('user')) }).repository(Note);
    const [ann, bob] = ['ann', 'bob'].map((user) => Context.run({ user }, () => recorded(notes.watch(), texts)));
    await Promise.all([ann.until([]), bob.until([])]);
    for (const user of ['ann', 'bob']) await ask('POST', '/note', { text: user }, as(user));
    await Promise.all([ann.until([], ['ann']), bob.until([], ['bob'])]);
  });
});
