import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import {
  access,
  Allow,
  belongsTo,
  column,
  defineModel,
  embedded,
  extras,
  id,
  max,
  pattern,
  referencesMany,
} from 'decorm';
import { ROOT } from '../../../test/support/project';
import { Address, Audit, BLOG, Post, serveBlog, Tag } from './blog';
import { filter, serve } from './serve';

const VALIDATOR = '@seriousme/openapi-schema-validator';
const Ajv = createRequire(`${ROOT}/node_modules/${VALIDATOR}/index.js`)('ajv/dist/2020');

/** The validator is an ES module, which Jest cannot load. */
const VALIDATE = `
  import { json } from 'node:stream/consumers';
  import { Validator } from '${VALIDATOR}';
  const validator = new Validator();
  console.log(JSON.stringify([await validator.validate(await json(process.stdin)), validator.version]));`;

const open = (name, fields, options = {}) => defineModel(name, fields, { ...options, decorators: [access(Allow.all)] });
const TYPES = [
  'string',
  'uuid',
  'integer',
  'float',
  'bigint',
  'decimal',
  'boolean',
  'timestamp',
  'date',
  'json',
  'bytes',
];

const Branch = defineModel('Branch', { twigs: [embedded(() => Branch, { array: true })] }, { table: false });
const Every = open('Every', {
  shop: [id(), column('string'), pattern(/^[a-z]+$/)],
  number: [id(), column('bigint')],
  ...Object.fromEntries(TYPES.map((type) => [type, [column(type as any)]])),
  sizes: [column('integer', { array: true })],
  stars: [column('integer', { values: [1, 2] }), max(2)],
  home: [embedded(() => Address)],
  homes: [embedded(() => Address, { map: true })],
  tree: [embedded(() => Branch)],
  labels: [referencesMany(() => Tag)],
  about: [belongsTo(() => [Post, Problem])],
  rest: [extras()],
});
const Problem = open('Problem', { id: [id(), column('integer')] }, { table: 'a problem/ü' });
const Total = open('Total', { sum: [column('integer')] }, { view: true });
const Line = open('Line', { text: [column('string')] });

async function documentOf(ask) {
  const { body, text } = await ask('GET', '/openapi.json');
  const verdict = execFileSync(process.execPath, ['--input-type=module', '-e', VALIDATE], { cwd: ROOT, input: text });
  expect(JSON.parse(`${verdict}`)).toEqual([{ valid: true }, '3.1']);
  return body;
}

const operationsOf = ({ paths }) =>
  Object.entries<any>(paths).flatMap(([path, methods]) =>
    Object.entries<any>(methods)
      .filter(([method]) => method !== 'parameters')
      .map(([method, operation]) => ({ path, method: method.toUpperCase(), operation })),
  );

/** Tests a value against the schema at a place in the document. */
function checker(document) {
  const ajv = new Ajv({ strict: false, validateFormats: false }).addSchema(document, 'api');
  return (value, ...steps) => {
    const pointer = steps.map((step) => encodeURIComponent(`${step}`.replaceAll('/', '~1'))).join('/');
    return ajv.validate({ $ref: `api#/${pointer}/content/application~1json/schema` }, value) || ajv.errorsText();
  };
}

test('the document is valid for every kind of field, key and relation, and has no operation twice', async () => {
  const { ask } = await serve([...BLOG, Every, Problem, Total, Line], { unlisted: [Audit], deleted: true });
  const document = await documentOf(ask);
  const ids = operationsOf(document).map(({ operation }) => operation.operationId);
  expect(ids.filter((one, position) => ids.indexOf(one) !== position)).toEqual([]);
  expect(document.components.schemas.Post.properties.state.enum).toEqual(expect.arrayContaining(['draft', 'live']));
  const methodsOf = (table) =>
    operationsOf(document)
      .filter(({ path }) => path.startsWith(`/${table}`))
      .map(({ method, path }) => `${method} ${path}`);
  expect(methodsOf('total').filter((one) => /PUT|PATCH|DELETE|create|key|scroll|read|ById/.test(one))).toEqual([]);
  expect(methodsOf('line').filter((one) => /PUT|PATCH|DELETE|key|scroll|\/(patch|update|link)$/.test(one))).toEqual([]);
  expect(methodsOf('line')).toEqual(expect.arrayContaining(['POST /line', 'POST /line/-/deleteWhere']));
});

test('it names no unlisted model, and a hidden field only where that can be written', async () => {
  const document = await documentOf((await serveBlog()).ask);
  const { Author, AuthorInput, PostInput } = document.components.schemas;
  expect(JSON.stringify(document)).not.toMatch(/audit|apiToken|doorCode/i);
  expect(JSON.stringify(Author)).not.toMatch(/password|remark/);
  expect(Object.keys(AuthorInput.properties)).toEqual(expect.arrayContaining(['password', 'remark']));
  expect(Object.keys(PostInput.properties).sort()).toEqual([
    'author',
    'authorId',
    'likes',
    'slug',
    'state',
    'tags',
    'title',
  ]);
});

test('each of its operations is a route, and answers as it says', async () => {
  const { ask, url, reported } = await serveBlog({ deleted: true });
  const document = await documentOf(ask);
  const check = checker(document);
  for (const { path, method, operation } of operationsOf(document)) {
    const response = await fetch(url + path.replace('{key}', '1'), {
      method,
      headers: { 'content-type': 'application/json' },
      body: operation.requestBody && '{}',
    });
    const [type] = Object.keys((operation.responses[response.status] ?? operation.responses.default).content);
    expect([path, method, response.headers.get('content-type')]).toEqual([path, method, type]);
    if (type === 'text/event-stream') await response.body.cancel();
    else if (!response.ok)
      expect([path, (await response.json()) as any]).not.toMatchObject([
        path,
        { code: expect.stringMatching(/NO_ROUTE|METHOD/) },
      ]);
    else
      expect([
        path,
        check(await response.json(), 'paths', path, method.toLowerCase(), 'responses', response.status),
      ]).toEqual([path, true]);
  }
  expect(reported.filter(({ code }) => code !== 'FOREIGN_KEY')).toEqual([]);
});

test('its schemas take what is really sent and given', async () => {
  const { ask } = await serve([...BLOG, Every, Problem], { unlisted: [Audit] });
  const check = checker(await documentOf(ask));
  const full = {
    ...{ shop: 'a', number: '9007199254740993', string: 'x', uuid: '018f6f3e-7c1a-7000-8000-000000000001', integer: 1 },
    ...{ float: 0.5, bigint: '-1', decimal: '1.5', boolean: true, timestamp: '2024-05-17T09:30:00.000Z' },
    ...{ date: '2024-05-17', json: [{}], bytes: 'AQI=', sizes: [1], stars: 2, home: { city: 'x' }, homes: { a: {} } },
    ...{ tree: { twigs: [{ twigs: [] }] }, labels: [{ name: 'x' }], aboutType: 'Post', about: { title: 'ab' } },
  };
  for (const row of [full, { shop: 'b', number: '1' }]) {
    const { status, body } = await ask('POST', `/every${filter({ include: ['labels', 'about'] })}`, row);
    expect([
      status,
      check(row, 'paths', '/every', 'post', 'requestBody'),
      check(body, 'paths', '/every', 'post', 'responses', 201),
    ]).toEqual([201, true, true]);
  }
  expect(check({ likes: { $increment: 1 } }, 'paths', '/post/{key}', 'patch', 'requestBody')).toBe(true);
  expect(check({ title: 'x' }, 'paths', '/post', 'post', 'requestBody')).toContain('fewer than 2');
});
