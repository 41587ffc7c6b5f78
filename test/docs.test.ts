import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { temporaryPostgres } from './support/backends';
import { ROOT, TSC, userProject } from './support/project';

// A page's `ts` blocks are one program. A line that ends in `// → text` must print that text.

const pages = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)]
  .filter((page) => page.endsWith('.md') && page !== 'docs/api-report.md')
  .map((page) => {
    const text = readFileSync(join(ROOT, page), 'utf8');
    const code = [...text.matchAll(/^```ts\n([^]*?)^```/gm)].map(([, block]) => block).join('\n');
    return { page, text, code, file: page.replace(/\W/g, '-') };
  });
const programs = pages.filter(({ code }) => code !== '');
const project = userProject();

beforeAll(async () => {
  project.write({
    'pages/package.json': { type: 'module' },
    'pages/tsconfig.json': {
      compilerOptions: {
        strict: true,
        target: 'ES2022',
        module: 'Node16',
        types: ['node'],
        experimentalDecorators: true,
      },
    },
    ...Object.fromEntries(programs.map(({ file, code }) => [`pages/${file}.ts`, code])),
  });
  await project.node([TSC], { folder: 'pages' });
});

test.each(programs)('the code of $page runs, and prints what it says', async ({ file, code }) => {
  const output = await project.node([`${file}.js`], {
    folder: 'pages',
    env: { DATABASE_URL: await temporaryPostgres() },
  });
  const promised = [...code.matchAll(/\/\/ → (.*)$/gm)].map(([, line]) => line);
  expect(promised.length).toBeGreaterThan(0);
  expect(output.trimEnd().split('\n')).toEqual(promised);
});

test.each(pages)('the links of $page lead somewhere', ({ page, text }) => {
  const targets = [...text.matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) => target);
  expect(targets.filter((target) => !existsSync(join(ROOT, dirname(page), target)))).toEqual([]);
});
