// tsc looks an imported function up on its module at every call, which is a few percent of a small write. So where the
// function is sure to be there once its module has been required, it is looked up then.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The packages that every request goes through. */
const PACKAGES = ['core', 'sql', 'sqlite', 'postgres', 'memory'];

const IMPORT = /^const (\w+) = require\("([^"]+)"\);$/gm;

/** Declared functions are exported ahead of their module's imports, so not even a cycle finds them missing. */
function isThereAtOnce(importer, specifier, name) {
  if (!specifier.startsWith('.')) return specifier.startsWith('decorm/internal');
  const file = join(dirname(importer), `${specifier}.js`);
  const [beforeImports] = existsSync(file) ? readFileSync(file, 'utf8').split('require(', 1) : [''];
  return beforeImports.includes(`\nexports.${name} = ${name};\n`);
}

function bindIn(file) {
  let source = readFileSync(file, 'utf8');
  for (const [line, module, specifier] of source.matchAll(IMPORT)) {
    const bindings = new Set();
    source = source.replace(new RegExp(`\\(0, ${module}\\.(\\w+)\\)`, 'g'), (call, name) => {
      if (!isThereAtOnce(file, specifier, name)) return call;
      bindings.add(` var ${module}$${name} = ${module}.${name};`);
      return `${module}$${name}`;
    });
    source = source.replace(line, () => line + [...bindings].join(''));
  }
  writeFileSync(file, source);
}

export function bindImports(dist) {
  for (const name of PACKAGES) {
    const folder = join(dist, name, 'src');
    for (const file of readdirSync(folder, { recursive: true })) if (file.endsWith('.js')) bindIn(join(folder, file));
  }
}
