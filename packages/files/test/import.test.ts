import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { belongsTo, column, generated, hash, id, min, Model, model, onCreate, required, trim, unique } from 'decorm';
import { verifyHash, version } from 'decorm';
import { importFile } from 'decorm/files';
import { BACKENDS, emptyAdapter, synced, temporaryFolder } from '../../../test/support/backends';

@model()
class Product extends Model {
  @id() @generated() id!: number;
  @required() @unique() @column('string') name!: string;
  @column('decimal', { precision: 10, scale: 3 }) unitPrice?: string;
  @column('boolean') inStock?: boolean;
  @column('date') since?: string;
  @column('timestamp') seenAt?: Date;
  @min(0) @column('integer') count?: number;
  @column('json') extra?: unknown;
}

function fileOf(content, name = 'rows.csv') {
  const path = join(temporaryFolder(), name);
  writeFileSync(path, content);
  return path;
}

const repositoryOf = async (modelClass, backend = 'memory'): Promise<any> =>
  (await synced(emptyAdapter[backend](), [modelClass])).repository(modelClass);

async function imported(content, options = {}, name = undefined) {
  const products = await repositoryOf(Product);
  await importFile(products, fileOf(content, name), options);
  return products.find();
}

describe('a file as people save it gives the rows of a clean one', () => {
  const CLEAN = 'name,unitPrice,inStock,since\nCafé €,1234.5,true,2025-03-24\nTea,0.25,false,2025-03-04\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  test.each<any>([
    ['nothing odd', CLEAN],
    ['a byte-order mark', `\ufeff${CLEAN}`],
    ['UTF-16', utf16(`\ufeff${CLEAN}`)],
    ['UTF-16 without a mark', utf16(CLEAN)],
    ['big-endian UTF-16', utf16(`\ufeff${CLEAN}`).swap16()],
    ['Windows-1252', Buffer.from(CLEAN.replace('€', '\x80'), 'latin1')],
    ['tabs', CLEAN.replaceAll(',', '\t')],
    ['semicolons and decimal commas', CLEAN.replaceAll(',', ';').replace('1234.5', '1.234,5').replace('0.25', '0,25')],
    ["Excel's line that names the delimiter", `sep=;\n${CLEAN.replaceAll(',', ';')}`],
    ['thousands', CLEAN.replace('1234.5', '"1,234.50"')],
    ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['CR', CLEAN.replaceAll('\n', '\r')],
    ['no last line end', CLEAN.trim()],
    ['blank rows', `\n${CLEAN.replaceAll('\n', '\n,,,\n\n')}`],
    ['a title', `Price list,,,\n"Printed, at last"\n\n${CLEAN}`],
    ['other headings', CLEAN.replace(/.*/, 'NAME,Unit Price,in_stock, Since ')],
    ['spaces after the commas', CLEAN.replaceAll(',', ', ')],
    ['quotes everywhere', CLEAN.replace(/[^,\n]+/g, '"$&"')],
    ['an empty last column', CLEAN.replaceAll('\n', ',\n')],
    ['yes and no', CLEAN.replace('true', 'Yes').replace('false', 'NO')],
    ['days first', CLEAN.replace(/2025-(..)-(..)/g, '$2/$1/2025')],
    ['months first', CLEAN.replace(/2025-(..)-(..)/g, '$1/$2/2025')],
    ['named months', CLEAN.replace('2025-03-24', '24 March 2025').replace('2025-03-04', '"Mar 4, 2025"')],
  ])('with %s', async (_, content) => {
    expect(await imported(content)).toMatchObject([
      { name: 'Café €', unitPrice: '1234.500', inStock: true, since: '2025-03-24' },
      { name: 'Tea', unitPrice: '0.250', inStock: false, since: '2025-03-04' },
    ]);
  });

  test('a later cell of the column settles an earlier one, however far apart', async () => {
    const lines = Array.from({ length: 5000 }, (_, i) => `n${i},03/04/2025`);
    const rows = await imported(['name,since', ...lines, 'last,13/04/2025'].join('\n'));
    expect([rows.length, rows[0].since]).toEqual([5001, '2025-04-03']);
  });

  test.each([
    ['2025-03-04 09:30', '09:30:00.000'],
    ['2025-03-04T09:30:00.123+05:45', '03:45:00.123'],
    ['4 Mar 2025 12:05 AM', '00:05:00.000'],
  ])('the time %s', async (text, time) => {
    expect((await imported(`name,seenAt\na,${text}`))[0].seenAt).toEqual(new Date(`2025-03-04T${time}Z`));
  });
});

test.each<any>([
  ['since', '03/04/2025', '--date-order', { dateOrder: 'mdy' }, '2025-03-04'],
  ['since', '24 Mar 49', '--years-from', { yearsFrom: 1950 }, '2049-03-24'],
  ['unitPrice', '"1,234"', '--decimal', { decimal: ',' }, '1.234'],
  ['unitPrice', '"1,234"', '--decimal', { decimal: '.' }, '1234.000'],
])('an ambiguous %s of %s stops and names %s', async (field, cell, flag, options, value) => {
  const text = `name,${field}\na,${cell}`;
  await expect(imported(text)).rejects.toThrow(new RegExp(`line 2, column 2.*ambiguous.*${flag}`));
  expect((await imported(text, options))[0][field]).toBe(value);
});

test.each<any>([
  ['a misspelt heading', 'csv', 'name,cuont\na,1', /line 1, column 2: .*Did you mean "count"/],
  ['a heading twice', 'csv', 'name,Name\na,b', /line 1, column 2: .*same field/],
  ['no header', 'csv', 'a,1\nb,2', /no header/],
  ['a cell too many', 'csv', 'name,count\na,1,2', /line 2, column 3: .*no heading/],
  ['a row cut short', 'csv', 'name,count\na,1\nb', /line 3, column 2: .*cut off/],
  ['an open quote', 'csv', 'name,count\na,1\n"b,2\nc,3', /line 3, column 1: A quote opens/],
  [
    'a broken rule after a cell of two lines',
    'csv',
    'name,count\n"a\nb",1\nc,-1',
    /line 4, column 2 \(count\): .*at least 0/,
  ],
  ['a duplicate', 'csv', 'count,name\n1,a\n2,a', /line 3, column 2 \(name\): .*same name/],
  ['a fraction for an integer', 'csv', 'name,count\na,1.5', /line 2, column 2.*whole number/],
  ['a number that a spreadsheet rounded', 'csv', 'name,count\na,1.2E+5', /line 2, column 2.*lost digits/],
  ['a day that is not', 'csv', 'name,since\na,2025-02-30', /line 2, column 2.*day of the calendar/],
  ['damaged UTF-8', 'csv', Buffer.concat([Buffer.from('name\né\n'), Buffer.of(0xff)]), /line 3: .*not UTF-8/],
  ['a workbook', 'csv', Buffer.from('504b030400', 'hex'), /spreadsheet/],
  ['a row past the limit', 'csv', `name\n"${'x'.repeat(17 * 2 ** 20)}`, /line 2.*16 MiB/],
  ['an unknown extension', 'dat', 'name\na', /--format/],
  ['broken JSON', 'json', '[\n{"name": "a"},\n{"name" "b"}]', /line 3, column 9: This is not JSON/],
  ['JSON cut off', 'json', '[{"name": "a"},', /line 1, column 16: .*cut off/],
  ['an unknown key', 'jsonl', '{"name":"a"}\n{"name":"b","nope":1}', /line 2, column 20 \(nope\)/],
  ['a key that is a prototype', 'jsonl', '{"name":"a","__proto__":{"count":1}}', /line 1.*__proto__/],
  ['nesting past the limit', 'jsonl', `{"name":"a","extra":${'['.repeat(1e5)}`, /line 1.*100 levels/],
  ['nesting past the limit in a cell', 'csv', `name,extra\na,${'['.repeat(1e5)}${']'.repeat(1e5)}`, /line 2, column 2/],
])('a file with %s is refused, and says where', async (_, extension, content, message) => {
  const products = await repositoryOf(Product);
  await expect(importFile(products, fileOf(content, `rows.${extension}`))).rejects.toThrow(message);
  expect(await products.count()).toBe(0);
});

test("JSON's numbers keep all their digits, and a stream may split a character", async () => {
  @model()
  class Count extends Model {
    @id() @column('bigint') id!: bigint;
    @column('decimal') share!: string;
    @column('string') name!: string;
  }
  const counts = await repositoryOf(Count);
  const bytes = Buffer.from('[{"id": 9007199254740993, "share": 0.12345678901234567891, "name": "é}"}]');
  await importFile(counts, Readable.from([...bytes].map((byte) => Buffer.of(byte))), { format: 'json' });
  expect(await counts.find()).toMatchObject([{ id: 9007199254740993n, share: '0.12345678901234567891', name: 'é}' }]);
});

describe.each(BACKENDS)('on %s', (backend) => {
  const many = (count, row) => Array.from({ length: count }, (_, i) => row(i + 1)).join('\n');

  test('a fault in a later batch undoes the earlier ones, as a dry run undoes all', async () => {
    const products = await repositoryOf(Product, backend);
    const good = `name\n${many(2500, (i) => `n${i}`)}`;
    await expect(importFile(products, fileOf(`${good}\nn1`))).rejects.toMatchObject({
      line: 2502,
      column: 1,
      fields: ['name'],
    });
    expect(await importFile(products, fileOf(good), { dryRun: true })).toEqual({ rows: 2500, warnings: [] });
    expect(await products.count()).toBe(0);
  });

  test('an upsert changes only the columns that the file has', async () => {
    const products = await repositoryOf(Product, backend);
    await products.create({ name: 'a', count: 1, inStock: true, since: '2025-01-01' });
    await importFile(products, fileOf('name,count,since\na,2,\nb,3,'), { upsert: ['name'] });
    expect(await products.find()).toMatchObject([
      { name: 'a', count: 2, inStock: true, since: null },
      { name: 'b', count: 3 },
    ]);
  });

  test('rows that come with keys leave the numbering after them', async () => {
    const products = await repositoryOf(Product, backend);
    await importFile(products, fileOf('id,name\n1,a\n7,b'));
    expect((await products.create({ name: 'c' })).id).toBe(8);
  });

  test('transforms, handlers and hashing run, and hashes can be taken as they are', async () => {
    @model()
    class User extends Model {
      @id() @column('integer') id!: number;
      @trim() @column('string') name!: string;
      @hash({ cost: 4 }) password!: string;
      @column('string') @onCreate((_context, _data, key, user) => void (user[key] = 'filled')) note!: string;
      @version() version!: number;
    }
    const users = await repositoryOf(User, backend);
    await importFile(users, fileOf('id,name,password,version\n1,"Ada ",secret,9'));
    const ada = await users.read(1);
    expect([ada.name, ada.note, ada.version, await verifyHash(ada, 'password', 'secret')]).toEqual([
      'Ada',
      'filled',
      1,
      true,
    ]);

    await importFile(users, fileOf(`id,password\n2,${ada.password}`), { hashed: true });
    expect((await users.read(2)).password).toBe(ada.password);
    const { warnings } = await importFile(users, fileOf(`id,password\n3,${ada.password}`));
    expect(warnings).toEqual([expect.stringContaining('--hashed')]);
    await expect(importFile(users, fileOf('id,password\n4,plain'), { hashed: true })).rejects.toThrow(
      /line 2, column 2/,
    );
  });

  test('a row may refer to one much further down', async () => {
    @model()
    class Node extends Model {
      @id() @column('integer') id!: number;
      @belongsTo(() => Node) parent?: object;
    }
    const nodes = await repositoryOf(Node, backend);
    await importFile(nodes, fileOf(`id,parentId\n${many(2100, (i) => `${i},${i < 2100 ? i + 1 : ''}`)}`));
    expect(await nodes.count()).toBe(2100);
    await expect(importFile(nodes, fileOf('id,parentId\n9000,1\n9001,9999'))).rejects.toThrow(/line 3/);
  });
});

test.each([
  ['rows.json', '[{"name":"a","extra":9007199254740993}]'],
  ['rows.jsonl', '{"name":"a","extra":{"ids":[1,0.12345678901234567890123]}}'],
  ['rows.csv', 'name,extra\na,"{""id"":12345678901234567168}"'],
])('a number that JSON would round is refused, in %s', async (name, content) => {
  await expect(imported(content, {}, name)).rejects.toThrow(/too long to be exact/);
});

test('long numbers that lose nothing are kept', async () => {
  const extra =
    '[9007199254740991, 0.10000000000000001, 1000000000000000000000, "9007199254740993", 1.50000000000000000]';
  const [product] = await imported(`{"name":"a","extra":${extra}}`, {}, 'rows.jsonl');
  expect(product.extra).toEqual([2 ** 53 - 1, 0.1, 1e21, '9007199254740993', 1.5]);
});
