import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chromium, type Page } from 'playwright-core';
import { afterThisTest, temporaryPostgres } from './support/backends';
import { launchOptions } from './support/chromium';
import { eventually } from './support/eventually';
import { ROOT } from './support/project';

async function startServer(env) {
  const args = ['--conditions=decorm-source', '--import=tsx', 'examples/offline-todo/main.ts'];
  const options = { cwd: ROOT, env: { ...process.env, ...env } };
  const server = spawn(process.execPath, args, { ...options, stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(server, 'exit');
  const stop = () => (server.kill(), exited);
  afterThisTest(stop);
  const [output] = await Promise.race([once(server.stdout, 'data'), exited]);
  return { url: new URL(/http:\S+/.exec(String(output))[0]), stop };
}

const failures = [];

async function newBrowser(url: URL) {
  const browser = await chromium.launch(launchOptions());
  afterThisTest(() => browser.close());
  const page = await browser.newPage();
  page.on('pageerror', (error) => failures.push(error));
  await page.goto(url.href);
  await shows(page, 'Synced');
  await page.evaluate(() => navigator.serviceWorker.ready.then(() => undefined));
  return page;
}

const shows = (page: Page, status) => eventually(async () => expect(await page.textContent('#status')).toBe(status));

const lists = (page: Page, todos) =>
  eventually(async () => {
    const read = (items) => items.map(({ children: [done, title] }) => (done.checked ? '✓ ' : '') + title.value);
    expect(await page.$$eval('#todos li', read)).toEqual(todos);
  }, 1000);

async function type(page: Page, selector, text) {
  await page.fill(selector, text);
  await page.press(selector, 'Enter');
}

test('an edit that is made offline survives a reload, and then reaches a second browser', async () => {
  const DATABASE_URL = await temporaryPostgres();
  const { url, stop } = await startServer({ DATABASE_URL, PORT: '0' });
  const [first, second] = [await newBrowser(url), await newBrowser(url)];
  await type(first, '#new', '   ');
  await eventually(async () => expect(await first.textContent('#problem')).toBe('Say what is to be done'));
  await type(first, '#new', 'Buy tea');
  await lists(second, ['Buy tea']);

  await first.context().setOffline(true);
  await first.check('.done');
  await type(first, '#new', '<b>Water the plants</b>');
  await shows(first, 'Offline · 2 waiting');
  await first.reload();
  await lists(first, ['✓ Buy tea', '<b>Water the plants</b>']);
  await shows(first, 'Offline · 2 waiting');
  await type(second, '.title', 'Buy green tea');
  await lists(second, ['Buy green tea']);
  await first.context().setOffline(false);
  for (const page of [second, first]) await lists(page, ['✓ Buy green tea', '<b>Water the plants</b>']);

  // With the server away, both rename one row.
  await stop();
  for (const [page, title] of [
    [first, 'Buy coffee'],
    [second, 'Buy cocoa'],
  ] as const) {
    await page.reload();
    await type(page, '.title >> nth=0', title);
    await shows(page, 'Offline · 1 waiting');
  }
  await second.context().setOffline(true);
  await startServer({ DATABASE_URL, PORT: url.port });
  await shows(first, 'Synced');
  await second.context().setOffline(false);
  await lists(second, ['✓ Buy coffee', '<b>Water the plants</b>']);
  expect(await second.textContent('#notices span')).toMatch(/“Buy cocoa” was undone/);
  await second.click('#notices button');
  await eventually(async () => expect(await second.locator('#notices li').count()).toBe(0));
  expect(failures).toEqual([]);
}, 120_000);
