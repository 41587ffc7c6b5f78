import { Exclude } from 'class-transformer';
import { belongsTo, column, embedded, hasMany, hash, hidden, id, Model, model, ModelDefinitionError, Op } from 'decorm';
import { parseQuery, QueryError, transient } from 'decorm';
import { memory } from 'decorm/memory';
import fc from 'fast-check';
import { synced } from '../../../test/support/backends';

@model({ table: false })
class Address extends Model {
  @column('string') city;
  @hidden() @column('string') doorCode;
}

@model()
class Shop extends Model {
  @id() @column('integer') id;
  @column('string') name;
  @hash({ cost: 4 }) password;
  @embedded(() => Address) address;
  @hasMany(() => Item, { as: 'shop' }) items;
}

@model()
class Item extends Model {
  @id() @column('integer') id;
  @column('string') name;
  @column('string', { sortable: false }) blurb;
  @column('decimal', { scale: 2 }) price;
  @column('bigint') serial;
  @column('timestamp') added;
  @column('bytes') seal;
  @column('string', { array: true }) tags;
  @column('json') extra;
  @column('string', { codec: { encode: (url) => url.href, decode: (text) => new URL(text) } }) link;
  @hidden() @column('integer') cost;
  @Exclude() @column('string') token;
  @transient() draft;
  @belongsTo(() => Shop) shop;
  @hidden() @belongsTo(() => Shop) supplier;
  @belongsTo(() => Item) parent;
}

let shops, items;
beforeEach(async () => {
  const db = await synced(memory(), [Shop, Item]);
  [shops, items] = [db.repository(Shop), db.repository(Item)];
  await shops.createAll([
    { id: 1, name: 'North', password: 'secret', address: { city: 'Oslo', doorCode: '1' } },
    { id: 2, name: 'South' },
  ]);
  await items.createAll([
    { id: 1, name: 'Tea', price: '2.5', shopId: 1, tags: ['hot', 'dry'], serial: 2n ** 60n, extra: { eq: 1 } },
    {
      id: 2,
      name: 'tart',
      price: '4',
      shopId: 1,
      parentId: 1,
      added: new Date('2024-05-17T09:30Z'),
      seal: new Uint8Array([1]),
    },
    { id: 3, shopId: 2, parentId: 2, link: new URL('https://example.com/') },
  ]);
});

const idsFor = async (query, options = {}) =>
  (await items.find(parseQuery(Item, JSON.stringify(query), options))).map((item) => item.id);
const shown = async (query) => JSON.parse(JSON.stringify(await items.find(parseQuery(Item, query))));

describe('parseQuery', () => {
  test.each([
    [{ name: 'Tea' }, [1]],
    [{ name: null }, [3]],
    [{ name: { neq: null } }, [1, 2]],
    [{ name: { neq: 'Tea' } }, [2, 3]],
    [{ name: { exists: false } }, [3]],
    [{ name: { inq: ['Tea', null] } }, [1, 3]],
    [{ name: { nin: ['Tea', null] } }, [2]],
    [{ price: { gt: 2.5, lte: '4' } }, [2]],
    [{ price: { between: [1, 3] } }, [1]],
    [{ name: { like: 'T%' } }, [1]],
    [{ name: { ilike: 'T%', nlike: '%a' } }, [2]],
    [{ name: { nilike: 'T%' } }, [3]],
    [{ name: { or: [{ contains: 'ar' }, { not: { startsWith: '' } }] } }, [2, 3]],
    [{ or: [{ id: 1 }, { and: [{ shopId: 2 }, { not: { id: 1 } }] }], id: { lt: 9 } }, [1, 3]],
    [{ serial: String(2n ** 60n) }, [1]],
    [{ added: { gte: '2024-05-17T11:30:00+02:00' }, seal: 'AQ==' }, [2]],
    [{ tags: { includes: 'hot', overlaps: ['dry'] } }, [1]],
    [{ extra: { eq: { eq: 1 } } }, [1]],
    [{ link: 'https://example.com/' }, [3]],
    [{ 'shop.address.city': 'Oslo' }, [1, 2]],
    [{ shop: { has: { items: { every: { name: null } } } } }, [3]],
    [{ parent: null }, [1]],
  ])('reads the filter %j', async (where, ids) => {
    expect(await idsFor({ where })).toEqual(ids);
  });

  test('reads each form of order, fields and include', async () => {
    for (const order of ['shopId DESC, id desc', ['shop.name DESC', 'price DESC'], { id: 'DESC' }]) {
      expect(await idsFor({ order, skip: 1, limit: 2 })).toEqual([2, 1]);
    }
    for (const fields of ['id', ['id'], { id: true, name: false }])
      expect(await shown({ fields, limit: 1 })).toEqual([{ id: 1 }]);
    expect(Object.keys((await shown({ fields: { name: false } }))[0])).toEqual(
      expect.not.arrayContaining(['name', 'cost']),
    );
    for (const include of [
      { shop: 'items' },
      [{ shop: ['items'] }, 'parent'],
      { relation: 'shop', scope: { include: { items: true } } },
    ]) {
      expect((await shown({ include }))[0].shop.items).toHaveLength(2);
    }
    const scope = { fields: ['id'], recursive: 2, where: { id: { gt: 0 } } };
    const include = [
      { relation: 'parent', scope },
      { relation: 'shop', scope: { fields: [], withCount: 'items' } },
    ];
    expect(await shown({ where: { id: 3 }, fields: [], include })).toEqual([
      { parent: { id: 2, parent: { id: 1 } }, shop: { itemsCount: 1 } },
    ]);
  });

  test('reads queries for pages and aggregates', async () => {
    expect(await items.paginate(parseQuery(Item, { page: 2, size: 2 }, { for: 'paginate' }))).toMatchObject({
      total: 3,
      items: [{ id: 3 }],
    });
    const { next } = await items.scroll(parseQuery(Item, { size: 2 }, { for: 'scroll' }));
    expect((await items.scroll(parseQuery(Item, { after: next }, { for: 'scroll' }))).items).toMatchObject([{ id: 3 }]);
    const query = {
      groupBy: 'shop.name',
      compute: { rows: { count: true }, worth: { sum: 'price' }, names: { count: 'name', distinct: true } },
      having: { worth: { gt: 1 } },
      order: 'worth DESC',
    };
    expect(await items.aggregate(parseQuery(Item, query, { for: 'aggregate' }))).toEqual([
      { 'shop.name': 'North', rows: 2, worth: '6.50', names: 2 },
    ]);
  });

  test("gives a query that the server's own filter can be added to", async () => {
    const query = parseQuery(Item, { where: { or: [{ shopId: 1 }, { shopId: 2 }] } });
    expect(await items.pluck('id', { where: Op.and(query.where, { shopId: 2 }) })).toEqual([3]);
    for (const missing of [undefined, null, '']) expect(parseQuery(Item, missing)).toEqual({ limit: 1000 });
  });

  test('allows regexp only when the server does', async () => {
    const query = { where: { name: { regexp: '^t', flags: 'i' } } };
    expect(() => parseQuery(Item, query)).toThrow('"regexp" is not allowed');
    expect(await idsFor(query, { regexp: true })).toEqual([1, 2]);
  });

  test.each([
    { where: { cost: 1 } },
    { where: { cots: 1 } },
    { where: { draft: 1 } },
    { where: { token: { startsWith: 'a' } } },
    { order: 'tokn' },
    { where: { shop: { has: { password: { like: '$2%' } } } } },
    { where: { 'shop.password': { gt: '' } } },
    { where: { 'shop.address.doorCode': '1' } },
    { where: { supplier: { exists: true } } },
    { where: { 'supplier.name': 'North' } },
    { order: 'cost' },
    { order: { 'shop.password': 'asc' } },
    { fields: ['cost'] },
    { fields: { cost: false } },
    { include: 'supplier' },
    { include: { relation: 'shop', scope: { order: 'password' } } },
    { include: { shop: { relation: 'items', scope: { where: { cost: 1 } } } } },
  ])('answers %j as though the hidden name did not exist', (query) => {
    expect(() => parseQuery(Item, query)).toThrow(
      /^\w+ has no (field|relation) "\w+"\. (?!.*\b(cost|password|doorCode|supplier|token)\b)/,
    );
  });

  test.each([
    '{"where":',
    '[]',
    '{"where":{"__proto__":{"id":1}}}',
    '{"where":{"name":{"constructor":1}}}',
    '{"include":{"__proto__":true}}',
    ...[null, [], { name: {} }, { name: ['a'] }, { id: '1' }, { id: { gt: null } }, { id: { between: [1] } }].map(
      (where) => ({ where }),
    ),
    ...[
      { id: { like: '1' } },
      { name: { exists: 'yes' } },
      { name: { flags: 'i' } },
      { or: {} },
      { link: 'no url' },
    ].map((where) => ({ where })),
    ...['2024-02-30T00:00Z', '2024-05-17T09:30', 'yesterday', 5].map((added) => ({ where: { added } })),
    { where: { 'shop.address': { eq: { city: 'Oslo', doorCode: '1' } } } },
    { where: { shop: { some: {} } } },
    ...['id; DROP TABLE item', 'id ASC NULLS FIRST', 'blurb', 'tags', '', [1]].map((order) => ({ order })),
    ...[-1, 1.5, '1', null].map((limit) => ({ limit })),
    { include: ['shop', 'shop'] },
    { include: { relation: 'parent', scope: { recursive: true } } },
    { lock: 'update' },
    { maxIncluded: 1e9 },
    { page: 1 },
  ])('refuses %j', (query) => {
    expect(() => parseQuery(Item, query)).toThrow(QueryError);
  });

  test('refuses hidden fields in an aggregate, and suggests an operator', () => {
    for (const query of [
      { groupBy: 'cost' },
      { groupBy: 'token' },
      { compute: { most: { max: 'cost' } } },
      { groupBy: 'id', having: { cost: 1 } },
      { groupBy: 'blurb' },
    ]) {
      expect(() => parseQuery(Item, query, { for: 'aggregate' })).toThrow(QueryError);
    }
    expect(() => parseQuery(Item, { where: { id: { betwen: [1, 2] } } })).toThrow('Did you mean "between"?');
  });

  const nested = (count, wrap, start) => Array.from({ length: count }).reduce(wrap, start);
  const many = (count, item) => Array.from({ length: count }, () => item);
  test.each([
    ['levels of nesting', 8, (n) => ({ where: nested(n, (inner) => ({ not: inner }), { id: 1 }) })],
    ['levels of nesting', 8, (n) => ({ where: { id: nested(n, (inner) => ({ or: [inner] }), 1) } })],
    ['levels of nesting', 8, (n) => ({ where: nested(n, (inner) => ({ parent: { has: inner } }), {}) })],
    ['levels of nesting', 8, (n) => ({ include: nested(n, (inner) => ({ parent: inner }), true) })],
    ['levels of nesting', 8, (n) => ({ include: { relation: 'parent', scope: { recursive: n } } })],
    ['levels of nesting', 8, (n) => ({ order: `${'parent.'.repeat(n)}id` })],
    ['conditions', 100, (n) => ({ where: { or: many(n, { id: 1 }) } })],
    ['conditions', 100, (n) => ({ where: { or: many(n, { and: [] }) } })],
    ['conditions', 100, (n) => ({ order: many(n, 'id').join() })],
    ['items in a list', 1000, (n) => ({ where: { id: { inq: many(n, 1) } } })],
    ['rows in a page', 1000, (n) => ({ limit: n })],
    ['rows in a page', 1000, (n) => ({ include: { shop: { relation: 'items', scope: { limit: n } } } })],
    ['characters', 100_000, (n) => '{}'.padEnd(n)],
  ])('takes as many %s as %d, and no more', async (unit, most, queryOf) => {
    await items.find(parseQuery(Item, queryOf(most)));
    expect(() => parseQuery(Item, queryOf(most + 1))).toThrow(`at most ${most} ${unit}`);
    expect(() => parseQuery(Item, queryOf(200_000))).toThrow(QueryError);
  });

  test("takes the server's limits, and holds a result to its included rows", async () => {
    expect(await idsFor({}, { limits: { pageSize: 2 } })).toEqual([1, 2]);
    await expect(idsFor({ include: { shop: 'items' } }, { limits: { includedRows: 7 } })).rejects.toThrow(
      'may include 7 related rows',
    );
    expect(() => parseQuery(Item, {}, { limits: { depth: NaN } })).toThrow(ModelDefinitionError);
  });

  test('answers any JSON with rows or a QueryError', async () => {
    const word = fc.constantFrom(
      ...'id name price added tags extra link shop items parent shop.address and or not has some eq neq gt inq between'.split(
        ' ',
      ),
      ...'like includes exists regexp flags relation scope where order fields include limit recursive __proto__'.split(
        ' ',
      ),
    );
    const { json } = fc.letrec((tie) => ({
      json: fc.oneof(
        { maxDepth: 4 },
        fc.oneof(word, fc.constantFrom(null, true, 1, -1.5, '\0')),
        fc.array(tie('json'), { maxLength: 2 }),
        fc.dictionary(word, tie('json'), { minKeys: 1, maxKeys: 2 }),
      ),
    }));
    const option = fc.constantFrom('where', 'where', 'where', 'order', 'fields', 'include', 'withCount');
    const property = fc.asyncProperty(option, json, (name, value) =>
      idsFor({ [name]: value }, { regexp: true }).then(Array.isArray, (error) =>
        expect(error).toBeInstanceOf(QueryError),
      ),
    );
    await fc.assert(property, { seed: 1, numRuns: 3000 });
  });
});
