import { join } from 'node:path';
import type { Page } from 'playwright-core';
import { siteInChromium } from '../../../test/support/chromium';
import { eventually } from '../../../test/support/eventually';

declare const app: typeof import('./pages/app');

const site = siteInChromium(join(__dirname, 'pages/app.ts'));

const textsIn = (tab: Page) => tab.evaluate(() => app.book.notes.pluck('text'));
const write = (tab: Page, text: string) => tab.evaluate((text) => app.failureOf(app.book.notes.create({ text })), text);

async function tabsOn(kind: string, { hasLocks = true, count = 2, options = {} } = {}): Promise<Page[]> {
  const profile = await site.newProfile();
  // As on an insecure origin.
  if (!hasLocks) await profile.addInitScript('delete Navigator.prototype.locks');
  const tabs = await Promise.all(Array.from({ length: count }, () => site.newTab(profile)));
  expect(await tabs[0].evaluate(() => 'locks' in navigator)).toBe(hasLocks);
  await Promise.all(
    tabs.map((tab) => tab.evaluate(([kind, options]) => app.open(kind, options), [kind, options] as const)),
  );
  return tabs;
}

describe.each([
  ['indexedDb', true],
  ['indexedDb', false],
  ['localStorage', true],
  ['localStorage', false],
  ['wrappedLocalStorage', true],
])('tabs on %s, with Web Locks: %s', (kind, hasLocks) => {
  test('lose no increment and no row', async () => {
    const tabs = await tabsOn(kind, { hasLocks, count: 3 });
    await write(tabs[0], 'liked');
    const hammer = async () => {
      for (let i = 0; i < 60; i++) {
        await app.book.notes.updateWhere({ id: 1 }, { likes: app.Op.increment(1) });
        await app.book.notes.create({ text: 'x'.repeat(2000) });
      }
    };
    await Promise.all(tabs.map((tab) => tab.evaluate(hammer)));
    const totals = async () => [(await app.book.notes.read(1)).likes, await app.book.notes.count()];
    for (const tab of tabs) expect(await tab.evaluate(totals)).toEqual([180, 181]);
  });

  test('let one of them have each unique value and each version', async () => {
    const tabs = await tabsOn(kind, { hasLocks });
    await tabs[0].evaluate(() => app.book.notes.createAll(app.manyNotes(20)).then(() => undefined));
    const race = async () => {
      const { folders, notes } = app.book;
      const failures = [];
      for (let id = 1; id <= 20; id++) {
        failures.push(await app.failureOf(folders.create({ name: `${id}` })));
        failures.push(await app.failureOf(notes.update({ id, version: 1, text: 'mine' })));
      }
      return failures.flatMap((failure) => failure?.code ?? []);
    };
    const codes = (await Promise.all(tabs.map((tab) => tab.evaluate(race)))).flat().sort();
    expect(codes).toEqual([...Array(20).fill('UNIQUE_VIOLATION'), ...Array(20).fill('VERSION_CONFLICT')]);
  });

  test("keep out each other's writes during a transaction, but not reads", async () => {
    const [writer, other] = await tabsOn(kind, { hasLocks, options: { busyTimeout: 1000 } });
    await writer.evaluate(() => app.beginWriting('first'));
    expect(await textsIn(other)).toEqual([]);
    expect(await write(other, 'lost')).toMatchObject({
      code: 'TIMEOUT',
      message: expect.stringMatching(/Another tab .* for 1000 ms.*busyTimeout/),
    });
    const impatient = async () => {
      const { transactions } = app.book.db.adapter;
      const scopes = [{ noWait: true }, { signal: AbortSignal.timeout(1) }];
      const messages = [];
      for (const scope of scopes) messages.push((await app.failureOf(transactions.begin({}, scope)))?.message);
      return messages;
    };
    expect(await other.evaluate(impatient)).toEqual([expect.stringContaining('noWait'), 'signal timed out']);
    const waiting = write(other, 'second');
    expect([await writer.evaluate(() => app.finish()), await waiting]).toEqual([undefined, undefined]);
    expect(await textsIn(writer)).toEqual(['first', 'second']);
  });

  test('go on when one is closed in the middle of a transaction', async () => {
    const [dying, other] = await tabsOn(kind, { hasLocks });
    await dying.evaluate(() => app.beginWriting('lost'));
    const waiting = write(other, 'kept');
    await dying.close();
    expect([await waiting, await textsIn(other)]).toEqual([undefined, ['kept']]);
  });
});

describe.each(['indexedDb', 'localStorage'])('tabs on %s', (kind) => {
  test("read the other's commit as soon as it has resolved", async () => {
    const [writer, reader] = await tabsOn(kind);
    await write(writer, 'liked');
    await reader.evaluate(() => {
      const channel = new BroadcastChannel('test');
      channel.onmessage = async () => channel.postMessage((await app.book.notes.read(1)).likes);
    });
    const seen = await writer.evaluate(async () => {
      const [channel, answers] = [new BroadcastChannel('test'), []];
      for (let likes = 0; likes < 100; likes++) {
        await app.book.notes.patch(1, { likes, text: `${likes}`.repeat(50_000) });
        channel.postMessage('read');
        answers.push(await new Promise((resolve) => (channel.onmessage = ({ data }) => resolve(data))));
      }
      return answers;
    });
    expect(seen).toEqual([...Array(100).keys()]);
  });

  test("wake a live query with the other's commits", async () => {
    const [writer, watcher] = await tabsOn(kind);
    await watcher.evaluate(() => {
      const results = (globalThis.results = []);
      app.book.notes.watch().subscribe((notes) => void results.push(notes.map(({ text }) => text).join()));
    });
    const shows = (results: string[]) =>
      eventually(async () => expect(await watcher.evaluate('results')).toEqual(results));
    await shows(['']);
    await write(writer, 'a');
    await shows(['', 'a']);
    await writer.evaluate(() => app.book.notes.delete(1).then(() => undefined));
    await shows(['', 'a', '']);
  });

  test('catch up on few commits, on many, and on large ones', async () => {
    const [writer, sleeper] = await tabsOn(kind);
    const bursts = [
      async () => void (await app.book.notes.createAll(app.manyNotes(1500))),
      async () => void (await app.book.notes.delete(1), await app.book.notes.patch(2, { likes: 1 })),
      async () => {
        for (let id = 2; id < 300; id++) await app.book.notes.delete(id);
      },
      async () => void (await app.book.notes.deleteWhere(app.Op.all), await app.book.folders.create({ name: 'a' })),
    ];
    const contents = () => app.book.contents();
    for (const burst of bursts) {
      await writer.evaluate(burst);
      expect(await sleeper.evaluate(contents)).toEqual(await writer.evaluate(contents));
    }
  });

  test('do not bring back a database that one of them has deleted', async () => {
    const [stale, other] = await tabsOn(kind);
    await write(stale, 'old');
    await stale.evaluate(() => app.beginWriting('lost'));
    await other.evaluate(() => (localStorage.clear(), app.resultOf(indexedDB.deleteDatabase('decorm:notes'))));
    await stale.waitForFunction(() => localStorage.length === 0);
    expect(await stale.evaluate(() => app.finish())).toMatchObject({ code: 'TRANSACTION', retryable: true });
    expect(await write(stale, 'lost')).toMatchObject({ code: 'MIGRATION' });
    await other.evaluate((kind) => app.open(kind), kind);
    await write(other, 'new');
    expect(await textsIn(stale)).toEqual(['new']);
  });
});

test('a tab waits for a commit that its localStorage does not show yet', async () => {
  const [writer, lagging] = await tabsOn('localStorage');
  await write(writer, 'first');
  await textsIn(lagging);
  await lagging.evaluate(() => {
    const [stale, { getItem }] = [{ ...localStorage }, Storage.prototype];
    let looks = 0;
    Storage.prototype.getItem = function (key) {
      return ++looks < 10 ? (stale[key] ?? null) : getItem.call(this, key);
    };
  });
  await write(writer, 'second');
  expect(await textsIn(lagging)).toEqual(['first', 'second']);
});

test('a worker shares the IndexedDB database of its page', async () => {
  const [tab] = await tabsOn('indexedDb', { count: 1 });
  await tab.evaluate((url) => {
    const script = `importScripts('${url}bundle.js');
      app.open('indexedDb').then(() => app.book.notes.create({ text: 'worked' })).then(() => postMessage('done'));`;
    const worker = new Worker(URL.createObjectURL(new Blob([script])));
    return new Promise((resolve, reject) => Object.assign(worker, { onmessage: () => resolve(0), onerror: reject }));
  }, site.url);
  expect(await textsIn(tab)).toEqual(['worked']);
});

test('each tab has its own database in sessionStorage', async () => {
  const tabs = await tabsOn('sessionStorage');
  await Promise.all(tabs.map((tab, i) => write(tab, `${i}`)));
  expect(await Promise.all(tabs.map(textsIn))).toEqual([['0'], ['1']]);
});
