import { createHandler, http, toNodeListener } from 'decorm/http';
import express from 'express';
import { open } from '../../../test/support/backends';
import { BLOG, serveBlog, Tag } from './blog';
import { subscribe } from './events';
import { listen } from './serve';

const PARSERS = {
  'no body parser': [],
  'express.json()': [express.json(), express.urlencoded({ extended: true })],
  'express.text()': [express.text({ type: '*/*' })],
  'express.raw()': [express.raw({ type: '*/*' })],
};

async function mounted(parsers, options = {}, mount = '/api') {
  const { db } = await serveBlog();
  const app = express();
  for (const parser of parsers) app.use(parser);
  app.use(mount, toNodeListener(createHandler(db, { models: BLOG, ...options })));
  const { url } = await listen(app);
  const post = (path, body, type = 'application/json') =>
    fetch(url + path, { method: 'POST', headers: { 'content-type': type }, body });
  return { url, post };
}

describe.each(Object.keys(PARSERS))('under Express with %s', (name) => {
  test('it writes, links, streams events and answers the client', async () => {
    const { url, post } = await mounted(PARSERS[name]);
    const events = await subscribe(`${url}/api/tag/é/-/watch`);
    expect((await events.next()).result).toBeNull();
    const created = await post('/api/tag', '{"name":"é"}');
    expect([created.status, created.headers.get('location')]).toEqual([201, '/api/tag/%C3%A9']);
    expect((await events.next()).result.name).toBe('é');
    const tags = open(http(`${url}/api`)).repository(Tag);
    expect((await tags.patch('é', { weight: 2 })).weight).toBe(2);
    expect((await fetch(`${url}/api/tag/é`, { method: 'DELETE' })).status).toBe(200);
  });

  test('it keeps its limits, and refuses a form', async () => {
    const { post } = await mounted(PARSERS[name], { limits: { bodyBytes: 200, jsonDepth: 3 } });
    const answers = [
      await post('/api/tag', JSON.stringify({ name: 'x'.repeat(200) })),
      await post('/api/tag', '[[[[]]]]'),
      await post('/api/tag', 'name=x', 'application/x-www-form-urlencoded'),
      await post('/api/post/-/deleteWhere', ''),
      await post('/api/none', '{}'),
    ];
    expect(answers.map(({ status }) => status)).toEqual([413, 400, 415, 400, 404]);
  });
});

test.each([
  ['/', '/api'],
  ['/api', '/api'],
  ['/api', ''],
])('mounted at %s with the basePath "%s", its routes are under /api', async (mount, basePath) => {
  const { url } = await mounted([], { basePath }, mount);
  expect(await (await fetch(`${url}/api/openapi.json`)).json()).toMatchObject({ servers: [{ url: '/api' }] });
});

test('the handler needs no server: a Request gives a Response', async () => {
  const { handler } = await serveBlog();
  const tags = open(http('https://app.test', { fetch: (url, init) => handler(new Request(url, init)) })).repository(
    Tag,
  );
  expect(await tags.pluck('name')).toEqual(['maths']);
});
