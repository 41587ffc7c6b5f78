import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import {
  access,
  Allow,
  column,
  createdAt,
  defineModel,
  embedded,
  hash,
  min,
  Model,
  model,
  ModelDefinitionError,
} from 'decorm';
import { required, TimeoutError, trim, UnsupportedError, ValidationError, verifyHash } from 'decorm';
import { source } from 'decorm/files';
import { Header } from 'tar';
import { afterThisTest, temporaryFolder } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';
import { listen } from '../../http/test/serve';

const newPath = (name = 'value') => join(temporaryFolder(), name);
const bytes = (text) => new Uint8Array(Buffer.from(text));

function holding(content) {
  const path = newPath();
  writeFileSync(path, content);
  return source.file(path);
}

function storage(items = new Map()) {
  return {
    getItem: async (key) => items.get(key) ?? null,
    setItem: (key, value) => items.set(key, value),
    removeItem: (key) => items.delete(key),
  };
}

function watching(one, options = undefined) {
  const live = one.watch(options);
  const [seen, errors] = [[], []];
  live.subscribe(
    (value) => seen.push(value),
    (error) => errors.push(error),
  );
  afterThisTest(() => live.close());
  return { live, seen, errors };
}

describe.each<[string, () => any, any, any]>([
  ['memory', () => source.memory(), { a: [1] }, ''],
  ['file', () => source.file(newPath('new/folder/value')), 'é\r\n😀', ''],
  ['bytes', () => source.bytes(newPath()), Uint8Array.of(0, 255), new Uint8Array()],
  ['directory', () => source.directory(newPath()), { a: bytes('a'), 'b/é c': bytes('') }, {}],
  ['storage', () => source.storage(storage(), 'key'), 'text', ''],
  ['json', () => source.file(newPath()).json(), { a: [1, 'é'], ['__proto__']: 1 }, null],
  ['json in base64', () => source.storage(storage(), 'key').base64().json(), { a: 'é' }, false],
  ['json in bytes', () => source.bytes(newPath()).json(), [1], 0],
  ['yaml', () => source.memory().yaml(), { no: 'no', time: '12:30', list: [1.5, null], '<<': 'a\nb' }, ''],
  [
    'csv',
    () => source.file(newPath()).csv(),
    [
      { a: '=1+1', 'b,c': ' "x"\n' },
      { a: '', 'b,c': '\\N' },
      { a: '', 'b,c': '' },
    ],
    [],
  ],
  ['odd headings', () => source.file(newPath()).csv(), [{ '=a|b': '1|2' }, { '=a|b': '3|4' }], []],
  ['a large float', () => source.file(newPath()).yaml(), 1e20, null],
  ['bytes in memory as base64', () => source.memory<Uint8Array>().base64(), '/w==', ''],
  ['bytes as base64', () => source.bytes(newPath()).base64(), '/w==', ''],
  ['an archive', () => source.file(newPath()).tar(), { [`${'é'.repeat(100)}/${'b'.repeat(200)}`]: bytes('a') }, {}],
  ['a map', () => source.memory().map({ decode: async (text) => Number(text), encode: String }), 7, 0],
])('%s', (_kind, make, value, empty) => {
  test('is absent, set, set to what is empty, and deleted, and a watcher sees each', async () => {
    const one = make();
    const { live, seen } = watching(one);
    await live.refresh();
    for (const next of [undefined, value, value, empty, undefined]) {
      await (next === undefined ? one.delete() : one.set(next));
      expect([await one.get(), await one.exists()]).toEqual([next, next !== undefined]);
      await eventually(() => expect(live.current).toEqual(next));
    }
    expect(seen).toEqual([undefined, value, empty, undefined]);
  });

  test('takes calls in the order in which they were made, and refuses undefined', async () => {
    const one = make();
    const [, , got] = await Promise.all([one.set(empty), one.set(value), one.get(), one.set(empty)]);
    await expect(one.set(undefined)).rejects.toThrow(/call delete\(\)/);
    expect([got, await one.get()]).toEqual([value, empty]);
  });
});

describe('a file', () => {
  const ENCODED = [
    Buffer.from('\ufeffné\r\n'),
    Buffer.from('\ufeffné\r\n', 'utf16le'),
    Buffer.from('né\r\n', 'latin1'),
  ];

  test.each(ENCODED)('is read, and appended to, whatever its encoding: %#', async (content) => {
    const file = holding(content);
    expect(await file.get()).toBe('né\r\n');
    await Promise.all([file.append('ü'), file.append('€')]);
    expect(await file.get()).toBe('né\r\nü€');
  });

  test('is created by an append', async () => {
    const file = source.bytes(newPath('new/log'));
    for (const byte of [1, 2]) await file.append(Uint8Array.of(byte));
    expect(await file.get()).toEqual(Uint8Array.of(1, 2));
  });

  test('stays as it is where a value is too large or of the wrong kind', async () => {
    const path = newPath();
    const file = source.file(path, { maxSize: 4 });
    await file.set('old');
    const writes = [
      file.set('12345'),
      file.append('12'),
      file.set({} as any),
      file.set('\ud800'),
      file.json().set(new Map()),
      file.json().set(NaN),
    ];
    for (const { reason } of (await Promise.allSettled(writes)) as any) expect(reason).toBeInstanceOf(ValidationError);
    expect(await file.get()).toBe('old');
    await expect(source.file(path, { maxSize: 2 }).get()).rejects.toThrow(/at most 2 bytes.*raise maxSize/);
    await expect(source.file(temporaryFolder()).get()).rejects.toThrow(/is a folder/);
  });

  test("is watched through another program's edits, and through a broken one", async () => {
    const path = newPath();
    const { live, seen, errors } = watching(source.file(path).json(), { interval: 5 });
    await live.refresh();
    writeFileSync(path, '{ "a": 1 }');
    await eventually(() => expect(live.current).toEqual({ a: 1 }));
    writeFileSync(path, '{\n "a": ');
    await eventually(() => expect(errors).toMatchObject([{ line: 2 }]));
    expect(live.current).toEqual({ a: 1 });
    writeFileSync(path, '{ "a": 2 }');
    for await (const value of live) if ((value as any)?.a === 2) break;
    expect([seen.filter(Boolean), live.error]).toEqual([[{ a: 1 }, { a: 2 }], undefined]);
  });
});

describe('text that cannot be read gives its line, and does not quote it', () => {
  test.each([
    ['json', '{\n"secret": 1,\n}', 3],
    ['json', '{\n"secret": 1,\n"secret": 2}', 3],
    ['json', '[\n12345678901234567890]', 2],
    ['json', '['.repeat(100_000), 1],
    ['yaml', 'a: 1\nsecret: [1\nb: 2', 3],
    ['yaml', 'secret: 1\nsecret: 2', 2],
    ['yaml', 'a: 1\nb: 12345678901234567890', 2],
    ['yaml', 'a: 1\nb: !!js/function secret', 2],
    ['yaml', 'a: 1\nb: 0.12345678901234567890', 2],
    ['csv', 'Title\na;b\n1;2', 1],
    ['yaml', 'a: 1\n---\nsecret: 2', 2],
    ['csv', 'a,b\n1,2\n"secret,3', 3],
    ['csv', 'a,b\n1,2,secret', 2],
    ['csv', 'a,a\n1,2', 1],
  ])('%s %#', async (mapper, text, line) => {
    const mapped = holding(text)[mapper]();
    const error = await mapped.get().catch((failure) => failure);
    expect([error instanceof ValidationError, error.line, error.message.includes('secret')]).toEqual([
      true,
      line,
      false,
    ]);
  });

  test('and YAML may not grow without end', async () => {
    const laughs = Array.from({ length: 12 }, (_, i) => `a${i + 1}: &a${i + 1} [${Array(9).fill(`*a${i}`)}]`);
    for (const text of [
      ['a0: &a0 x', ...laughs].join('\n'),
      '&a [*a]',
      '['.repeat(200) + ']'.repeat(200),
      '['.repeat(50_000),
    ])
      await expect(holding(text).yaml().get()).rejects.toThrow(ValidationError);
  });
});

test('a table is read however a spreadsheet saved it, and written so that none runs a cell', async () => {
  const file = holding(Buffer.from('\ufeffName;Price\r\n\r\nThé;"4,50"\r\n', 'utf16le'));
  expect(await file.csv().get()).toEqual([{ Name: 'Thé', Price: '4,50' }]);
  await file.csv({ delimiter: '|' }).set([
    { a: '@cmd', b: -1 },
    { c: 'x|y', a: new Date(0) },
  ]);
  expect(await file.get()).toBe(`a|b|c\n'@cmd|-1|\n1970-01-01T00:00:00.000Z||"x|y"\n`);
});

describe('model', () => {
  @model({ table: false })
  class Window extends Model {
    @min(1) @column('integer') width!: number;
  }

  @model({ table: false })
  class Settings extends Model {
    @trim() @required() @column('string') name!: string;
    @column('string') theme: string = 'light';
    @column('timestamp') lastSeen?: Date;
    @column('bigint') quota?: bigint;
    @embedded(() => Window) window?: Window;
    @hash({ cost: 4 }) password?: string;
    @createdAt() createdAt!: Date;
  }

  test.each(['json', 'yaml'])('makes the round trip through %s, and hashes once', async (mapper) => {
    const file = source.file(newPath());
    const settings = file[mapper]().model(Settings);
    await settings.set({
      name: ' Ada ',
      lastSeen: new Date(5),
      quota: 2n ** 60n,
      window: { width: 3 },
      password: 'secret',
    });
    const first = await settings.get();
    expect(first).toMatchObject({
      name: 'Ada',
      theme: 'light',
      lastSeen: new Date(5),
      quota: 2n ** 60n,
      window: expect.any(Window),
    });
    await settings.set(Object.assign(first, { theme: 'dark' }));
    const second = await settings.get();
    expect([second instanceof Settings, second.theme, second.createdAt]).toEqual([true, 'dark', first.createdAt]);
    expect([await verifyHash(second, 'password', 'secret'), (await file.get()).includes('secret')]).toEqual([
      true,
      false,
    ]);
  });

  test('keeps a hidden field that a spread leaves out, and clears it on request', async () => {
    const settings = source.file(newPath()).json().model(Settings);
    await settings.set({ name: 'Ada', password: 'secret' });
    await settings.set({ ...(await settings.get()), theme: 'dark' });
    expect(await verifyHash(await settings.get(), 'password', 'secret')).toBe(true);
    await settings.set({ name: 'Ada', password: null });
    expect((await settings.get()).password).toBeNull();
  });

  test('validates both ways, and fills in what a file leaves out', async () => {
    const file = holding('name: Ada\nlast_seen: 2025-03-04\nquota: 5');
    const settings = file.yaml().model(Settings);
    await expect(settings.set({ name: '', window: { width: 0 } })).rejects.toMatchObject({
      errors: { name: {}, 'window.width': {} },
    });
    expect(await settings.get()).toMatchObject({ theme: 'light', lastSeen: new Date('2025-03-04'), quota: 5n });
    for (const [text, reason] of [
      ['theme: x', /value: .*name is required/],
      ['name: A\nthme: x', /Did you mean "theme"/],
      ['name: A\nquota: lots', /quota must be a number/],
      ['name: A\npassword: plain', /bcrypt hash/],
      ['7', /takes an object/],
      ['name: 1.10', /Put it in quotes/],
      ['- name: A', /use model\(\[Settings\]\)/],
    ] as const) {
      await file.set(text);
      await expect(settings.get()).rejects.toThrow(reason);
    }
  });

  test('reads a table as an import does', async () => {
    const file = holding('Our people\nName;Last seen;Quota\nAda;03/04/2025;1.000\nBob;24/04/2025;\n');
    const people = file.csv({ decimal: ',' }).model(Settings);
    const all = await people.get();
    expect(all).toMatchObject([
      { name: 'Ada', lastSeen: new Date('2025-04-03'), quota: 1000n },
      { name: 'Bob', quota: null },
    ]);
    await people.set(all);
    expect(await people.get()).toEqual(all);
    await file.set('name,quota\nAda,1\n" ",2');
    await expect(people.get()).rejects.toMatchObject({ line: 3, column: 1, errors: { name: {} } });
    expect(await source.memory('[{ "name": "A" }]').json().model([Settings]).get()).toEqual([expect.any(Settings)]);
  });

  test('refuses what it could not apply', () => {
    const Ruled = defineModel('Ruled', { a: [column('string')] }, { decorators: [access(Allow.none)] });
    for (const wrong of [Ruled, Date])
      expect(() =>
        source
          .memory()
          .json()
          .model(wrong as any),
      ).toThrow(ModelDefinitionError);
  });
});

describe('a directory', () => {
  function entry(path, more = {}, body = 'evil') {
    const header = new Header({ path, type: 'File', size: body.length, mtime: new Date(0), ...more });
    header.encode();
    return Buffer.concat([header.block, Buffer.from(body), Buffer.alloc(-body.length & 511)]);
  }
  const archive = (...entries) => Buffer.concat([entry('first'), ...entries, Buffer.alloc(1024)]);

  test("exchanges archives with the system's tar", async () => {
    const [from, to, out] = [temporaryFolder(), newPath(), temporaryFolder()];
    const files = { '.hidden': bytes('h'), [`a/${'é'.repeat(90)}`]: bytes('x'.repeat(513)) };
    await source.directory(from).set(files);
    await source
      .directory(to)
      .tar()
      .set(execFileSync('tar', ['czf', '-', '-C', from, '.']));
    const packed = await source.directory(to).tar().base64().get();
    execFileSync('tar', ['xf', '-', '-C', out], { input: Buffer.from(packed, 'base64') });
    expect(await source.directory(out).get()).toEqual(files);
  });

  test.each([
    ['..', archive(entry('../evil'))],
    ['.. further in', archive(entry('a/../../evil'))],
    ['an absolute path', archive(entry('/evil'))],
    ['a backslash', archive(entry('..\\evil'))],
    ['a drive', archive(entry('C:evil'))],
    ['a folder outside', archive(entry('../evil/', { type: 'Directory' }, ''))],
    ['a symbolic link', archive(entry('out', { type: 'SymbolicLink', linkpath: '..' }, ''), entry('out/evil'))],
    ['a hard link', archive(entry('out', { type: 'Link', linkpath: '../other' }, ''))],
    ['a device', archive(entry('pipe', { type: 'FIFO' }, ''))],
    ['a file as a folder', archive(entry('first/evil'))],
    ['too much', gzipSync(archive(entry('large', {}, 'x'.repeat(5000))))],
    ['half an entry', archive(entry('b', {}, 'x'.repeat(900))).subarray(0, 2048)],
    ['no end', archive().subarray(0, 1024)],
    ['no archive', Buffer.alloc(1024, 'text')],
    ['nothing', Buffer.alloc(0)],
  ])('stays as it is for an archive with %s', async (_what, given) => {
    const around = temporaryFolder();
    const folder = source.directory(join(around, 'folder'), { maxSize: 1000 });
    await folder.set({ old: 'old' });
    await expect(folder.tar().set(given)).rejects.toThrow(ValidationError);
    expect(readdirSync(around, { recursive: true })).toEqual(['folder', 'folder/old']);
  });

  test('follows no link, in reading, writing or deleting', async () => {
    const [path, outside] = [temporaryFolder(), temporaryFolder()];
    const folder = source.directory(path);
    writeFileSync(join(outside, 'secret'), 'secret');
    symlinkSync(outside, join(path, 'out'));
    await expect(folder.tar().get()).rejects.toThrow(/"out", a link/);
    await expect(folder.set({ '../evil': '' })).rejects.toThrow(/cannot have the path/);
    await folder.set({ 'out/secret': 'ours' });
    symlinkSync(outside, join(path, 'again'));
    await folder.delete();
    expect([readFileSync(join(outside, 'secret'), 'utf8'), existsSync(path)]).toEqual(['secret', false]);
  });

  test('is not replaced where it holds the working folder, or is a file', async () => {
    const path = temporaryFolder();
    mkdirSync(join(path, 'app'));
    const working = jest.spyOn(process, 'cwd').mockReturnValue(join(path, 'app'));
    await expect(source.directory(path).delete())
      .rejects.toThrow(/holds the working/)
      .finally(() => working.mockRestore());
    writeFileSync(join(path, 'file'), '');
    await expect(source.directory(join(path, 'file')).set({})).rejects.toThrow(/is a file/);
    expect(readdirSync(path)).toEqual(['app', 'file']);
  });

  test('refuses a name that is not UTF-8', async () => {
    const path = temporaryFolder();
    writeFileSync(Buffer.from(`${path}/caf\xe9`, 'latin1'), '');
    await expect(source.directory(path).get()).rejects.toThrow(/not UTF-8. Rename it/);
    rmSync(Buffer.from(`${path}/caf\xe9`, 'latin1'));
  });

  test('is watched', async () => {
    const path = temporaryFolder();
    const { live } = watching(source.directory(path), { interval: 5 });
    await live.refresh();
    mkdirSync(join(path, 'a'));
    writeFileSync(join(path, 'a/b'), 'b');
    await eventually(() => expect(live.current).toEqual({ 'a/b': bytes('b') }));
  });
});

describe('a URL', () => {
  async function site() {
    let count = 0;
    const routes = {
      flags: (response, { headers }) => response.end(JSON.stringify({ key: headers['x-key'], count: count++ })),
      greek: (response) => response.setHeader('content-type', 'text/plain; charset=iso-8859-7').end(Buffer.of(0xe1)),
      moved: (response) => response.writeHead(302, { location: '/greek' }).end(),
      stalls: (response) => response.write('a'),
      endless: (response) => response.write(Buffer.alloc(1000), (error) => error || routes.endless(response)),
      inflating: (response) => response.setHeader('content-encoding', 'gzip').end(gzipSync(Buffer.alloc(1e6))),
      broken: (response) => response.writeHead(500).end('{}'),
    };
    const { url } = await listen((request, response) => {
      const route = routes[request.url.slice(1).split('?')[0]];
      return route ? route(response, request) : response.writeHead(404).end();
    });
    return (path, options = {}) => source.url(`${url}/${path}?token=secret`, options);
  }

  test('is read and watched, and not written', async () => {
    const at = await site();
    const flags = at('flags', { headers: { 'x-key': 'k' } }).json();
    expect([await flags.get(), await flags.exists(), await at('moved').get()]).toEqual([
      { key: 'k', count: 0 },
      true,
      'α',
    ]);
    expect([await at('none').json().get(), await at('none').exists()]).toEqual([undefined, false]);
    const { seen } = watching(flags, { interval: 5 });
    await eventually(() => expect(seen.length).toBeGreaterThan(1));
    for (const write of [() => flags.set({}), () => flags.delete()])
      await expect(write()).rejects.toThrow(UnsupportedError);
  });

  test('has limits, and errors that do not show its query', async () => {
    const at = await site();
    await expect(at('stalls', { timeout: 50 }).get()).rejects.toThrow(TimeoutError);
    for (const path of ['endless', 'inflating'])
      await expect(at(path, { maxSize: 5000 }).get()).rejects.toThrow(/at most 5000 bytes/);
    await expect(at('broken').get()).rejects.toThrow(/\/broken answered 500/);
    for (const url of ['file:///notes.txt', 'notes.txt', 'http://user:secret@127.0.0.1/'])
      expect(() => source.url(url)).toThrow(ModelDefinitionError);
  });
});

test('a storage takes only text, and its failure keeps the old value', async () => {
  const store = storage();
  const item = source.storage(store, 'key');
  await item.set('old');
  await expect(item.set(7 as any)).rejects.toThrow(/Add a mapper/);
  store.setItem = () => Promise.reject(new Error('Quota')) as any;
  await expect(item.set('new')).rejects.toMatchObject({ cause: { message: 'Quota' } });
  expect(await item.get()).toBe('old');
});

test('a write keeps modes, and a link whose target is yet to come', async () => {
  const folder = temporaryFolder();
  const at = (path) => join(folder, path);
  symlinkSync('real', at('link'));
  symlinkSync('real tree', at('tree'));
  const write = () =>
    Promise.all([source.file(at('link')).set('a'), source.directory(at('tree')).set({ 'keys/key': 'a' })]);
  await write();
  const modes = { real: 0o664, 'real tree/keys': 0o700, 'real tree/keys/key': 0o600 };
  for (const [path, mode] of Object.entries(modes)) chmodSync(at(path), mode);
  await write();
  expect(Object.keys(modes).map((path) => statSync(at(path)).mode & 0o777)).toEqual(Object.values(modes));
});

test("a file's extension says whether it gets tabs or gzip", async () => {
  const [table, archive] = [source.file(newPath('a.tsv')), newPath('a.tgz')];
  await table.csv().set([{ a: 1, b: 2 }]);
  await source.bytes(archive).tar().set({ a: 'a' });
  expect([await table.get(), String(execFileSync('tar', ['tzf', archive]))]).toEqual(['a\tb\n1\t2\n', 'a\n']);
});
