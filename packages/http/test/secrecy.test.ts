import { Exclude } from 'class-transformer';
import { access, afterRead, Allow, belongsTo, column, DecormError, defineModel, hidden, id, onCreate } from 'decorm';
import { required } from 'decorm';
import { sql } from 'decorm/sql';
import { SECRET, serveBlog } from './blog';
import { subscribe } from './events';
import { filter, serve } from './serve';

const LEAK = new RegExp(`${SECRET}|\\$2[aby]\\$|password|apiToken|remark|doorCode|audit`, 'i');
const open = (name, fields, ...more) => defineModel(name, fields, { decorators: [access(Allow.all), ...more] });

describe.each(['memory', 'postgres'])('on %s', (backend) => {
  test('no answer has a hidden field', async () => {
    const { ask, url } = await serveBlog({ backend });
    const deep = { include: { author: { posts: 'author' } } };
    const answers = [
      await ask('GET', '/author'),
      await ask('GET', `/author/1${filter({ fields: { mentorId: false } })}`),
      await ask('GET', `/post${filter(deep)}`),
      await ask('GET', '/author/-/scroll'),
      await ask('GET', '/author/-/paginate'),
      await ask('POST', '/author/-/pluck', { field: 'address' }),
      await ask('POST', '/post/-/pluck', { field: 'author.address' }),
      await ask('POST', '/post/-/load', { rows: [{ authorId: 1 }], filter: deep }),
      await ask('PATCH', '/author/1', { password: `${SECRET}-new` }),
      await ask('PATCH', `/post/1${filter(deep)}`, { likes: 1 }),
      await ask('POST', '/post', { title: 'New', author: { $key: 1 } }),
      await ask('POST', '/author/-/upsert', { values: { name: 'Ada' }, on: 'name' }),
      await ask('POST', '/-/batch', { operations: [{ table: 'author', method: 'readAll', keys: [1] }] }),
    ];
    const event = await (await subscribe(`${url}/post/-/watch${filter(deep)}`)).next();
    expect(answers.map(({ status }) => status).filter((status) => status > 201)).toEqual([]);
    for (const text of [...answers.map((answer) => answer.text), JSON.stringify(event)]) expect(text).not.toMatch(LEAK);
    expect([answers[2].text, answers[7].text, JSON.stringify(event)].every((text) => text.includes('London'))).toBe(
      true,
    );
  });

  test('a hidden field or an unlisted model is refused in a query just as an unknown name is', async () => {
    const { ask } = await serveBlog({ backend });
    const uses = (name): [string, object][] => [
      ['find', { filter: { where: { [name]: { exists: true } } } }],
      ['find', { filter: { where: { or: [{ not: { [name]: null } }] } } }],
      ['find', { filter: { where: { pupils: { some: { [name]: null } } } } }],
      ['find', { filter: { where: { [`mentor.${name}`]: null } } }],
      ['find', { filter: { order: name } }],
      ['find', { filter: { fields: [name] } }],
      ['find', { filter: { include: name } }],
      ['find', { filter: { withCount: name } }],
      ['find', { filter: { include: { relation: 'pupils', scope: { order: name } } } }],
      ['scroll', { filter: { order: name } }],
      ['count', { filter: { where: { [name]: null } } }],
      ['aggregate', { filter: { groupBy: name } }],
      ['aggregate', { filter: { compute: { x: { max: name } } } }],
      ['pluck', { field: name }],
      ['load', { rows: [{ id: 1 }], filter: { include: name } }],
      ['upsert', { values: { name: 'x' }, on: name }],
      ['link', { key: 1, relation: name, keys: [1] }],
      ['deleteWhere', { filter: { where: { [name]: null } } }],
    ];
    for (const [name, unknown] of [
      ['password', 'xxxxxxxx'],
      ['apiToken', 'xxxxxxxx'],
      ['remark', 'xxxxxx'],
      ['audits', 'xxxxxx'],
      ['address.doorCode', 'address.xxxxxxxx'],
    ]) {
      const said = async (one) => {
        const answers = await Promise.all(uses(one).map(([method, body]) => ask('POST', `/author/-/${method}`, body)));
        return answers.map(({ status, text }) => [status, text.replaceAll(one.split('.').at(-1), '_')]);
      };
      const answers = await said(name);
      expect(answers).toEqual(await said(unknown));
      expect(answers.filter(([status, text]) => status !== 400 || LEAK.test(text as string))).toEqual([]);
    }
  });

  test('a value that holds a hidden field cannot be compared, sorted or grouped whole', async () => {
    const { ask } = await serveBlog({ backend });
    const guess = { city: 'London', doorCode: `${SECRET}-4` };
    for (const [method, query] of [
      ['find', { where: { address: { eq: guess } } }],
      ['find', { where: { address: { inq: [guess] } } }],
      ['find', { where: { address: { contains: guess } } }],
      ['find', { where: { address: { like: '%zq%' } } }],
      ['scroll', { order: 'address' }],
      ['aggregate', { groupBy: 'address' }],
      ['aggregate', { compute: { x: { max: 'address' } } }],
      ['aggregate', { compute: { x: { count: 'address', distinct: true } } }],
    ]) {
      expect([query, (await ask('POST', `/author/-/${method}`, { filter: query })).status]).toEqual([query, 400]);
    }
    const expected = { apiToken: `${SECRET}-2` };
    expect((await ask('POST', '/author/-/patch', { key: 1, values: {}, expected })).status).toBe(409);
  });

  test('an unlisted model has no route, takes no nested row, and is named in no error', async () => {
    const { ask } = await serveBlog({ backend });
    for (const path of ['/audit', '/audit/1', '/audit/-/count', '/audit/-/watch'])
      expect((await ask('GET', path)).body.code).toBe('NO_ROUTE');
    expect((await ask('POST', '/author', { name: 'Cy', audits: [{}] })).body.errors).toEqual({
      audits: { unknown: expect.any(String) },
    });
    await ask('POST', '/post/-/updateWhere', { filter: { where: { and: [] } }, values: { authorId: 2 } });
    const held = await ask('DELETE', '/author/1');
    expect([held.status, held.body.code]).toEqual([409, 'FOREIGN_KEY']);
    expect(held.text).not.toMatch(LEAK);
    expect((await ask('DELETE', '/author/2')).body.detail).toContain('Post');
  });
});

test('a foreign key that is hidden still leads to its row, and cannot be chosen by a load', async () => {
  const Team = open('Team', { id: [id(), column('integer')] });
  const Player = open('Player', {
    id: [id(), column('integer')],
    teamId: [hidden(), column('integer')],
    team: [belongsTo(() => Team)],
    wage: [Exclude(), column('integer')],
  });
  const { ask, db } = await serve([Team, Player]);
  await db.repository<any>(Team).createAll([{ id: 1 }, { id: 2 }]);
  await db.repository<any>(Player).create({ id: 1, teamId: 1, wage: 7 });
  const { body } = await ask('POST', '/player/-/load', { rows: [{ id: 1, teamId: 2 }], filter: { include: 'team' } });
  expect([body, (await ask('GET', '/player')).body]).toEqual([[{ id: 1, team: { id: 1 } }], [{ id: 1 }]]);
});

describe('a problem', () => {
  test('has the members of RFC 9457, a code and the errors by field', async () => {
    const { ask, reported } = await serveBlog();
    const { status, headers, body } = await ask('POST', '/post', { title: 'x', state: 'lost' });
    expect([status, headers.get('content-type'), reported]).toEqual([422, 'application/problem+json', []]);
    expect(body).toEqual({
      type: 'about:blank',
      title: 'Unprocessable Content',
      status: 422,
      code: 'VALIDATION',
      detail: expect.stringContaining('Post is invalid'),
      errors: { title: { minlength: expect.any(String) }, state: expect.any(Object) },
    });
  });

  test("tells nothing of the server's own fault, which goes to onError", async () => {
    const faults = [
      new Error(SECRET),
      new DecormError(SECRET),
      SECRET,
      Object.assign(new Error(SECRET), { status: 400 }),
    ];
    const Broken = open(
      'Broken',
      { id: [id(), column('integer')] },
      onCreate((_c, _d, _k, row: any) => Promise.reject(faults[row.id])),
    );
    const { ask, reported } = await serve([Broken]);
    for (const key of faults.keys()) {
      const { status, text } = await ask('POST', '/broken', { id: key });
      expect([status, text]).toEqual([500, expect.not.stringMatching(/zq-|\.ts/)]);
    }
    expect(reported).toEqual(faults);
  });

  test('quotes neither a rule that threw, nor a context that did, nor the database', async () => {
    const fail = () => {
      throw new Error(SECRET);
    };
    const key = { id: [id(), column('integer')] };
    const Ruled = defineModel('Ruled', key, { decorators: [access(Allow.where(fail))] });
    const ruled = await (await serve([Ruled])).ask('GET', '/ruled');
    const context = await (await serve([Ruled], { context: fail })).ask('GET', '/ruled');
    const { ask, db } = await serve([open('Gone', key, afterRead(fail))], { backend: 'postgres' });
    await (db.adapter as any).execute(sql`DROP TABLE gone`);
    const gone = await ask('GET', '/gone');
    expect([ruled.status, context.status, gone.status]).toEqual([403, 500, 500]);
    expect(ruled.text + context.text + gone.text).not.toMatch(/zq-|gone|relation|select/i);
  });

  test('names no unlisted model that a cascade or a handler fails on', async () => {
    const key = [id(), column('integer')];
    const Shop = open(
      'Shop',
      { id: key },
      onCreate((_c, _d, _k, row: any) => row.id === 2 && ledger.create({ id: 2 })),
    );
    const Ledger = defineModel(
      'Ledger',
      { id: key, shop: [required(), belongsTo(() => Shop, { onDelete: 'cascade' })] },
      { decorators: [access({ create: Allow.all })] },
    );
    const { ask, db, reported } = await serve([Shop], { unlisted: [Ledger] });
    const ledger = db.repository<any>(Ledger);
    await ledger.create({ id: 1, shop: { id: 1 } });
    const answers = [await ask('DELETE', '/shop/1'), await ask('POST', '/shop', { id: 2 })];
    expect(answers.map(({ body }) => body.code)).toEqual(['FORBIDDEN', 'VALIDATION']);
    expect(answers.map(({ text }) => text).join()).not.toMatch(/ledger|shopId/i);
    expect(reported.map(({ message }) => message.includes('Ledger'))).toEqual([true, true]);
  });

  test('names no hidden field that the caller cannot write', async () => {
    const Account = open('Account', {
      id: [id(), column('integer')],
      pepper: [hidden(), required(), column('string')],
    });
    const { ask, reported } = await serve([Account]);
    const { status, text } = await ask('POST', '/account', { id: 1 });
    expect([status, text]).toEqual([422, expect.not.stringContaining('pepper')]);
    expect(reported).toMatchObject([{ errors: { pepper: {} } }]);
  });
});
