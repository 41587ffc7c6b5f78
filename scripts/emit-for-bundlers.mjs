// A bundler can leave out unused code only from ES modules, so what runs in a browser is also written as those: each
// entry point that has a `module` in package.json, and all that it imports, as .mjs beside the CommonJS.
import { readFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import ts from 'typescript';

const { exports: entryPoints, imports: aliases } = JSON.parse(readFileSync('package.json', 'utf8'));
const compilerOptions = { target: 'ES2022', module: 'ES2022', isolatedModules: true, experimentalDecorators: true };

const inBrowser = ({ 'decorm-source': source }) => posix.normalize(source.browser ?? source);

/** Undefined for another package. */
function sourceOf(specifier, importer) {
  if (specifier.startsWith('.')) return `${posix.join(posix.dirname(importer), specifier)}.ts`;
  if (specifier.startsWith('#')) return inBrowser(aliases[specifier]);
  const entry = entryPoints[specifier.replace(/^decorm(?=\/|$)/, '.')];
  return entry && inBrowser(entry);
}

const asModule = (source) => source.replace(/\.ts$/, '.mjs');

export function emitForBundlers(dist) {
  const entries = Object.values(entryPoints).filter((entry) => entry.module ?? entry.browser?.module);
  const sources = new Set(entries.map(inBrowser));
  for (const source of sources) {
    const { outputText } = ts.transpileModule(readFileSync(source, 'utf8'), { compilerOptions, fileName: source });
    const required = [];
    const text = outputText
      .replace(/^((?:import|export) .* from )'(.+)';/gm, (statement, start, specifier) => {
        const target = sourceOf(specifier, source);
        if (!target) return statement;
        sources.add(target);
        return `${start}'./${posix.relative(posix.dirname(source), asModule(target))}';`.replace("'./../", "'../");
      })
      .replace(/Promise\.resolve\(require\(('[^']+')\)\)/g, 'import($1)')
      .replace(/(?<![.\w])require\(('[^']+')\)/g, (_call, specifier) => `required${required.push(specifier)}`);
    const hoisted = required.map((specifier, i) => `import * as required${i + 1} from ${specifier};\n`);
    const path = join(dist, posix.relative('packages', asModule(source)));
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, hoisted.join('') + text);
  }
}
