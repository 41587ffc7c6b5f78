import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { caseNames, COLUMNS, supportPage } from './support/support-page';

/** What Prettier leaves alone: it wraps lines, and pads cells and the rules under headings. */
const wordsOf = (text: string) => text.replace(/-{2,}/g, '--').trim().split(/\s+/);

test("docs/support.md has today's cases and exclusions; `npm run support` rewrites it", () => {
  const page = readFileSync(join(__dirname, '../docs/support.md'), 'utf8');
  expect(wordsOf(page)).toEqual(wordsOf(supportPage(COLUMNS.map(({ exclude }) => caseNames(exclude)))));
});
