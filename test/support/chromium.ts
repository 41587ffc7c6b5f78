import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { delimiter, join } from 'node:path';
import { build, type BuildOptions } from 'esbuild';
import { type Browser, type BrowserContext, chromium, type Page } from 'playwright-core';

const ROOT = join(__dirname, '../..');
const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const PAGE = '<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,"><script src="/bundle.js"></script>';

/** For `chromium.launch()` and `launchPersistentContext()`. No name resolves, so only 127.0.0.1 can be reached. */
export function launchOptions(): { executablePath: string; args: string[] } {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const executablePath = NAMES.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
  if (!executablePath) throw new Error('These tests need Chromium on the PATH. On Debian: apt-get install chromium');
  const args = [
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--disable-quic',
    '--no-first-run',
    '--no-proxy-server',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ];
  return { executablePath, args };
}

/** One script, made from source. What the entry exports becomes the page's global `app`. */
export async function bundleForBrowser(entry: string, options: BuildOptions = {}): Promise<string> {
  const { outputFiles } = await build({
    ...options,
    absWorkingDir: ROOT,
    entryPoints: [entry],
    bundle: true,
    write: false,
    platform: 'browser',
    target: 'es2022',
    globalName: 'app',
    // A model is named after its class, which the bundler would rename if two had one name.
    keepNames: true,
    conditions: ['decorm-source'],
    tsconfigRaw: { compilerOptions: { experimentalDecorators: true } },
  });
  return outputFiles[0].text;
}

export interface Site {
  readonly url: string;
  readonly browser: Browser;
  /** A user with empty storage, until the test ends. */
  newProfile(): Promise<BrowserContext>;
  /** Opens the page. The tabs of one profile share its storage; without one, the tab gets its own. */
  newTab(profile?: BrowserContext): Promise<Page>;
}

/** Serves a page that runs `entry`, and keeps a Chromium, for the tests of the calling file or `describe`. */
export function siteInChromium(entry: string, options?: BuildOptions): Site {
  let script = '';
  let browser: Browser;
  const profiles: BrowserContext[] = [];
  const server = createServer(({ url }, response) => {
    const [type, body] = url === '/bundle.js' ? ['text/javascript', script] : ['text/html', PAGE];
    response.writeHead(200, { 'content-type': `${type}; charset=utf-8` }).end(body);
  });

  beforeAll(async () => {
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    script = await bundleForBrowser(entry, options);
    browser = await chromium.launch(launchOptions());
  });
  afterEach(() => Promise.all(profiles.splice(0).map((profile) => profile.close())));
  afterAll(async () => {
    await browser?.close();
    server.closeAllConnections();
    await new Promise((resolve) => server.close(resolve));
  });

  const site: Site = {
    get url() {
      return `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
    },
    get browser() {
      return browser;
    },
    async newProfile() {
      const profile = await browser.newContext();
      profiles.push(profile);
      return profile;
    },
    async newTab(profile) {
      const tab = await (profile ?? (await site.newProfile())).newPage();
      const errors: Error[] = [];
      tab.on('pageerror', (error) => errors.push(error));
      await tab.goto(site.url);
      if (errors.length > 0) throw new Error(`The page failed as it loaded: ${errors[0].stack}`);
      return tab;
    },
  };
  return site;
}
