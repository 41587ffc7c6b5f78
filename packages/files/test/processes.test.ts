import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { TimeoutError } from 'decorm';
import { jsonFile, source } from 'decorm/files';
import { buildSync } from 'esbuild';
import { afterThisTest, open, synced, temporaryFolder } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';
import { ROOT } from '../../../test/support/project';
import { Entry, Total } from './writer-process';

let scratch, script;
beforeAll(() => {
  mkdirSync(join(ROOT, '.scratch'), { recursive: true });
  script = join((scratch = mkdtempSync(join(ROOT, '.scratch/writer-'))), 'writer.js');
  // One file starts quickly enough to be run a hundred times.
  const entryPoints = [join(__dirname, 'writer-process.ts')];
  buildSync({
    entryPoints,
    outfile: script,
    bundle: true,
    platform: 'node',
    conditions: ['decorm-source'],
    external: ['tar', 'yaml', 'jsonc-parser', 'bcryptjs'],
  });
});
afterAll(() => rmSync(scratch, { recursive: true }));

function start(...args) {
  const child = spawn(process.execPath, [script, ...args], { stdio: ['ignore', 'pipe', 'inherit'] });
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  const ended = once(child, 'close').then(([code]) => ({ code, lines: output.split('\n').slice(0, -1) }));
  afterThisTest(() => (child.kill('SIGKILL'), ended));
  return { child, ended };
}

/** Gives what it had acknowledged. */
async function killWhileWriting(delay, ...args) {
  const { child, ended } = start(...args);
  await Promise.race([once(child.stdout, 'data'), ended]);
  await sleep(delay);
  child.kill('SIGKILL');
  const { code, lines } = await ended;
  expect(code).toBeNull();
  return lines;
}

async function newFile() {
  const folder = temporaryFolder();
  const path = join(folder, 'db.json');
  const db = await synced(jsonFile(path), [Entry, Total]);
  await db.repository(Total).create({ id: 1, count: 0 });
  const stored = async () => (await db.repository(Entry).find()).map(({ id, text }) => `${id} ${text}`);
  return { folder, path, db, stored };
}

test('a hundred kills lose no acknowledged write, and never leave an unreadable file', async () => {
  const { folder, path, db, stored } = await newFile();
  const acknowledged = [];
  const litter = new Set();
  for (let kill = 0; kill < 100; kill++) {
    acknowledged.push(...(await killWhileWriting(kill % 23, 'write', path)));
    const { tables } = JSON.parse(readFileSync(path, 'utf8'));
    expect(tables.total[0].count).toBe(tables.entry.length);
    const lines = new Set(await stored());
    expect(acknowledged.filter((line) => !lines.has(line))).toEqual([]);
    for (const name of readdirSync(folder)) litter.add(name.split('.').at(-1));
  }
  // So some of them did strike in the middle of a write.
  expect([...litter].sort()).toEqual(['decorm-lock', 'json', 'partial']);
  await db.repository(Entry).create({});
  expect(readdirSync(folder)).toEqual(['db.json']);
}, 300_000);

test("four processes at once lose none of each other's writes, and a live query follows them", async () => {
  const { path, db, stored } = await newFile();
  const live = db.repository(Total).watchOne(1);
  const results = await Promise.all([1, 2, 3, 4].map(() => start('write', path, '40').ended));
  expect(results.map(({ code }) => code)).toEqual([0, 0, 0, 0]);
  await eventually(() => expect(live.current).toMatchObject({ count: 160 }));
  expect((await stored()).sort()).toEqual(results.flatMap(({ lines }) => lines).sort());
});

test("another machine's lock is waited for, until it has been silent for long", async () => {
  const { path } = await newFile();
  const entries = open(jsonFile(path, { busyTimeout: 30 })).repository(Entry);
  const ticket = join(`${path}.decorm-lock`, 'holds-1-abc-1-abc');
  mkdirSync(`${path}.decorm-lock`);
  writeFileSync(ticket, '');
  await expect(entries.create({})).rejects.toThrow(TimeoutError);
  expect(await entries.count()).toBe(0);
  utimesSync(ticket, 1, 1);
  expect(await entries.create({})).toMatchObject({ id: 1 });
});

test('a writer that was taken for dead does not commit', async () => {
  const { path, db, stored } = await newFile();
  const late = db.transaction(async () => {
    await db.repository(Entry).create({ text: 'late' });
    rmSync(`${path}.decorm-lock`, { recursive: true });
  });
  await expect(late).rejects.toMatchObject({ retryable: true });
  expect(await stored()).toEqual([]);
});

test('a directory is whole after a kill, and for a reader meanwhile', async () => {
  const folder = temporaryFolder();
  const tree = source.directory(join(folder, 'tree'));
  const read = async () => {
    const files = await tree.get();
    expect(files).toEqual({ a: files.a, 'deep/b': files.a });
    return Number(Buffer.from(files.a));
  };
  await tree.set({ a: '0', 'deep/b': '0' });
  for (let kill = 0; kill < 15; kill++) {
    let lines;
    const killing = killWhileWriting(kill, 'swap', join(folder, 'tree')).then((given) => (lines = given));
    while (!lines) await Promise.race([killing, read()]);
    expect(await read()).toBeGreaterThanOrEqual(Number(lines.at(-1)));
  }
  await tree.set({});
  expect(readdirSync(folder)).toEqual(['tree']);
});

test('a disk that takes no more leaves all that was there whole', async () => {
  const { folder, path } = await newFile();
  await source.file(join(folder, 'text')).set('old');
  await source.directory(join(folder, 'tree')).set({ old: 'old' });
  const before = readFileSync(path, 'utf8');
  const limited = ['-c', 'ulimit -f 100; exec "$@"', 'sh', process.execPath, script, 'overfill', folder];
  expect((await promisify(execFile)('sh', limited)).stdout).toBe(`${'STORAGE_FULL\n'.repeat(5)}0 0\n`);
  expect([readFileSync(path, 'utf8'), readFileSync(join(folder, 'text'), 'utf8')]).toEqual([before, 'old']);
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  expect(files.map(({ name }) => name).sort()).toEqual(['db.json', 'old', 'text']);
});
