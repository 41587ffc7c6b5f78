import { lstatSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  belongsTo,
  column,
  defineModel,
  generated,
  id,
  MigrationError,
  Model,
  model,
  ModelDefinitionError,
} from 'decorm';
import { required, unique, version } from 'decorm';
import { connect } from 'decorm/connect';
import { jsonFile } from 'decorm/files';
import { conformanceCases } from 'decorm/testing';
import { open, synced, temporaryFolder } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';

const newPath = () => join(temporaryFolder(), 'db.json');

describe('conformance', () => {
  for (const { name, run } of conformanceCases({ adapter: () => jsonFile(newPath()) })) test(name, run);
});

@model()
class Shop extends Model {
  @id() @column('string') code!: string;
}

@model()
class Tea extends Model {
  @id() @generated('increment') id!: number;
  @required() @unique() @column('string') name!: string;
  @column('decimal', { precision: 6, scale: 2 }) unitPrice?: string;
  @column('bigint') sold?: bigint;
  @column('timestamp') picked?: Date;
  @column('bytes') photo?: Uint8Array;
  @column('json') notes?: any;
  @column('string', { array: true }) tags?: string[];
  @belongsTo(() => Shop) shop?: Shop;
  @version() version!: number;
}

// Never write the fixture anew: it is what version 1 wrote.
const FIXTURE = join(__dirname, 'fixtures/json-file-1.json');
const SENCHA = {
  id: 1,
  name: 'Sencha é',
  unitPrice: '4.50',
  sold: 2n ** 60n,
  picked: new Date(1e12),
  photo: Uint8Array.of(255),
  notes: { a: [1] },
  tags: ['green'],
  shopId: 'a',
  version: 1,
};

function edited(edit: (text: string) => string | Buffer = (text) => text) {
  const path = newPath();
  writeFileSync(path, edit(readFileSync(FIXTURE, 'utf8')));
  const db = open(jsonFile(path), [Shop, Tea], { onError() {} });
  return { path, db, teas: db.repository(Tea) };
}

const withRow = (row) => (text) => text.replace(/(\{ "id": 1, .*\})\n/, `$1,\n      ${row}\n`);
const ROW_LINE = 10;

test('what is written is version 1, to the byte', async () => {
  const path = newPath();
  const db = await synced(jsonFile(path), [Tea, Shop]);
  await db.repository(Shop).create({ code: 'a' });
  await db.repository(Tea).createAll([SENCHA, { name: 'Gone' }]);
  await db.repository(Tea).delete(2);
  expect(readFileSync(path, 'utf8')).toBe(readFileSync(FIXTURE, 'utf8'));
});

test('a write changes only its own lines, and one that changes nothing leaves the file alone', async () => {
  const { path, db, teas } = edited();
  expect((await teas.createAll([{ name: 'B' }, { name: 'C' }])).map(({ id }) => id)).toEqual([3, 4]);
  const [before, { ino }] = [readFileSync(path, 'utf8').split('\n'), lstatSync(path)];
  await db.syncSchema();
  await db.transaction(() => teas.delete(1).then(() => teas.read(1))).catch(() => undefined);
  expect(lstatSync(path).ino).toBe(ino);
  await teas.patch(3, { name: 'b' });
  const changed = readFileSync(path, 'utf8')
    .split('\n')
    .filter((line, i) => line !== before[i]);
  expect(changed).toEqual([expect.stringContaining('"name": "b"')]);
});

test.each([
  ['as it was written', (text) => text],
  ['with a byte-order mark and CRLF', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['in UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['in big-endian UTF-16 without a mark', (text) => Buffer.from(text, 'utf16le').swap16()],
  ['in Windows-1252', (text) => Buffer.from(text, 'latin1')],
  ['formatted anew', (text) => JSON.stringify(JSON.parse(text), undefined, '\t')],
])('a file opens %s', async (_how, edit) => {
  const { teas, path } = edited(edit);
  expect(await teas.find()).toEqual([SENCHA]);
  await teas.patch(1, { name: 'Gyokuro é' });
  expect(JSON.parse(readFileSync(path, 'utf8')).tables.tea[0].name).toBe('Gyokuro é');
});

test('a row that is typed in may leave columns out, and spell values as a person would', async () => {
  const { teas } = edited(
    withRow('{ "name": "Assam", "unit_price": 3.5, "sold": 7, "picked": "2025-03-04T10:30+01:00" }'),
  );
  const picked = new Date('2025-03-04T09:30Z');
  expect(await teas.read(3)).toMatchObject({ unitPrice: '3.50', sold: 7n, picked, photo: null, version: 1 });
  expect(await teas.create({ name: 'Next' })).toMatchObject({ id: 4 });
});

test.each([
  [withRow('{ "name": "A" "sold": 1 }'), ROW_LINE, /not JSON: comma expected/],
  [withRow('<<<<<<< HEAD'), ROW_LINE, /not JSON/],
  [withRow('{ "name": "A", "name": "B" }'), ROW_LINE, /that key twice/],
  [withRow('{ "name": "A", "sold": 9007199254740993 }'), ROW_LINE, /Put it in quotes/],
  [withRow('{ "name": "A", "unitPrice": "1" }'), ROW_LINE, /no column "unitPrice". Did you mean "unit_price"/],
  [withRow('{ "name": 5 }'), ROW_LINE, /name must be a string/],
  [withRow('{ "name": "A", "picked": "2025-02-30T00:00Z" }'), ROW_LINE, /picked must be a time/],
  [withRow('{ "name": "A", "picked": "2025-02-03 09:00" }'), ROW_LINE, /with its offset/],
  [withRow('{ "name": "A", "photo": "?" }'), ROW_LINE, /photo must be base64/],
  [withRow('{ "sold": 1 }'), ROW_LINE, /name is required/],
  [withRow('{ "name": "A", "shop_id": "none" }'), ROW_LINE, /no existing Shop/],
  [withRow('{ "id": 1, "name": "A" }'), ROW_LINE - 1, /same id/],
  [withRow('7'), ROW_LINE, /must be an object/],
  [withRow(`{ "name": "A", "notes": ${'['.repeat(100_000)} }`), ROW_LINE, /levels deep/],
  [(text) => text.slice(0, text.indexOf('Sencha')), ROW_LINE - 1, /not JSON/],
  [(text) => text.replace('"tea": [', '"teas": ['), ROW_LINE - 2, /no table "teas"/],
  [(text) => text.replace('"version": 1,', '"version": 1, "comment": "mine",'), 3, /would drop "comment"/],
  [(text) => text.replace('"type":"string"', '"type":"text"'), 13, /schema is malformed/],
  [() => '{ "name": "my-app" }', 1, /no database of jsonFile/],
])('a corrupt file gives its line and is never overwritten: %#', async (edit, line, reason) => {
  const { path, db, teas } = edited(edit);
  const before = readFileSync(path);
  for (const call of [() => teas.count(), () => db.syncSchema(), () => teas.create({ name: 'New' })]) {
    const error = await call().catch((failure) => failure);
    expect(error).toMatchObject({ code: 'STORAGE_DAMAGED', line, message: expect.stringMatching(reason) });
    expect(error.message).toContain(`${path}, line ${line}`);
  }
  expect([readFileSync(path), readdirSync(join(path, '..'))]).toEqual([before, ['db.json']]);
});

test('a later version is refused', async () => {
  const { db } = edited((text) => text.replace('"version": 1,', '"version": 2,'));
  await expect(db.syncSchema()).rejects.toMatchObject({ code: 'STORAGE_TOO_NEW' });
});

test('edits are seen while the file is open, also of the same size, and a fault lasts until it is mended', async () => {
  const { path, teas } = edited();
  const [text, live] = [readFileSync(path, 'utf8'), teas.watch()];
  for (const name of ['Sencha', 'Bancha', 'Matcha', 'Sencha']) {
    writeFileSync(path, text.replace('Sencha', name));
    expect(await teas.pluck('name')).toEqual([`${name} é`]);
  }
  writeFileSync(path, `${text}}`);
  await eventually(() => expect(live.error).toMatchObject({ code: 'STORAGE_DAMAGED' }));
  writeFileSync(path, text.replace('Sencha', 'Mended'));
  await eventually(() => expect(live.current).toMatchObject([{ name: 'Mended é' }]));
  rmSync(path);
  await expect(teas.count()).rejects.toThrow(/syncSchema/);
});

test('an edit that is saved during a transaction is not overwritten', async () => {
  const { path, db, teas } = edited();
  const writing = db.transaction(async () => {
    await teas.create({ name: 'Ours' });
    writeFileSync(path, readFileSync(path, 'utf8').replace('Sencha', 'Theirs'));
  });
  await expect(writing).rejects.toMatchObject({ retryable: true });
  expect(await teas.pluck('name')).toEqual(['Theirs é']);
});

test('a value of a type that the file does not have is refused, since it could not be read again', async () => {
  const { path } = edited();
  const Changed = defineModel('Tea', { id: [id(), column('integer')], sold: [column('string')] });
  await expect(open(jsonFile(path)).repository(Changed).patch(1, { sold: 'many' })).rejects.toThrow(MigrationError);
  expect(readFileSync(path, 'utf8')).toBe(readFileSync(FIXTURE, 'utf8'));
});

test('a link stays a link, and shares the lock of its file', async () => {
  const { path, teas } = edited();
  const link = join(temporaryFolder(), 'link.json');
  symlinkSync(path, link);
  const both = [teas, open(jsonFile(link)).repository(Tea)];
  await Promise.all(both.flatMap((one, i) => [1, 2, 3, 4, 5].map((n) => one.create({ name: `${i} ${n}` }))));
  expect([await teas.count(), lstatSync(link).isSymbolicLink()]).toEqual([11, true]);
});

test('connect takes file: with a path or as a URL, and folders are made', async () => {
  const path = join(temporaryFolder(), 'a b', 'db.json');
  for (const [position, url] of [`file:${path}`, pathToFileURL(path).href].entries()) {
    const db = await connect(url, { models: [Shop] });
    await db.syncSchema();
    await db.repository(Shop).create({ code: url });
    expect(await db.repository(Shop).count()).toBe(position + 1);
    await db.close();
  }
});

test('what cannot be a file is refused', async () => {
  for (const path of [undefined, '', 7]) expect(() => jsonFile(path as any)).toThrow(ModelDefinitionError);
  await expect(open(jsonFile(temporaryFolder()), [Shop]).syncSchema()).rejects.toThrow(/it is a folder/);
});
