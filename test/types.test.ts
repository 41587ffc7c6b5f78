import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { TSC, userProject } from './support/project';

const project = userProject();
const source = readFileSync(join(__dirname, 'types/queries.ts'), 'utf8');
const compilerOptions = { strict: true, noEmit: true, target: 'ES2022', module: 'Node16', types: [] };

function compile(text) {
  project.write({ 'queries.ts': text, 'tsconfig.json': { compilerOptions, files: ['queries.ts'] } });
  return project.node([TSC, '--pretty', 'false']);
}

test('right queries compile, with the types they should have, and wrong ones do not', async () => {
  expect(await compile(source)).toBe('');
});

test('each refusal names what is wrong', async () => {
  const output = await compile(source.replaceAll('// @ts-expect-error', '// expected:')).catch(
    (error) => error.message,
  );
  const errors = output.split(/^(?=queries\.ts\()/m);
  const expectations = source.split('\n').flatMap((line, index) => {
    const words = /^ *\/\/ @ts-expect-error (.*)/.exec(line)?.[1];
    return words ? [{ words, place: `queries.ts(${index + 2},` }] : [];
  });
  expect(expectations.length).toBeGreaterThan(30);
  for (const { words, place } of expectations) {
    expect(errors.filter((error) => error.startsWith(place)).join() || place).toContain(words);
  }
});
