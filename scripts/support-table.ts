// Runs the conformance suite on every backend and writes docs/support.md. A case that fails or does not run stops it.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { type Backend, caseNames, COLUMNS, supportPage } from '../test/support/support-page';

const PAGE = 'docs/support.md';

interface FileResult {
  name: string;
  assertionResults: { ancestorTitles: string[]; title: string; status: string }[];
}

function runJest(): FileResult[] {
  const folder = mkdtempSync(join(tmpdir(), 'decorm-support-'));
  try {
    const report = join(folder, 'report.json');
    const files = new Set(COLUMNS.map(({ file }) => file));
    const options = ['--json', `--outputFile=${report}`, '--runTestsByPath', ...files];
    const { status } = spawnSync(process.execPath, [require.resolve('jest/bin/jest'), ...options], {
      stdio: 'inherit',
    });
    if (status !== 0) throw new Error(`Tests failed, so ${PAGE} stays as it is.`);
    return JSON.parse(readFileSync(report, 'utf8')).testResults;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function passedOn({ heading, file, suites, exclude }: Backend, results: FileResult[]): string[] {
  const tests = results.find(({ name }) => name === resolve(file))?.assertionResults ?? [];
  const passedIn = (suite: string, name: string) =>
    tests.some((test) => test.status === 'passed' && test.title === name && test.ancestorTitles.join(' ') === suite);
  const passed = caseNames().filter((name) => suites.every((suite) => passedIn(suite, name)));
  const missing = caseNames(exclude).find((name) => !passed.includes(name));
  if (missing) throw new Error(`"${missing}" did not run on ${heading}, so ${PAGE} stays as it is.`);
  return passed;
}

async function main(): Promise<void> {
  const results = runJest();
  const text = supportPage(COLUMNS.map((backend) => passedOn(backend, results)));
  writeFileSync(PAGE, await format(text, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
