import { dirname } from 'node:path';
import { ModelDefinitionError } from 'decorm';
import ts from 'typescript';

/** The names by which compiled code reaches what its loader provides. */
export const IMPORT = '__decormImport';
export const META = '__decormMeta';

export interface Project {
  /** The body of an async function that fills `exports`. */
  compile(path: string): string;
  /** The TypeScript file that an import means, if it is one of the user's. */
  resolve(specifier: string, from: string): string | undefined;
}

const IS_SOURCE = /(?<!\.d)\.[cm]?tsx?$/;

/** Library declarations take most of the time, and each migration would parse them again. */
const declarations = new Map<string, ts.SourceFile | undefined>();

/** A whole program rather than single files, since the metadata that tsc emits depends on the types of other files. */
export function projectOf(entry: string): Project {
  const options = optionsFor(entry);
  const host = ts.createCompilerHost(options);
  const read = host.getSourceFile.bind(host);
  host.getSourceFile = (path, ...rest) => {
    if (!path.includes('/node_modules/')) return read(path, ...rest);
    if (!declarations.has(path)) declarations.set(path, read(path, ...rest));
    return declarations.get(path);
  };
  let program = ts.createProgram([entry], options, host);
  return {
    resolve(specifier, from) {
      const path = ts.resolveModuleName(specifier, from, options, host).resolvedModule?.resolvedFileName;
      return path !== undefined && IS_SOURCE.test(path) && !path.includes('/node_modules/') ? path : undefined;
    },
    compile(path) {
      if (!program.getSourceFile(path))
        program = ts.createProgram([...program.getRootFileNames(), path], options, host, program);
      const source = program.getSourceFile(path);
      refuse(program.getSyntacticDiagnostics(source));
      let code = source?.text ?? '';
      if (IS_SOURCE.test(path)) program.emit(source, (_name, text) => (code = text));
      return asFunctionBody(code);
    },
  };
}

function optionsFor(entry: string): ts.CompilerOptions {
  const path = ts.findConfigFile(dirname(entry), (name) => ts.sys.fileExists(name));
  const own =
    path === undefined
      ? { experimentalDecorators: true, emitDecoratorMetadata: true, target: ts.ScriptTarget.ES2022 }
      : readOptions(path);
  // TypeScript 6 has raised the default target.
  const target =
    own.target ?? (parseInt(ts.version) >= 6 ? ts.ScriptTarget.ES2022 : (ts.getDefaultCompilerOptions().target ?? 0));
  const {
    experimentalDecorators,
    emitDecoratorMetadata,
    verbatimModuleSyntax,
    isolatedModules,
    strict,
    strictNullChecks,
  } = own;
  const { baseUrl, paths, pathsBasePath, rootDirs, customConditions, jsx, jsxImportSource } = own as Record<
    string,
    never
  >;
  return {
    ...{
      experimentalDecorators,
      emitDecoratorMetadata,
      verbatimModuleSyntax,
      isolatedModules,
      strict,
      strictNullChecks,
    },
    ...{ baseUrl, paths, pathsBasePath, rootDirs, customConditions, jsxImportSource },
    jsx: jsx && ts.JsxEmit.ReactJSX,
    useDefineForClassFields: own.useDefineForClassFields ?? target >= ts.ScriptTarget.ES2022,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.Preserve,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    lib: ['lib.es2022.d.ts'],
    types: [],
    allowJs: !IS_SOURCE.test(entry),
    noCheck: true,
  };
}

function readOptions(path: string): ts.CompilerOptions {
  const read = ts.readConfigFile(path, (name) => ts.sys.readFile(name));
  refuse(read.error ? [read.error] : []);
  const host = { ...ts.sys, readDirectory: () => [] };
  const { options, projectReferences = [] } = ts.parseJsonConfigFileContent(
    read.config,
    host,
    dirname(path),
    undefined,
    path,
  );
  // A file that only lists others, as Vite writes it, says nothing itself.
  const [first] = Object.keys(options).every((name) => name === 'configFilePath') ? projectReferences : [];
  return first ? readOptions(ts.resolveProjectReferencePath(first)) : options;
}

function refuse([problem]: readonly ts.Diagnostic[]): void {
  if (!problem) return;
  const { file, start = 0, messageText } = problem;
  const at = file?.getLineAndCharacterOfPosition(start);
  const place = file && at ? `${file.fileName}, line ${at.line + 1}, column ${at.character + 1}: ` : '';
  throw new ModelDefinitionError(place + ts.flattenDiagnosticMessageText(messageText, ' '));
}

/** CommonJS whose imports are awaited, so that it may await at its top level and import either kind of module. */
function asFunctionBody(code: string): string {
  const { outputText } = ts.transpileModule(code, {
    fileName: 'module.ts',
    compilerOptions: { target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.CommonJS, esModuleInterop: true },
    transformers: { before: [rewriting(withoutImportKeyword)], after: [rewriting(withAwaitedRequire)] },
  });
  return outputText.replace(/^#!.*/, '');
}

/** Gives a node's replacement, or undefined to look inside it. */
type Rewrite = (node: ts.Node, visit: ts.Visitor) => ts.Node | undefined;

function rewriting(rewrite: Rewrite): ts.TransformerFactory<ts.SourceFile> {
  return (context) => {
    const visit: ts.Visitor = (node) => rewrite(node, visit) ?? ts.visitEachChild(node, visit, context);
    return (file) => ts.visitEachChild(file, visit, context);
  };
}

const importOf = (args: readonly ts.Expression[]): ts.Expression =>
  ts.factory.createCallExpression(ts.factory.createIdentifier(IMPORT), undefined, args);

const withoutImportKeyword: Rewrite = (node, visit) => {
  if (ts.isMetaProperty(node) && node.keywordToken === ts.SyntaxKind.ImportKeyword)
    return ts.factory.createIdentifier(META);
  if (!ts.isCallExpression(node) || node.expression.kind !== ts.SyntaxKind.ImportKeyword) return undefined;
  return importOf([ts.visitNode(node.arguments[0], visit) as ts.Expression, ts.factory.createTrue()]);
};

const withAwaitedRequire: Rewrite = (node) => {
  if (ts.isFunctionLike(node) || ts.isClassLike(node)) return node;
  const isRequire = ts.isCallExpression(node) && ts.isIdentifier(node.expression) && node.expression.text === 'require';
  return isRequire
    ? ts.factory.createParenthesizedExpression(ts.factory.createAwaitExpression(importOf(node.arguments)))
    : undefined;
};
