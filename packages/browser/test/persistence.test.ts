import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { chromium, type Page } from 'playwright-core';
import { launchOptions, siteInChromium } from '../../../test/support/chromium';
import { FINDINGS } from './fixtures/specimen';

declare const app: typeof import('./pages/app');

const site = siteInChromium(join(__dirname, 'pages/app.ts'));

async function opened(kind: string, given?: Page): Promise<Page> {
  const tab = given ?? (await site.newTab());
  await tab.evaluate((kind) => app.open(kind), kind);
  return tab;
}

async function reloaded(kind: string, tab: Page): Promise<Page> {
  await tab.reload();
  return opened(kind, tab);
}

const contentsOf = (tab: Page) => tab.evaluate(() => app.book.contents());

/** A profile on disk, as a user has. The others are in memory. */
async function withProfileOnDisk(test: (start: () => Promise<Page>) => Promise<void>): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'decorm-profile-'));
  let profile;
  try {
    await test(async () => {
      await profile?.close();
      return site.newTab((profile = await chromium.launchPersistentContext(folder, launchOptions())));
    });
  } finally {
    await profile?.close();
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

describe.each(['indexedDb', 'localStorage', 'sessionStorage'])('on %s', (kind) => {
  test('a write is there after a reload that follows it at once, and its key is not given again', async () => {
    const tab = await opened(kind);
    const loading = tab.waitForEvent('load');
    await tab.evaluate(() => {
      const { notes } = app.book;
      void notes
        .createAll(app.manyNotes(2))
        .then(() => notes.delete(2))
        .then(() => location.reload());
    });
    await loading;
    await opened(kind, tab);
    await tab.evaluate(() => app.book.notes.create({ text: 'new' }).then(() => undefined));
    expect(await tab.evaluate(() => app.book.notes.pluck('id'))).toEqual([1, 3]);
  });

  test('a reload in the middle of writing leaves whole transactions, and all that had resolved', async () => {
    const tab = await opened(kind);
    await tab.evaluate(() => app.book.notes.createAll(app.manyNotes(200)).then(() => undefined));
    for (let round = 0; round < 4; round++) {
      await tab.evaluate(
        () =>
          new Promise<void>((onWriting, onFailure) => {
            const writeForEver = async () => {
              for (;;) {
                await app.book.notes.updateWhere(app.Op.all, { likes: app.Op.increment(1) });
                sessionStorage.resolved = Number(sessionStorage.resolved ?? 0) + 1;
                onWriting();
              }
            };
            writeForEver().catch(onFailure);
          }),
      );
      await reloaded(kind, tab);
      const likes = [...new Set(await tab.evaluate(() => app.book.notes.pluck('likes')))];
      const resolved = await tab.evaluate(() => Number(sessionStorage.resolved));
      expect([[resolved], [resolved + 1]]).toContainEqual(likes);
      await tab.evaluate((count) => (sessionStorage.resolved = count), likes[0]);
    }
  });
});

test.each(['indexedDb', 'localStorage'])('on %s, the rows are there after the browser has quit', (kind) =>
  withProfileOnDisk(async (start) => {
    const tab = await opened(kind, await start());
    await tab.evaluate(() => app.book.notes.createAll(app.manyNotes(50)).then(() => undefined));
    const contents = await contentsOf(tab);
    expect(await contentsOf(await opened(kind, await start()))).toEqual(contents);
  }),
);

test('a localStorage that is filled to the brim refuses writes, and lets rows be deleted', async () => {
  const tab = await opened('localStorage');
  await tab.evaluate(async () => {
    await app.book.notes.createAll(app.manyNotes(100, 1000));
    let filler = '';
    for (let length = 2 ** 23; length >= 1; length /= 2) {
      try {
        localStorage.filler = filler + 'x'.repeat(length);
        filler = localStorage.filler;
      } catch {
        // A shorter piece may fit.
      }
    }
  });
  const contents = await contentsOf(tab);
  const create = () => app.failureOf(app.book.notes.create({ text: 'new' }));
  expect(await tab.evaluate(create)).toMatchObject({ code: 'STORAGE_FULL' });
  expect([await contentsOf(tab), await contentsOf(await reloaded('localStorage', tab))]).toEqual([contents, contents]);
  await tab.evaluate(() => app.book.notes.deleteWhere({ id: app.Op.lte(20) }));
  expect(await tab.evaluate(create)).toBeUndefined();
  expect((await contentsOf(await reloaded('localStorage', tab))).notes).toHaveLength(81);
});

describe('IndexedDB', () => {
  test('refuses a write past the quota, and takes those that fit', () =>
    withProfileOnDisk(async (start) => {
      const tab = await start();
      const devTools = await tab.context().newCDPSession(tab);
      await devTools.send('Storage.overrideQuotaForOrigin', { origin: new URL(site.url).origin, quotaSize: 2_000_000 });
      await opened('indexedDb', tab);
      await tab.evaluate(() => app.book.notes.create({ text: 'before' }).then(() => undefined));
      const stored = await tab.evaluate(() => app.dump());
      const failure = await tab.evaluate(() => {
        const noise = () => crypto.getRandomValues(new Uint32Array(10_000)).join();
        return app.failureOf(app.book.notes.createAll(app.manyNotes(60).map(() => ({ text: noise() }))));
      });
      expect(failure).toMatchObject({ code: 'STORAGE_FULL', message: expect.stringContaining('"decorm:notes"') });
      expect(await tab.evaluate(() => app.dump())).toEqual(stored);
      await tab.evaluate(() => app.book.notes.create({ text: 'after' }).then(() => undefined));
      const texts = () => app.book.notes.pluck('text');
      expect(await tab.evaluate(texts)).toEqual(['before', 'after']);
      expect(await (await reloaded('indexedDb', tab)).evaluate(texts)).toEqual(['before', 'after']);
    }));

  test('can be opened and read when it has used up its quota, and written once there is more', () =>
    withProfileOnDisk(async (start) => {
      const tab = await start();
      const devTools = await tab.context().newCDPSession(tab);
      const allow = (quotaSize: number) =>
        devTools.send('Storage.overrideQuotaForOrigin', { origin: new URL(site.url).origin, quotaSize });
      await allow(1_000_000);
      await opened('indexedDb', tab);
      const create = (length: number) =>
        app.failureOf(app.book.notes.create({ text: crypto.getRandomValues(new Uint32Array(length)).join() }));
      let count = 0;
      for (const length of [4000, 100, 1]) while (!(await tab.evaluate(create, length))) count++;
      expect(await tab.evaluate(create, 1)).toMatchObject({ code: 'STORAGE_FULL' });
      expect((await contentsOf(await reloaded('indexedDb', tab))).notes).toHaveLength(count);
      await allow(100_000_000);
      expect(await tab.evaluate(create, 1)).toBeUndefined();
    }));

  test('is asked for as little by a write to a large table, and by its reader, as with a small one', async () => {
    const requestsWith = async (count: number) => {
      const writer = await opened('indexedDb');
      await writer.evaluate((count) => app.book.notes.createAll(app.manyNotes(count)).then(() => undefined), count);
      const reader = await opened('indexedDb', await site.newTab(writer.context()));
      const record = () => {
        const requests = (globalThis.requests = []);
        for (const method of ['get', 'getAll', 'getAllKeys', 'count', 'put', 'delete']) {
          const original = IDBObjectStore.prototype[method];
          IDBObjectStore.prototype[method] = function (...args) {
            requests.push(`${method} ${this.name}`);
            return original.apply(this, args);
          };
        }
      };
      for (const tab of [writer, reader]) await tab.evaluate(record);
      await writer.evaluate(() => app.book.notes.patch(2, { likes: 1 }).then(() => undefined));
      expect(await reader.evaluate(() => app.book.notes.count({ likes: 1 }))).toBe(1);
      return Promise.all([writer, reader].map((tab) => tab.evaluate('requests')));
    };
    const requests = await requestsWith(3000);
    expect(requests).toEqual(await requestsWith(3));
    expect(requests.flat().filter((request) => String(request).endsWith('rows'))).toEqual(['put rows', 'get rows']);
  });

  test('is not written to by a start-up with the same models, and keeps a log of bounded length', async () => {
    const tab = await opened('indexedDb');
    await tab.evaluate(async () => {
      for (const note of app.manyNotes(300)) await app.book.notes.create(note);
    });
    const stored = await tab.evaluate(() => app.dump());
    expect(stored.log).toHaveLength(256);
    expect(await (await reloaded('indexedDb', tab)).evaluate(() => app.dump())).toEqual(stored);
  });

  test('is opened again after the user has cleared the site data', async () => {
    const tab = await opened('indexedDb');
    await tab.evaluate(() => app.book.notes.create({ text: 'cleared' }).then(() => undefined));
    const devTools = await tab.context().newCDPSession(tab);
    await devTools.send('Storage.clearDataForOrigin', { origin: new URL(site.url).origin, storageTypes: 'indexeddb' });
    await tab.evaluate(() => app.book.db.syncSchema());
    expect(await contentsOf(tab)).toEqual({ folders: [], notes: [] });
  });

  test('opens version 1 of the format', async () => {
    const tab = await site.newTab();
    await tab.evaluate((records) => app.plant(records), jest.requireActual<any>('./fixtures/indexed-db-1.json'));
    expect(await tab.evaluate(() => app.examine(app.indexedDb('notes')))).toEqual(FINDINGS);
  });

  const replacing = (store, from, to) => (records) =>
    void (records[store][0][1] = records[store][0][1].replace(from, to));

  test.each([
    ['a newer version of the database', () => 2, 'STORAGE_TOO_NEW'],
    ['a newer version of the head', replacing('head', '"version":1', '"version":2'), 'STORAGE_TOO_NEW'],
    ['a missing object store', (records) => void delete records.log, 'STORAGE_DAMAGED'],
    ['a missing head', (records) => void records.head.pop(), 'STORAGE_DAMAGED'],
    ['a head that is no JSON', replacing('head', '{', ''), 'STORAGE_DAMAGED'],
    ['a missing schema', (records) => void records.schemas.pop(), 'STORAGE_DAMAGED'],
    ['a missing row', (records) => void records.rows.pop(), 'STORAGE_DAMAGED'],
    ['a row that is no JSON', replacing('rows', '}', ''), 'STORAGE_DAMAGED'],
    ['a row without a column', replacing('rows', 'label', 'cable'), 'STORAGE_DAMAGED'],
  ])('is refused and left as it is for %s', async (_case, spoil, code) => {
    const records = JSON.parse(JSON.stringify(jest.requireActual('./fixtures/indexed-db-1.json')));
    const version = spoil(records) as number | undefined;
    const tab = await site.newTab();
    await tab.evaluate(([records, version]) => app.plant(records, version), [records, version]);
    expect(await tab.evaluate(() => app.failureOf(app.open('indexedDb')))).toMatchObject({
      code,
      message: expect.stringContaining('left as it is'),
    });
    expect(await tab.evaluate(() => app.dump())).toEqual(records);
  });
});
