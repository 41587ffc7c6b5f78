// Loads a config or a migration. TypeScript is compiled here, without hooks, which would change how the app loads its own.
import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import type * as Compiler from './compile-project';

type Exports = Record<string, unknown>;

const AsyncFunction = (async () => {}).constructor as new (...parts: string[]) => (...args: unknown[]) => Promise<void>;
const NEEDS_COMPILER = ['ERR_UNKNOWN_FILE_EXTENSION', 'ERR_MODULE_NOT_FOUND', 'MODULE_NOT_FOUND'];
const NEEDS_IMPORT = ['ERR_REQUIRE_ESM', 'ERR_REQUIRE_ASYNC_MODULE'];

/** By real path, so that a migration gets the very models that the config has. */
const loaded = new Map<string, { exports: Exports }>();

const codeOf = (error: unknown): string => String((error as { code?: unknown } | undefined)?.code);

export async function loadModule(given: string): Promise<Exports> {
  const path = realpathSync(given);
  if (/\.[cm]?js$/i.test(path)) {
    try {
      return await loadAsNodeDoes(path, path);
    } catch (error) {
      // It may import TypeScript. If it is simply broken, the compiler says where.
      if (!NEEDS_COMPILER.includes(codeOf(error)) && (error as Error | undefined)?.name !== 'SyntaxError') throw error;
    }
  }
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- the compiler takes long to load
  const compiler = require('./compile-project') as typeof Compiler;
  return loadCompiled(path, compiler.projectOf(path), compiler);
}

async function loadAsNodeDoes(specifier: string, from: string): Promise<Exports> {
  const nodeRequire = createRequire(from);
  try {
    return nodeRequire(specifier) as Exports;
  } catch (error) {
    // A package may offer itself to `import` alone. Node finds one from here only if it is installed beside Decorm.
    const isImportOnly = codeOf(error) === 'ERR_PACKAGE_PATH_NOT_EXPORTED';
    if (!isImportOnly && !NEEDS_IMPORT.includes(codeOf(error))) throw error;
    const target = isImportOnly ? specifier : pathToFileURL(nodeRequire.resolve(specifier)).href;
    return { __esModule: true, ...((await import(target)) as Exports) };
  }
}

async function loadCompiled(path: string, project: Compiler.Project, compiler: typeof Compiler): Promise<Exports> {
  const nodeRequire = createRequire(path);
  // Under tsx or ts-node, the app may have loaded it.
  const known = loaded.get(path) ?? nodeRequire.cache[path];
  if (known) return known.exports as Exports;

  const importModule = async (specifier: string, isDynamic = false): Promise<Exports> => {
    const source = project.resolve(specifier, path);
    const exports = await (source === undefined
      ? loadAsNodeDoes(specifier, path)
      : loadCompiled(realpathSync(source), project, compiler));
    return isDynamic && !exports.__esModule ? { ...exports, default: exports } : exports;
  };
  const module = { exports: Object.defineProperty({}, '__esModule', { value: true }) as Exports };
  const scope = {
    exports: module.exports,
    module,
    require: nodeRequire,
    __filename: path,
    __dirname: dirname(path),
    [compiler.IMPORT]: importModule,
    [compiler.META]: { url: pathToFileURL(path).href, filename: path, dirname: dirname(path) },
  };
  // The inner function lets the module declare names of the scope, as an ES module does with `__dirname`.
  const body = `return (async () => {${project.compile(path)}\n})();\n//# sourceURL=${pathToFileURL(path).href}`;
  loaded.set(path, module);
  try {
    await new AsyncFunction(...Object.keys(scope), body)(...Object.values(scope));
  } catch (error) {
    loaded.delete(path);
    throw error;
  }
  return module.exports;
}
