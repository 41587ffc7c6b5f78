// Prints the table in docs/browser.md: npx tsx packages/browser/bench/main.ts
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { bundleForBrowser, launchOptions } from '../../../test/support/chromium';

declare const app: typeof import('../test/pages/app');

const RUNS = [
  ['indexedDb', 100],
  ['indexedDb', 10_000],
  ['indexedDb', 100_000],
  ['localStorage', 100],
  ['localStorage', 10_000],
] as const;

/** Runs in the page. */
async function measure([kind, rows]: (typeof RUNS)[number]): Promise<object> {
  const medians: Record<string, number> = {};
  const steps = [
    ['fill', 1, () => app.book.notes.createAll(app.manyNotes(rows, 100))],
    ['start', 3, () => app.book.db.close().then(() => app.open(kind))],
    ['read', 101, () => app.book.notes.read(50)],
    ['create', 101, () => app.book.notes.create({ text: 'new' })],
  ] as const;
  await app.open(kind);
  for (const [name, count, step] of steps) {
    const times: number[] = [];
    while (times.length < count) {
      const began = performance.now();
      await step();
      times.push(performance.now() - began);
    }
    medians[`${name} (ms)`] = Number(times.sort((a, b) => a - b)[count >> 1].toFixed(1));
  }
  return { kind, rows, ...medians };
}

async function main(): Promise<void> {
  const content = await bundleForBrowser(join(__dirname, '../test/pages/app.ts'));
  const server = createServer((_request, response) => response.end('<!doctype html>'));
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const results: object[] = [];
  for (const run of RUNS) {
    // Only a profile on disk has to wait for one.
    const folder = mkdtempSync(join(tmpdir(), 'decorm-profile-'));
    const profile = await chromium.launchPersistentContext(folder, launchOptions());
    try {
      const tab = await profile.newPage();
      await tab.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
      await tab.addScriptTag({ content });
      results.push(await tab.evaluate(measure, run));
    } finally {
      await profile.close();
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    }
  }
  server.close();
  console.table(results);
}

void main();
