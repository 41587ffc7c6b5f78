import { join } from 'node:path';
import { conformanceCases } from 'decorm/testing';
import type { Page } from 'playwright-core';
import { siteInChromium } from '../../../test/support/chromium';
import { NEED_ASYNC_CONTEXT } from './need-async-context';

declare const app: typeof import('./pages/conformance');

const namesOf = (exclude) => conformanceCases({ adapter: () => undefined as never, exclude }).map(({ name }) => name);

function runInChromium(page: string, names: string[], buildOptions = {}) {
  const site = siteInChromium(join(__dirname, 'pages', page), buildOptions);
  describe.each(['indexedDb', 'localStorage', 'sessionStorage'] as const)('on %s', (kind) => {
    let tab: Page;
    beforeAll(async () => void (tab = await site.newTab(await site.browser.newContext())));
    test.each(names)('%s', (name) => tab.evaluate(([kind, name]) => app.run(kind, name), [kind, name] as const));
  });
}

describe('as a browser is', () => runInChromium('conformance.ts', namesOf(NEED_ASYNC_CONTEXT)));

// The excluded cases say much about an adapter's transactions, so they run too, in a page that emulates what they need.
describe('with an emulated async context', () =>
  runInChromium('conformance-with-context.ts', Object.keys(NEED_ASYNC_CONTEXT), {
    supported: { 'async-await': false, 'async-generator': false, 'for-await': false },
  }));
