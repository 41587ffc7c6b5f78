import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { chartOf } from './chart';
import { measure, type Run, type Section, SECTIONS } from './measure';
import { reportOf } from './report';

const USAGE = `npm run bench -- [sections] [options]

Sections: ${SECTIONS.join(', ')}. By default, all.

  --runs N    Repeat it, and give the medians.
  --rounds N  The turns that each library gets in a run. Defaults to 15.
  --check     Only check that the libraries give and store the same data.
  --write     Put the tables and the chart into docs/.`;

const DOCS = join(__dirname, '../../docs');

function refuse(problem: string): never {
  console.error(`${problem}\n\n${USAGE}`);
  process.exit(2);
}

function readArguments(): { sections: readonly Section[]; runs: number; rounds: number; writes: boolean } {
  const options = {
    runs: { type: 'string', default: '1' },
    rounds: { type: 'string', default: '15' },
    check: { type: 'boolean' },
    write: { type: 'boolean' },
    help: { type: 'boolean' },
  } as const;
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    if (values.help) process.exit((console.log(USAGE), 0));
    const unknown = positionals.find((name) => !SECTIONS.includes(name as Section));
    if (unknown !== undefined) refuse(`There is no section "${unknown}".`);
    const [runs, rounds] = [Number(values.runs), Number(values.rounds)];
    if (![runs, rounds].every((count) => Number.isInteger(count) && count > 0)) refuse('N is a whole number above 0.');
    if (values.check) return { sections: ['postgres', 'sqlite'], runs: 1, rounds: 0, writes: false };
    return {
      sections: positionals.length > 0 ? (positionals as Section[]) : SECTIONS,
      runs,
      rounds,
      writes: !!values.write,
    };
  } catch (error) {
    return refuse((error as Error).message);
  }
}

/** Each table replaces what stands between the page's two comments of its name. */
function writeDocs(tables: ReadonlyMap<Section, string>, runs: readonly Run[]): void {
  const path = join(DOCS, 'performance.md');
  let page = readFileSync(path, 'utf8');
  for (const [section, table] of tables) {
    const between = new RegExp(`(<!-- ${section} -->)[^]*?(<!-- /${section} -->)`);
    if (!between.test(page)) throw new Error(`${path} has no place for the section ${section}.`);
    page = page.replace(between, (_all, open: string, close: string) => `${open}\n\n${table}\n\n${close}`);
  }
  writeFileSync(path, page);
  if (tables.has('postgres')) writeFileSync(join(DOCS, 'performance.svg'), chartOf(runs));
}

async function main(): Promise<void> {
  const { sections, runs: count, rounds, writes } = readArguments();
  const runs: Run[] = [];
  while (runs.length < count) {
    runs.push(await measure(sections, rounds, (step) => console.error(`Run ${runs.length + 1} of ${count}: ${step}`)));
  }
  if (rounds === 0) return console.log('All give and store the same data.');
  const { tables, missed } = reportOf(runs);
  for (const [section, table] of tables) console.log(`\n${section}\n\n${table}`);
  console.log(missed.length === 0 ? '\nEvery target is met.' : `\nTargets missed:\n- ${missed.join('\n- ')}`);
  if (writes) writeDocs(tables, runs);
}

void main();
