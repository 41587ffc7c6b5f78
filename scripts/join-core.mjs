// Finding and reading core's two hundred files took most of the time that Decorm needs to load, so they become one.
// Each stays as tsc wrote it. esbuild would rename classes, as `Model` to `_Model`.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, posix, sep } from 'node:path';

const ENTRIES = ['index', 'internal'];

/** The platform is chosen when the package is loaded, and has to throw the same classes of errors. */
const STAYS = /^(platform\/(?!current|platform)[\w-]+|errors\/(errors|file-error))$/;

const LOADER = `
const loaded = new Map();
function loadModule(name) {
  if (!loaded.has(name)) modules[name](loaded.set(name, {}).get(name));
  return loaded.get(name);
}
module.exports = loadModule;
`;

export function joinCore(folder) {
  const sources = new Map(
    readdirSync(folder, { recursive: true })
      .filter((file) => file.endsWith('.js'))
      .map((file) => file.replaceAll(sep, '/').slice(0, -3))
      .filter((name) => !STAYS.test(name))
      .sort()
      .map((name) => [name, readFileSync(join(folder, `${name}.js`), 'utf8')]),
  );
  const modules = [...sources].map(([name, source]) => {
    const linked = source.replace(/\brequire\("(\.[^"]*)"\)/g, (_call, path) => {
      const target = posix.join(posix.dirname(name), path);
      return sources.has(target) ? `loadModule("${target}")` : `require("./${target}")`;
    });
    // The parentheses have V8 compile it at once, rather than read it twice.
    return `"${name}": (function (exports) {\n${linked}}),\n`;
  });
  for (const name of sources.keys()) rmSync(join(folder, `${name}.js`));
  writeFileSync(join(folder, 'core.js'), `"use strict";\nconst modules = {\n${modules.join('')}};${LOADER}`);

  // Each name is spelt out, since that is how Node finds the named exports of CommonJS for `import`.
  for (const name of ENTRIES) {
    const exported = sources.get(name).matchAll(/^Object\.defineProperty\(exports, "(?!__esModule)(\w+)"/gm);
    const lines = [
      '"use strict";',
      'Object.defineProperty(exports, "__esModule", { value: true });',
      `const core = require("./core.js")("${name}");`,
      ...Array.from(exported, ([, one]) => `exports.${one} = core.${one};`),
    ];
    writeFileSync(join(folder, `${name}.js`), `${lines.join('\n')}\n`);
  }
}
