import { createHash } from 'node:crypto';
import { createReadStream, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import {
  access,
  afterUpdate,
  Allow,
  Attachment,
  attachment,
  belongsTo,
  column,
  Database,
  defineModel,
  deletedAt,
} from 'decorm';
import {
  encrypted,
  generated,
  id,
  Model,
  model,
  ModelDefinitionError,
  NotFoundError,
  onCreate,
  Op,
  Repository,
} from 'decorm';
import { required, TransactionError, unique, UniqueViolationError, UnsupportedError, ValidationError } from 'decorm';
import { attachmentStore } from 'decorm/files';
import { cached } from 'decorm/layers';
import { memory } from 'decorm/memory';
import { sql } from 'decorm/sql';
import { sandbox } from 'decorm/testing';
import { BACKENDS, emptyAdapter, synced, temporaryFolder } from '../../../test/support/backends';
import { listen, serve } from '../../http/test/serve';

@model()
class Folder extends Model {
  @id() @generated('increment') id!: number;
}

@model()
class Paper extends Model {
  @id() @generated('increment') id!: number;
  @unique() @column('string') code?: string;
  @attachment({ maxSize: 100_000 }) scan?: Attachment;
  @attachment({ types: ['image/*', 'application/pdf'] }) cover?: Attachment;
  @belongsTo(() => Folder, { onDelete: 'cascade' }) folder?: Folder;

  @afterUpdate()
  mayFail() {
    if (this.code === 'fails') throw new RangeError();
  }
}

@model()
class Letter extends Model {
  @id() @generated('increment') id!: number;
  @required() @attachment() scan!: Attachment;
  @deletedAt() deletedAt?: Date;
}

const file = (content, name = 'a.txt') => ({ name, content });
const streamOf = (...chunks) => Readable.from(chunks);

async function setUp(adapter: any = memory(), models: any[] = [Folder, Paper, Letter], options = {}) {
  const root = temporaryFolder();
  const db = await synced(adapter, models, { attachments: attachmentStore.directory(root), ...options });
  const paths = () =>
    readdirSync(root, { recursive: true, encoding: 'utf8' })
      .filter((path) => path.length > 2)
      .map((path) => join(root, path));
  const stored = () =>
    paths()
      .map((path) => readFileSync(path, 'utf8'))
      .sort();
  return { db, root, paths, stored, papers: db.repository(Paper) as any };
}

describe.each(BACKENDS)('on %s', (backend) => {
  const start = () => setUp(emptyAdapter[backend]());

  test('every kind of content is stored, and read back in every way', async () => {
    const { papers } = await start();
    const bytes = new TextEncoder().encode('thé');
    const inputs = [
      bytes,
      'thé',
      bytes.buffer,
      streamOf('t', bytes.subarray(1)),
      new Blob([bytes]),
      new Blob([bytes]).stream(),
    ].map((one) => file(one));
    await papers.createAll([...inputs, new File([bytes], 'a.txt')].map((scan) => ({ scan })));
    const digest = createHash('sha256').update(bytes).digest('hex');
    for await (const { scan, cover } of papers.stream()) {
      expect([scan instanceof Attachment, cover]).toEqual([true, null]);
      expect(JSON.parse(JSON.stringify(scan))).toEqual({
        id: scan.id,
        name: 'a.txt',
        type: 'text/plain',
        size: 4,
        digest,
      });
      expect([await scan.bytes(), await scan.text(), await scan.base64(), await text(scan.stream())]).toEqual([
        bytes,
        'thé',
        'dGjDqQ==',
        'thé',
      ]);
    }
    expect(await (await papers.pluck('scan'))[6].text()).toBe('thé');
  });

  test('the file follows the row through every way to write', async () => {
    const { db, papers, stored } = await start();
    const paper = await papers.create({ code: 'a', scan: file('1'), folder: {} });
    const steps = [
      [['1'], () => papers.update(Object.assign(paper, { code: 'b' }))],
      [['2'], () => papers.patch(1, { scan: file(streamOf('2')) })],
      [['3'], () => papers.modify(1, (one) => void (one.scan = file(streamOf('3'))))],
      [['4'], () => papers.upsert({ code: 'b', scan: file(streamOf('4')) }, { on: 'code' })],
      [['4', '5'], () => papers.upsertAll([{ code: 'c', scan: file(streamOf('5')) }], { on: 'code' })],
      [['6', '6'], () => papers.updateWhere(Op.all, { scan: file(streamOf('6')) })],
      [['6', '6', '6'], async () => papers.create({ code: 'd', scan: (await papers.read(1)).scan })],
      [['6', '6'], () => papers.replace({ id: 2, code: 'c' })],
      [['6'], () => db.repository(Folder).delete(1)],
      [['6', '7'], () => papers.patch(2, { cover: file('7', 'a.png') })],
      [['7'], () => papers.deleteWhere({ code: 'd' })],
      [[], () => papers.patch(2, { cover: null })],
    ];
    for (const [contents, write] of steps as any) {
      await write();
      expect(stored()).toEqual(contents);
      const held = (await papers.find()).flatMap(({ scan, cover }) => [scan, cover]).filter(Boolean);
      expect((await Promise.all(held.map((one) => one.text()))).sort()).toEqual(contents);
    }
    await expect(paper.scan.text()).rejects.toThrow(NotFoundError);
  });

  test('a failed write or a rollback leaves no new file, and keeps the old one', async () => {
    const { db, papers, stored } = await start();
    await papers.create({ code: 'a', scan: file('old') });
    const failures = [
      [UniqueViolationError, () => papers.createAll([{ scan: file('new') }, { code: 'a', scan: file('new') }])],
      [ValidationError, () => papers.create({ code: 7, scan: file('new') })],
      [NotFoundError, () => papers.patch(9, { scan: file('new') })],
      [RangeError, () => papers.patch(1, { code: 'fails', scan: file('new') })],
      [NotFoundError, () => db.transaction(() => papers.delete(1).then(() => papers.read(1)))],
    ];
    for (const [Failure, write] of failures as any) {
      await expect(write()).rejects.toThrow(Failure);
      expect(stored()).toEqual(['old']);
    }
  });

  test('the old file goes only at the commit, and a savepoint is undone alone', async () => {
    const { db, papers, stored } = await start();
    const [first] = await papers.createAll([{ scan: file('a') }, { scan: file('b') }]);
    await db.transaction(async () => {
      await papers.patch(1, { scan: file('a2') });
      await papers.patch(1, { scan: file('a3') });
      await expect(db.transaction(() => papers.patch(2, { code: 'fails', scan: file('b2') }))).rejects.toThrow(
        RangeError,
      );
      await expect(papers.patch(2, { scan: file(streamOf('x'.repeat(100_001))) })).rejects.toThrow(ValidationError);
      expect(await first.scan.text()).toBe('a');
    });
    expect(stored()).toEqual(['a3', 'b']);
  });

  test('a soft delete keeps the file, and a purge removes it', async () => {
    const { db, stored } = await start();
    const letters = db.repository(Letter);
    await expect(letters.create({})).rejects.toThrow(/scan is required/);
    await letters.create({ scan: file('a') });
    await letters.delete(1);
    expect(await (await letters.restore(1)).scan.text()).toBe('a');
    await letters.delete(1);
    await letters.purge(1);
    expect(stored()).toEqual([]);
  });

  test('of many who replace a file at once, only the last one stays', async () => {
    const { papers, stored } = await start();
    const contents = [1, 2, 3, 4, 5, 6].map(String);
    await Promise.all(contents.map((one) => papers.upsert({ code: 'a', scan: file(streamOf(one)) }, { on: 'code' })));
    expect(stored()).toEqual([await (await papers.findOne()).scan.text()]);
  });

  test('a slow upload keeps no other write waiting', async () => {
    const { papers } = await start();
    await papers.create({ code: 'a' });
    async function* slow() {
      yield 'a';
      await meanwhile;
    }
    const upload = papers.patch(1, { scan: file(slow()) });
    const meanwhile = new Promise(setImmediate).then(() => papers.patch(1, { code: 'b' }));
    expect(await upload).toMatchObject({ code: 'b', scan: { size: 1 } });
  });

  test('a sandbox leaves the files as they were', async () => {
    const { db, papers, stored } = await start();
    await papers.create({ scan: file('old') });
    await sandbox(db, async () => expect(await (await papers.patch(1, { scan: file('new') })).scan.text()).toBe('new'));
    expect(stored()).toEqual(['old']);
  });

  test.each(['replaces', 'deletes'])('a sandbox in a transaction keeps the file of a row that it %s', async (what) => {
    const { db, papers, stored } = await start();
    await papers.create({ scan: file('old') });
    const change = () => (what === 'deletes' ? papers.delete(1) : papers.patch(1, { scan: file('new') }));
    for (const work of [change, () => db.transaction(change)]) {
      await db.transaction(() => sandbox(db, work));
      expect([stored(), await (await papers.read(1)).scan.text()]).toEqual([['old'], 'old']);
    }
  });
});

test('limits hold, and an endless stream is refused at its limit', async () => {
  const { papers, stored } = await setUp();
  function* endless() {
    for (;;) yield Buffer.alloc(1000);
  }
  const used = streamOf('a');
  await papers.create({ code: 7, scan: file(used) }).catch(() => undefined);
  const [piped, unread] = [new Blob(['a']).stream(), streamOf('a')];
  await piped.pipeTo(new WritableStream());
  const refused = [
    ['scan', 'type', file(piped)],
    ['scan', 'name', file(unread, '')],
    ['scan', 'maxSize', file(new Uint8Array(100_001))],
    ['scan', 'maxSize', file(Readable.from(endless()))],
    ['cover', 'types', file('a')],
    ['cover', 'types', { ...file('a', 'a.png'), type: 'text/html' }],
    ['scan', 'types', { ...file('a'), type: 'text/plain\r\nSet-Cookie: a' }],
    ...['', '..', 'a/', 'a\n', 'é'.repeat(128)].map((name) => ['scan', 'name', file('a', name)]),
    ...['a.txt', { name: 'a' }, { content: 'a' }, file(7), file(streamOf({})), file(used)].map((value) => [
      'scan',
      'type',
      value,
    ]),
  ];
  for (const [field, rule, value] of refused as any)
    await expect(papers.create({ [field]: value })).rejects.toMatchObject({
      errors: { [field]: { [rule]: expect.any(String) } },
    });
  const missing = file(createReadStream(join(temporaryFolder(), 'none')));
  await expect(papers.createAll([{ scan: file('a') }, { scan: missing }])).rejects.toMatchObject({ code: 'ENOENT' });
  expect([await papers.count(), stored(), unread.destroyed]).toEqual([0, [], true]);
  expect(await papers.create({ cover: { ...file('a'), type: 'Image/PNG; a=b' } })).toMatchObject({
    cover: { type: 'image/png' },
  });
});

test('a request that is too large can still be answered', async () => {
  const { papers } = await setUp();
  const { url } = await listen(async (request, response) => {
    response.end(
      await papers.create({ scan: file(request) }).then(
        ({ scan }) => `${scan.size}`,
        ({ code }) => code,
      ),
    );
  });
  const post = async (size) => (await fetch(url, { method: 'POST', body: Buffer.alloc(size) })).text();
  expect([await post(100_000), await post(5_000_000), await post(1)]).toEqual(['100000', 'VALIDATION', '1']);
});

test('no name, forged id or link reaches outside the store', async () => {
  const { db, papers, root, paths } = await setUp(emptyAdapter.sqlite());
  const outside = join(temporaryFolder(), 'secret');
  writeFileSync(outside, 'secret');
  for (const name of [outside, `../../..${outside}`, 'C:\\Users\\secret'])
    expect((await papers.create({ scan: file('new', name) })).scan.name).toBe('secret');
  expect(paths().map((path) => path.slice(root.length))).toEqual(
    Array(3).fill(expect.stringMatching(/^\/\w\w\/[\w-]{36}$/)),
  );

  const [linked, other] = await papers.find();
  const path = paths().find((one) => one.endsWith(linked.scan.id));
  rmSync(path);
  symlinkSync(outside, path);
  await (db.adapter as any).execute(
    sql`UPDATE paper SET scan = json_set(scan, '$.id', ${`../../..${outside}`}) WHERE id = 3`,
  );
  for (const key of [1, 3]) await expect((await papers.read(key)).scan.text()).rejects.toThrow(NotFoundError);
  const forged = Model.deserialize(other.serialize()) as any;
  await expect(forged.scan.text()).rejects.toThrow(UnsupportedError);
  for (const scan of [forged.scan, { ...other.scan }])
    await expect(papers.create({ scan })).rejects.toThrow(ValidationError);
  await papers.deleteAll([1, 3]);
  expect([readFileSync(outside, 'utf8'), paths().length]).toEqual(['secret', 2]);
});

test('a handler sees the file, and can make another', async () => {
  const thumbnail = async (_context, _data, key, photo) => (photo[key] = file((await photo.image.text())[0]));
  const Photo = defineModel('Photo', {
    id: [id(), column('integer')],
    image: [attachment()],
    thumbnail: [attachment(), onCreate(thumbnail)],
  });
  const { db, stored } = await setUp(memory(), [Photo]);
  await db.repository(Photo).create({ id: 1, image: file(streamOf('large')) });
  expect(stored()).toEqual(['l', 'large']);
  await (db.repository(Photo) as any).clear();
  expect(stored()).toEqual([]);
});

test('files can be read through a cache, an include, raw SQL and an overridden repository, from a store in memory', async () => {
  const db = await synced(cached(await emptyAdapter.sqlite()), [Folder, Paper], {
    attachments: attachmentStore.memory(),
  });
  class Papers extends Repository<Paper> {
    create(paper, ...args) {
      return super.create(paper, ...args);
    }
  }
  const papers: any = db.repository(Paper);
  const found = [
    await new Papers(Paper, db).create({ scan: file('a') }),
    await papers.read(1),
    await papers.read(1),
    ...(await papers.findBySql(sql`SELECT * FROM paper`)),
  ];
  expect(await Promise.all(found.map(({ scan }) => scan.text()))).toEqual(['a', 'a', 'a', 'a']);
  await papers.delete(1);
  await expect(found[0].scan.text()).rejects.toThrow(NotFoundError);
});

test('where a commit is in doubt both files stay, and a timeout leaves none', async () => {
  const adapter = memory();
  const { db, papers, stored } = await setUp(adapter);
  await papers.create({ scan: file('old') });
  const stalled = () => {
    const stream = new Readable({ read() {} });
    stream.push('part');
    return { scan: file(stream) };
  };
  await expect(db.transaction(() => papers.create(stalled()), { timeout: 100 })).rejects.toMatchObject({
    code: 'TIMEOUT',
  });
  await expect(papers.create(stalled(), { signal: AbortSignal.timeout(100) })).rejects.toMatchObject({
    name: 'TimeoutError',
  });
  expect(stored()).toEqual(['old']);

  jest
    .spyOn(adapter.transactions, 'commit')
    .mockRejectedValueOnce(new TransactionError('Lost', { outcomeUnknown: true }));
  await expect(papers.patch(1, { scan: file('new') })).rejects.toThrow(TransactionError);
  expect(stored()).toEqual(['new', 'old']);
});

test('a file that cannot be removed is reported, and the write stands', async () => {
  const reported = [];
  const attachments = { ...attachmentStore.memory(), remove: () => Promise.reject(new RangeError()) };
  const { papers } = await setUp(memory(), [Folder, Paper], { attachments, onError: (error) => reported.push(error) });
  await papers.create({ scan: file('a') });
  await papers.delete(1);
  expect([await papers.count(), reported]).toEqual([0, [expect.any(RangeError)]]);
});

test('over HTTP a client sees the particulars and can remove a file, but not take or send one', async () => {
  const Open = defineModel(
    'Open',
    { id: [id(), column('integer')], note: [column('string')], scan: [attachment()] },
    { decorators: [access(Allow.all)] },
  );
  const { db, client, ask } = await serve([Open], { database: { attachments: attachmentStore.memory() } });
  const { scan }: any = await db.repository(Open).create({ id: 1, scan: file('a') });
  const far: any = client().repository(Open);
  expect((await far.replace({ ...(await far.read(1)), note: 'Kept' })).scan).toEqual(scan);
  await expect(far.create({ id: 2, scan: file('b') })).rejects.toThrow(UnsupportedError);
  for (const value of [scan, file('b'), 7])
    expect((await ask('POST', '/open', { id: 2, scan: value })).status).toBe(422);
  expect(await scan.text()).toBe('a');
  await far.patch(1, { scan: null });
  await expect(scan.text()).rejects.toThrow(NotFoundError);
});

test('wrong declarations are refused with their cause', async () => {
  for (const options of [{ maxSize: '1MB' }, { types: 'image/png' }, { types: ['png'] }, { size: 1 }])
    expect(() => attachment(options as any)).toThrow(ModelDefinitionError);
  for (const fields of [
    { a: [attachment()] },
    ...[encrypted(), column('bytes')].map((other) => ({ id: [id(), column('integer')], a: [attachment(), other] })),
  ])
    expect(() => new Database({ adapter: memory(), models: [defineModel('Wrong', fields as any)] })).toThrow(
      /attachment/,
    );
  expect(() => new Database({ adapter: memory(), attachments: 'uploads' as any })).toThrow(/attachmentStore.directory/);
  const db = await synced(memory(), [Letter]);
  await expect(db.repository(Letter).create({ scan: file('a') })).rejects.toThrow(/needs a store/);
});

test('a caller who may create nothing stores nothing, and a file that was cut short is not taken for whole', async () => {
  const Closed = defineModel(
    'Closed',
    { id: [id(), column('integer')], scan: [attachment()] },
    { decorators: [access(Allow.role('clerk'))] },
  );
  const { db, papers, paths } = await setUp(memory(), [Folder, Paper, Closed]);
  const stream = streamOf('a');
  await expect(db.repository(Closed).create({ id: 1, scan: file(stream) })).rejects.toMatchObject({
    code: 'FORBIDDEN',
  });
  expect(stream.readableDidRead).toBe(false);
  const { scan } = await papers.create({ scan: file('hello') });
  writeFileSync(paths()[0], 'he');
  await expect(scan.text()).rejects.toThrow(/has 2 bytes in the store/);
});
