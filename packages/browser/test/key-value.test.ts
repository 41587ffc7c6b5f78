import { column, Database, DecormError, defineModel, generated, id, ModelDefinitionError, Op, required } from 'decorm';
import { keyValue } from 'decorm/browser';
import { memory } from 'decorm/memory';
import fc from 'fast-check';
import { examine, FINDINGS } from './fixtures/specimen';
import { asynchronous, MapStorage } from './map-storage';
import { manyNotes, type Notebook, openNotebook } from './notebook';

const HEAD = 'decorm:default';

const open = (storage, options?) => openNotebook(keyValue(storage, options));
const copyOf = (storage: MapStorage) => new MapStorage(new Map(storage.items));
const storedIn = async (storage: MapStorage) => (await open(copyOf(storage))).contents();
const headOf = (storage: MapStorage) => JSON.parse(storage.items.get(HEAD)!);

async function filled(count = 70, length = 1) {
  const storage = new MapStorage();
  const book = await open(storage);
  await book.notes.createAll(manyNotes(count, length));
  return { storage, book };
}

/** The keys that the head has no use for. */
function litterIn(storage: MapStorage): string[] {
  const slots = headOf(storage).tables.flatMap(({ schema, pages }) => [schema, ...pages].map(([slot]) => slot));
  const used = [HEAD, ...[0, ...slots].map((slot) => `${HEAD}:${slot}`)];
  return [...storage.items.keys()].filter((key) => !used.includes(key));
}

/** It adds, changes and deletes, over two tables and several pages. */
function tidyUp({ db, folders, notes }: Notebook) {
  return db.transaction(async () => {
    const folder = await folders.create({ name: 'kept' });
    await notes.patch(1, { folderId: folder.id });
    await notes.patch(40, { text: 'secret' });
    await notes.delete(65);
  });
}

describe('a transaction is stored whole or not at all', () => {
  test('if the page dies after any call to the store', async () => {
    const { storage, book } = await filled();
    const before = await book.contents();
    const remains: MapStorage[] = [];
    storage.before = () => void remains.push(copyOf(storage));
    await tidyUp(book);
    storage.before = () => undefined;
    const after = await book.contents();

    const outcomes = await Promise.all(remains.map(storedIn));
    const committedAt = outcomes.findIndex((contents) => contents.folders.length > 0);
    expect(committedAt).toBeGreaterThan(3);
    expect(outcomes).toEqual(outcomes.map((_contents, step) => (step < committedAt ? before : after)));
    for (const [step, left] of remains.entries()) {
      await (await open(left)).folders.create({ name: 'next' });
      expect(litterIn(left)).toEqual([]);
      expect([...left.items.values()].join().includes('"id":65,')).toBe(step < committedAt);
    }
  });

  test('if the page dies while it makes the database', async () => {
    const [storage, remains] = [new MapStorage(), [] as MapStorage[]];
    storage.before = () => void remains.push(copyOf(storage));
    await open(storage);
    expect(remains.length).toBeGreaterThan(5);
    for (const left of remains) expect(await storedIn(left)).toEqual({ folders: [], notes: [] });
  });

  test('if any one call fails, and the caller is told which it was', async () => {
    const outcomes = new Set<string>();
    for (let failing = 1, calls = 0; calls >= failing - 1; failing++) {
      const { storage, book } = await filled();
      calls = 0;
      storage.before = () => {
        if (++calls === failing) throw new Error('Broken.');
      };
      const outcome = await tidyUp(book).then(
        () => 'stored',
        (error) => error.code,
      );
      storage.before = () => undefined;
      outcomes.add(outcome);
      expect(await book.folders.count()).toBe(outcome === 'stored' ? 1 : 0);
      expect(await storedIn(storage)).toEqual(await book.contents());
      await book.folders.create({ name: 'next' });
      expect(litterIn(storage)).toEqual([]);
    }
    expect(outcomes).toEqual(new Set(['CONNECTION', 'stored']));
  });

  test.each([
    ['can still be read', false, 'stored'],
    ['then fails altogether', true, 'unknown'],
  ])('if the store keeps the head but reports a failure, and %s', async (_case, staysDown, expected) => {
    const { storage, book } = await filled();
    const failure = new Error('Broken.');
    const setItem = jest.spyOn(storage, 'setItem').mockImplementation((key, value) => {
      storage.items.set(key, value);
      if (key !== HEAD) return;
      storage.before = () => {
        if (staysDown) throw failure;
      };
      throw failure;
    });
    const outcome = await tidyUp(book).then(
      () => 'stored',
      (error) => error.outcomeUnknown && 'unknown',
    );
    setItem.mockRestore();
    storage.before = () => undefined;
    expect(outcome).toBe(expected);
    expect(await book.folders.count()).toBe(1);
    expect(await storedIn(storage)).toEqual(await book.contents());
  });
});

test('a write is neither acknowledged nor seen before the store has it', async () => {
  const storage = asynchronous(new MapStorage());
  const { notes } = await open(storage);
  const { setItem } = storage;
  const held = new Promise<() => void>((onHeld) => {
    storage.setItem = (key, value) =>
      key === HEAD ? new Promise<void>(onHeld).then(() => setItem(key, value)) : setItem(key, value);
  });
  const onCreated = jest.fn();
  const creating = notes.create({ text: 'a' }).then(onCreated);
  const letThrough = await held;
  expect([await notes.count(), onCreated.mock.calls.length]).toEqual([0, 0]);
  letThrough();
  await creating;
  expect(await notes.count()).toBe(1);
});

describe('a full store', () => {
  test('refuses a write, which leaves nothing behind', async () => {
    const { storage, book } = await filled();
    const [items, contents] = [new Map(storage.items), await book.contents()];
    storage.quota = storage.used + 10_000;
    const error = await book.notes.createAll(manyNotes(200, 100)).catch((failure) => failure);
    expect(error).toBeInstanceOf(DecormError);
    expect(error).toMatchObject({ code: 'STORAGE_FULL', cause: { name: 'QuotaExceededError' } });
    expect(error.message).toMatch(/no room left for the key-value database "decorm:default".*deleting rows/);
    expect([storage.items, await book.contents()]).toEqual([items, contents]);
    await book.notes.create({ text: 'small' });
    expect((await storedIn(storage)).notes).toHaveLength(71);
  });

  test('lets rows be deleted without one character to spare, which makes room', async () => {
    const { storage, book } = await filled(700, 200);
    storage.quota = storage.used;
    await expect(book.notes.createAll(manyNotes(400))).rejects.toMatchObject({ code: 'STORAGE_FULL' });
    await book.notes.deleteWhere({ text: Op.like('%5.%') });
    await book.notes.create({ text: 'fits' });
    expect((await storedIn(storage)).notes).toHaveLength(631);
  });

  test("is recognized in the words of Android's AsyncStorage", async () => {
    const { storage, book } = await filled();
    jest.spyOn(storage, 'setItem').mockRejectedValue(new Error('database or disk is full (code 13)') as never);
    await expect(book.notes.create({ text: 'a' })).rejects.toMatchObject({ code: 'STORAGE_FULL' });
  });
});

describe('stored data is refused and left as it is', () => {
  const inHead = (change) => (storage) => {
    const head = headOf(storage);
    change(head);
    storage.items.set(HEAD, JSON.stringify(head));
  };
  const inSlot = (refOf, change) => (storage) => {
    const key = `${HEAD}:${refOf(headOf(storage).tables[1])[0]}`;
    const text = change(storage.items.get(key));
    if (text === undefined) storage.items.delete(key);
    else storage.items.set(key, text);
  };
  const inPage = (change) => inSlot(({ pages }) => pages[0], change);

  test.each([
    ['a newer version', inHead((head) => (head.version = 2)), 'STORAGE_TOO_NEW'],
    ["another program's value", ({ items }) => items.set(HEAD, '{"theme":"dark"}'), 'STORAGE_DAMAGED'],
    ['an empty head', ({ items }) => items.set(HEAD, ''), 'STORAGE_DAMAGED'],
    ['a missing head', ({ items }) => items.delete(HEAD), 'STORAGE_DAMAGED'],
    ['a head that would reuse slots', inHead((head) => (head.nextSlot = 2)), 'STORAGE_DAMAGED'],
    ['a head that would remove a page', inHead((head) => (head.obsolete = [3])), 'STORAGE_DAMAGED'],
    ['a missing page', inPage(() => undefined), 'STORAGE_DAMAGED'],
    ['a page that is cut short', inPage((text) => text.slice(0, 100)), 'STORAGE_DAMAGED'],
    ["another commit's page", inPage((text) => text.replace('["', '["x')), 'STORAGE_DAMAGED'],
    ['a page without a row', inPage((text) => text.replace('[2,{', '[0,{')), 'STORAGE_DAMAGED'],
    ['a row without a column', inPage((text) => text.replace('"likes"', '"bikes"')), 'STORAGE_DAMAGED'],
    [
      'a malformed schema',
      inSlot(
        ({ schema }) => schema,
        (text) => text.replace('"columns"', '"c"'),
      ),
      'STORAGE_DAMAGED',
    ],
  ])('for %s', async (_case, spoil, code) => {
    const { storage } = await filled();
    const sound = new Map(storage.items);
    spoil(storage);
    const spoilt = new Map(storage.items);
    const db = new Database({
      adapter: keyValue(storage),
      models: [defineModel('Other', { id: [id(), column('uuid')] })],
    });
    for (const call of [() => db.syncSchema(), () => db.repository('Other').count(), () => db.syncSchema()])
      await expect(call()).rejects.toMatchObject({ code, message: expect.stringContaining('left as it is') });
    expect(storage.items).toEqual(spoilt);

    for (const [key, value] of sound) storage.items.set(key, value);
    await db.syncSchema();
    expect((await storedIn(storage)).notes).toHaveLength(70);
  });

  test('when a newer release writes under a running one', async () => {
    const { storage, book } = await filled();
    inHead((head) => (head.version = 2))(storage);
    const items = new Map(storage.items);
    await expect(book.notes.create({ text: 'a' })).rejects.toMatchObject({ code: 'STORAGE_TOO_NEW' });
    expect(storage.items).toEqual(items);
  });
});

test('version 1 of the format opens', async () => {
  const items = jest.requireActual('./fixtures/key-value-1.json');
  expect(await examine(keyValue(new MapStorage(new Map(Object.entries(items)))))).toEqual(FINDINGS);
});

test('a start-up with the same models writes nothing, and a write only its own page', async () => {
  const { storage } = await filled(1000);
  const written: string[] = [];
  storage.before = (method, key) => void (method === 'setItem' && written.push(key));
  const { notes } = await open(storage);
  expect(written).toEqual([]);
  await notes.patch(500, { text: 'changed' });
  expect(written).toEqual([`${HEAD}:${headOf(storage).nextSlot - 1}`, HEAD]);
});

test('large rows are spread over values that are not much larger', async () => {
  const { storage, book } = await filled(20, 40_000);
  expect(Math.max(...[...storage.items.values()].map((value) => value.length))).toBeLessThan(41_000);
  expect(await storedIn(storage)).toEqual(await book.contents());
});

test('a new release of the models keeps the rows and their counter', async () => {
  const { storage, book } = await filled(3);
  await book.notes.delete(3);
  const Note = defineModel('Note', {
    id: [id(), generated('increment')],
    body: [column('string', { renamedFrom: 'text' })],
    isPinned: [required(), column('boolean', { default: false })],
  });
  await new Database({ adapter: keyValue(storage), models: [Note] }).syncSchema();
  const notes = new Database({ adapter: keyValue(storage), models: [Note] }).repository<any>(Note);
  expect(await notes.find()).toMatchObject([
    { id: 1, body: '0', isPinned: false },
    { id: 2, body: '1', isPinned: false },
  ]);
  expect(headOf(storage).tables[1].lastNumber).toBe('3');
  expect(litterIn(storage)).toEqual([]);
});

test('databases of different names share a store with each other and with foreign keys', async () => {
  const storage = new MapStorage(new Map([['theme', 'dark']]));
  const names = ['a', 'a:1', 'a%3A1'];
  for (const name of names) await (await open(storage, { name })).notes.create({ text: name });
  for (const name of names) expect(await (await open(storage, { name })).notes.pluck('text')).toEqual([name]);
  expect(storage.items.get('theme')).toBe('dark');
});

test('two adapters that take turns on a store, and one that is opened after, agree with memory()', async () => {
  const step = fc.record({ kind: fc.nat(4), from: fc.nat(120), count: fc.nat(50), isSecond: fc.boolean() });
  const perform = ({ db, notes }: Notebook, { kind, from, count }) => {
    const some = { id: Op.between(from, from + count) };
    const refill = async () => (await notes.deleteWhere(some), await notes.createAll(manyNotes(count, 30 * from)));
    return [
      () => notes.createAll(manyNotes(count)),
      () => notes.updateWhere(some, { likes: Op.increment(1) }),
      () => notes.deleteWhere(some),
      () => db.transaction(refill),
      () => db.transaction(() => notes.deleteWhere(some).then(() => Promise.reject(new RangeError()))).catch(() => 0),
    ][kind]();
  };
  const property = fc.asyncProperty(fc.array(step, { minLength: 5, maxLength: 20 }), async (steps) => {
    const storage = new MapStorage();
    const [model, first, second] = [await openNotebook(memory()), await open(storage), await open(storage)];
    for (const one of steps) for (const book of [model, one.isSecond ? second : first]) await perform(book, one);
    const expected = await model.contents();
    for (const book of [first, second, await open(storage)]) expect(await book.contents()).toEqual(expected);
    expect(litterIn(storage)).toEqual([]);
  });
  await fc.assert(property, { numRuns: 40 });
});

test.each([
  [() => keyValue(undefined as never), /needs a store with getItem, setItem and removeItem/],
  [() => keyValue(new Map() as never), /needs a store with getItem, setItem and removeItem/],
  [() => keyValue(new MapStorage(), { name: '' }), /name must be a string that is not empty/],
  [() => keyValue(new MapStorage(), { nmae: 'a' } as never), /no option "nmae". Did you mean "name"/],
  [() => keyValue(new MapStorage(), { busyTimeout: -1 }), /busyTimeout must be a whole number/],
])('a wrong argument is refused at once: %#', (make, message) => {
  expect(make).toThrow(ModelDefinitionError);
  expect(make).toThrow(message);
});
