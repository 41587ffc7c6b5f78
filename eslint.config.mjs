import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const CORE = ['decorm', 'decorm/internal'];
const SQL = [...CORE, 'decorm/sql', 'decorm/internal/sql', 'decorm/internal/schema'];

/** The entry points that each package may import. It has no circles, so neither have the packages. */
const MAY_IMPORT = {
  core: [],
  memory: CORE,
  browser: [...CORE, 'decorm/internal/memory'],
  sql: CORE,
  sqlite: SQL,
  postgres: SQL,
  testing: CORE,
  files: [...CORE, 'decorm/internal/memory'],
  nestjs: CORE,
  layers: CORE,
  http: CORE,
  sync: [...CORE, 'decorm/http', 'decorm/internal/http'],
  redis: [...CORE, 'decorm/layers'],
  connect: [...CORE, 'decorm/memory', 'decorm/sqlite', 'decorm/postgres', 'decorm/files'],
  cli: [...SQL, 'decorm/connect', 'decorm/files'],
};
const RUNS_IN_BROWSERS = ['core', 'http', 'sync', 'memory', 'browser', 'layers', 'testing'];
const NODE_ONLY_FILES = [
  'packages/core/src/platform/{node,bcrypt-workers,files}.ts',
  'packages/http/src/client/pinning/node.ts',
  'packages/http/src/server/node-listener.ts',
];

const boundaries = Object.entries(MAY_IMPORT).map(([name, allowed]) => {
  const inBrowsers = RUNS_IN_BROWSERS.includes(name);
  const patterns = [
    {
      regex: `^(?!(${allowed.join('|')})$)decorm(/|$)`,
      message: `${name} may import only: ${allowed.join(', ') || 'its own files'}.`,
    },
    { regex: '^\\..*/(src|test)(/|$)', message: 'Import another package by its entry point.' },
    ...(inBrowsers ? [{ regex: '^node:', message: `${name} also runs in browsers; go through #platform.` }] : []),
  ];
  return {
    files: [`packages/${name}/src/**`],
    ignores: NODE_ONLY_FILES,
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-globals': ['error', ...(inBrowsers ? ['Buffer', 'process'] : [])],
    },
  };
});

export default defineConfig(
  { ignores: ['**/dist', '.scratch', 'coverage'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.ts'], extends: [tseslint.configs.recommended] },
  {
    files: ['packages/*/src/**/*.ts', 'examples/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    plugins: { 'import-x': importX },
    languageOptions: { parserOptions: { projectService: true } },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [
        createNodeResolver({ extensions: ['.ts', '.js'], conditionNames: ['decorm-source', 'node', 'require'] }),
      ],
    },
    rules: {
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      '@typescript-eslint/consistent-type-imports': 'error',
      '@typescript-eslint/no-import-type-side-effects': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
    },
  },
  boundaries,
  {
    // A store's methods are asynchronous by contract, even over a Map.
    files: ['examples/**/*.ts'],
    rules: { '@typescript-eslint/require-await': 'off' },
  },
  {
    files: ['packages/*/test/**', 'test/**'],
    languageOptions: { globals: globals.jest },
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
);
