// Writes docs/api-report.md from the built declarations, or with --check fails when that file is out of date.
import { readFileSync, writeFileSync } from 'node:fs';
import ts from 'typescript';

const REPORT = 'docs/api-report.md';

const entries = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports)
  .filter(([path, target]) => target.types && !path.includes('internal'))
  .map(([path, target]) => ({ name: `decorm${path.slice(1)}`, file: target.types }));
const program = ts.createProgram(
  entries.map(({ file }) => file),
  { module: ts.ModuleKind.Node16, target: ts.ScriptTarget.ES2022 },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

const resolved = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
const exportsOf = (file) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))).map(resolved);
const statementsOf = (symbol) =>
  (symbol.declarations ?? [])
    .map((node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node))
    .filter((node) => node.parent && ts.isSourceFile(node.parent) && !node.parent.fileName.includes('node_modules'));

function section(title, symbols) {
  const texts = symbols
    .toSorted((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap(statementsOf)
    .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, node.parent).replace(/^(export )?(declare )?/, ''));
  return `## ${title}\n\n\`\`\`ts\n${texts.join('\n')}\n\`\`\`\n`;
}

const exported = new Set(entries.flatMap(({ file }) => exportsOf(file)));
const reached = new Set(exported);
function follow(node) {
  const symbol = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined;
  if (symbol && statementsOf(resolved(symbol)).length > 0) reached.add(resolved(symbol));
  ts.forEachChild(node, follow);
}
for (const symbol of reached) statementsOf(symbol).forEach(follow);

const report = [
  '# API report\n\nEverything public, so that a review shows each change to it. `npm run api` writes this file.\n',
  ...entries.map(({ name, file }) => section(name, exportsOf(file))),
  section(
    'Types that the above use, and that cannot be imported',
    [...reached].filter((symbol) => !exported.has(symbol)),
  ),
].join('\n');

if (!process.argv.includes('--check')) writeFileSync(REPORT, report);
else if (readFileSync(REPORT, 'utf8') !== report) {
  console.error(`The public API has changed. Run \`npm run api\`, review ${REPORT} and commit it.`);
  process.exit(1);
}
